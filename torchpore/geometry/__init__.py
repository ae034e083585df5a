"""Sphere packings, point processes, fractures and their voxelisation."""

"""Porosity, correlations, descriptors, fractal measures and Moran's I."""

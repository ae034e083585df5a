"""Extraction of pore graphs, and their conductances."""

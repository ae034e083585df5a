"""Clusters, distance, opening, thinning, watershed and intrusion."""

"""Special core analysis: two-phase displacement on networks, and NMR relaxation on voxels."""

"""Flow and conduction on voxels and networks, dispersion and empirical laws."""

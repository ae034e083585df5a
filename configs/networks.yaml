experiment: networks
page: networks
# K (voxel²) and F along axes 0, 1, 2 from a separate implementation of the voxel solvers' scheme, on the first 300³.
rocks:
  berea: {permeability: [0.05237, 0.06689, 0.06380], formation_factor: [25.03, 22.20, 22.70]}
  bentheimer: {permeability: [0.1528, 0.1123, 0.1694], formation_factor: [22.36, 25.93, 20.58]}
  ketton: {permeability: [0.02301, 0.02535, 0.03677], formation_factor: [44.31, 37.10, 31.10]}
  fontainebleau: {permeability: [0.002517, 0.003123, 0.002055], formation_factor: [265.9, 238.8, 250.5]}
# Whether to run snow2 + OpenPNM as well, which takes most of the time.
peer: true
# The edge of the media that played no part in choosing the conductance model.
other_media_edge: 128

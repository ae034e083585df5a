experiment: fracture_maps
seed: 0
processes:
  count: 700
  cases: [[2, 0.79], [2, 1.5], [3, 1.79], [3, 2.5]]
  realisations: 10
known:
  box: [600, 400, 10]
  intensity: 0.1
  mean: 20
  deviation: 12
  realisations: 20
maps:
  - {file: KB7_traces.geojson, join: false}
  - {file: fracpaq_69.txt, join: false}
  - {file: fracpaq_102.txt, join: false}
  - {file: fracpaq_102.txt, join: true}
cuts: 40
flow:
  width: 6  # of the cube, in fracture spacings (1 / P32)
  edge: 96  # voxels
  aperture: 3  # voxels

experiment: random_fields
berea:
  shape: [128, 128, 128]
  realisations: 8
  fitted_to: 300um
  sampled_to: 130um
  cutoff: 156um # the thesis's n = 5, ζ = 12
generators:
  shape: [48, 48, 48]
  realisations: 60
  lags: [[1, 0, 0], [0, 2, 0], [0, 0, 4], [1, 1, 0], [2, -2, 1], [3, 3, 3], [8, 0, 0], [6, -5, 2]]
quadratic:
  centre: 0.4
  length: 1.9
  shape: [50, 50, 50]
  realisations: 30

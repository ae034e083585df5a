experiment: fractal_surface
seed: 0
edge: 50
realisations: 30
porosities: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
steps: [1, 2, 3, 4]  # the paper's measuring scales are their squares
gaussian_lengths: [[1, 1, 1], [1, 2, 3], [2, 2, 2], [5, 5, 5]]
quadratic_length: 1.9
checks:
  sphere_radius: 50
  hurst: [0.2, 0.5, 0.8]
  brownian_edge: 48
  brownian_realisations: 5

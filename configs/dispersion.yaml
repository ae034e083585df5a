experiment: dispersion
seed: 0
ducts: {half_width: 8, peclet: 20, walkers: 60000}
# A Gaussian reconstruction with the porosity and the correlation length (µm) of Vosges sandstone 3A1.
rock: {porosity: 0.21, length: 27, step: 9, points: 17, voxels: 32}
walk: {peclet: [0, 1, 10], walkers: 4096}
grid: {voxel_peclet: [0.3, 3, 30, 300], refine: [2, 3]}
boxes: {voxels: [32, 64], peclet: [1, 10], samples: 4}
page: dispersion

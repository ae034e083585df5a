experiment: moran
# Song et al. (2021), Tables 1 and 2, first sample of each kind. Lengths are in mm.
voxels: 600
seed: 0
permutations: 999
level: 0.05
packings:
  A: {diameters: [3, 3], grains: 3615, width: 44.1, paper: {pores: 9720, throats: 34255, I: 0.473, z: 29.77, significant: [996, 104, 11, 1]}}
  B: {diameters: [1.77, 2.57], grains: 3728, width: 32.6, paper: {pores: 9765, throats: 33956, I: 0.498, z: 31.57, significant: [1058, 107, 12, 6]}}
  C: {diameters: [2, 4], grains: 3557, width: 45.1, paper: {pores: 9280, throats: 32103, I: 0.474, z: 29.32, significant: [999, 88, 12, 1]}}
  D: {diameters: [1, 5], grains: 3342, width: 48.1, paper: {pores: 7949, throats: 27468, I: 0.483, z: 27.69, significant: [877, 119, 10, 1]}}
page: moran
pictures: D

experiment: vosges
# Yao et al., Characterization, reconstruction and transport properties of Vosges sandstones. Lengths are in µm.
seed: 0
realisations: 20
# The paper prints no correlation table. The first shape is used wherever a table names none.
shapes: [exponential, spherical]
sets:
  3A1:
    porosity: 0.21
    length: 27
    step: 12.24
    points: 10
    voxels: 33
    laboratory: 92
    # Table 4: porosity, open porosity, K (mD), conductivity
    rows: [[0.208, 0.194, 169, 0.0107], [0.211, 0.183, 217, 0.0128], [0.247, 0.242, 1086, 0.0348],
           [0.264, 0.255, 831, 0.0376], [0.181, 0.165, 141, 0.0090]]
  2A1:
    porosity: 0.164
    length: 18
    step: 10.2
    points: 17
    voxels: 33
    laboratory: 145
    # Table 5
    rows: [[0.170, 0.132, 7.6, 0.0009], [0.170, 0.141, 30.1, 0.0034], [0.200, 0.182, 117, 0.0107],
           [0.227, 0.210, 134, 0.0117], [0.135, 0, 0, 0]]
large_box: 100
dispersion:
  set: 2A1
  peclet: [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
  exponent_between: [1, 10]
  # Table 6: voxels, open porosity, K (mD), conductivity, exponent
  rows: [[20, 0.182, 213, 0.0198, 1.61], [20, 0.196, 207, 0.0192, 1.47], [20, 0.145, 280, 0.0192, 1.68],
         [20, 0.183, 72, 0.0147, 1.80], [33, 0.182, 163, 0.0148, 1.71]]
intrusion: {set: 2A1, porosity: 0.162, voxels: 55, step: 6.12, plug: 1cm, critical_radius: 6, invaded: 0.10}
walls: {porosity: 0.2, voxels: 20, samples: 8, splits: [1, 2, 4]}
page: paper-vosges

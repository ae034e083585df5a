experiment: laboratory
# Predictions against laboratory plugs, and the default calibration. About twenty minutes of one core.
# Finished samples are kept here, so that the study resumes. Delete it to start again.
cache: runs/laboratory
# The runs without the helium porosity, and at twice the pixel size, are smaller than the default.
variations: {realisations: 2, shape: [160, 160, 160]}

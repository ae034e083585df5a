experiment: gallery
rock: berea
voxels: 140
pixels: 400
quality: 66

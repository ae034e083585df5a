# Realisations of the five Berea sections of Liang's thesis, on the voxels and on a network. It needs no data:
#   torchpore run configs/ensemble.yaml --devices 2
task: generate
samples:
  - {name: Berea 26, example: berea-26}
  - {name: Berea 310259, example: berea-310259}
  - {name: Berea 318238, example: berea-318238}
  - {name: Berea 32216, example: berea-32216}
  - {name: Berea 320220, example: berea-320220}
shape: 64
resolution: 10.4um
seeds: 4
sweep:
  method: [stokes, watershed]
out: ../runs/ensemble

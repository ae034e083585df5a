experiment: large_scans
page: large-scans
studies: [errors, billion]
# The longest side of a block, for each scan.
errors:
  berea: [256, 134, 100]
  bentheimer: [120]
  ketton: [128]
  fontainebleau: [150]
  soil: [80]
billion:
  file: runs/rock-1000.tif
  generate: --covariance gaussian --length 40um --spacing 5um --porosity 0.2 --shape 1000 1000 1000 --lines 48
  measure: --block --axis 0 --only permeability --tolerance 0.01
  corner: --crop 0:300 0:300 0:300 --axis 0 --only permeability

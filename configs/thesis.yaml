experiment: thesis
# Liang (1997). A voxel is n pixels, the correlation is cut off at zeta voxels, and the cube has N voxels a side.
# "thesis" is its permeability in mD, and "nodes" its count of nodes.
seed: 0
berea:
  pixel: 2.6um
  section: "320220"
  # The thesis gives zeta for n = 5 only; the others keep about the same cutoff.
  zeta: {4: 15, 5: 12, 6: 10, 8: 8}
fontainebleau:
  pixel: 3.8um
  porosity: 0.25
  n: 4
  zeta: 8

table_3_1:
  N: 20
  realisations: 5
  # C(u) at lags of 0 to 8 voxels: the section's, and the mean of five reconstructions.
  section: [0.2500, 0.1497, 0.0931, 0.0636, 0.0554, 0.0546, 0.0541, 0.0561, 0.0604]
  thesis: [0.2503, 0.1422, 0.0938, 0.0680, 0.0609, 0.0600, 0.0585, 0.0597, 0.0627]
  adler: [0.2500, 0.1456, 0.0897, 0.0644, 0.0565, 0.0561, 0.0539, 0.0597, 0.0627]
table_5_1:
  - {N: 20, nodes: 114, thesis: 1221.3}
  - {N: 27, nodes: 391, thesis: 1755.7}
  - {N: 30, nodes: 538, thesis: 1618.8}
  - {N: 60, nodes: 6388, thesis: 1943.9}
  - {N: 80, nodes: 16042, thesis: 1982.3}
  - {N: 100, nodes: 32775, thesis: 1984.1}
relaxation: {N: 30, beta: 0.7}
table_6_4:
  - {axis: 0, nodes: 14004, thesis: 467.1}
  - {axis: 1, nodes: 14037, thesis: 439.0}
  - {axis: 2, nodes: 13944, thesis: 434.8}
table_6_5:
  - {n: 4, N: 60, nodes: 2562, thesis: 362.2}
  - {n: 4, N: 80, nodes: 6010, thesis: 339.9}
  - {n: 4, N: 100, nodes: 12073, thesis: 384.9}
  - {n: 4, N: 120, nodes: 21488, thesis: 378.4}
  - {n: 4, N: 150, nodes: 41819, thesis: 337.5}
  - {n: 4, N: 200, nodes: 101727, thesis: 340.6}
  - {n: 5, N: 40, nodes: 695, thesis: 339.9}
  - {n: 5, N: 60, nodes: 2438, thesis: 409.3}
  - {n: 5, N: 80, nodes: 6352, thesis: 406.3}
  - {n: 5, N: 100, nodes: 14004, thesis: 467.1}
  - {n: 5, N: 120, nodes: 23130, thesis: 432.3}
  - {n: 5, N: 150, nodes: 46177, thesis: 447.2}
  - {n: 6, N: 40, nodes: 809, thesis: 627.2}
  - {n: 6, N: 60, nodes: 2615, thesis: 570.7}
  - {n: 6, N: 80, nodes: 6935, thesis: 602.6}
  - {n: 6, N: 100, nodes: 14422, thesis: 665.8}
  - {n: 6, N: 120, nodes: 25660, thesis: 639.5}
  - {n: 8, N: 30, nodes: 377, thesis: 2112.1}
  - {n: 8, N: 40, nodes: 926, thesis: 1496.3}
  - {n: 8, N: 60, nodes: 3642, thesis: 1447.4}
  - {n: 8, N: 80, nodes: 9385, thesis: 1489.3}
table_6_6:
  - {n: 4, N: 120, realisations: 5, thesis: 333.9, spread: 32.5}
  - {n: 5, N: 100, realisations: 5, thesis: 463.2, spread: 24.0}
  - {n: 6, N: 80, realisations: 5, thesis: 741.9, spread: 26.0}
  - {n: 8, N: 60, realisations: 2, thesis: 1425.2, spread: 25.1}
table_6_7:
  - {zeta: 11, nodes: 13572, thesis: 443.3}
  - {zeta: 12, nodes: 14004, thesis: 467.1}
  - {zeta: 13, nodes: 14575, thesis: 479.9}
  - {zeta: 14, nodes: 13630, thesis: 454.2}
  - {zeta: 15, nodes: 14406, thesis: 475.4}
  - {zeta: 30, nodes: 13783, thesis: 439.4}
table_6_8:
  - {N: 40, realisations: 5, thesis: 352.4}
  - {N: 60, realisations: 5, thesis: 444.3}
  - {N: 80, realisations: 5, thesis: 444.9}
  - {N: 100, realisations: 5, thesis: 463.1}
  - {N: 120, realisations: 5, thesis: 452.2}
  - {N: 150, realisations: 5, thesis: 464.3}
table_6_9:
  - {realisation: 0, nodes: 14082, thesis: 475.97}
  - {realisation: 1, nodes: 13798, thesis: 499.12}
  - {realisation: 2, nodes: 13125, thesis: 437.35}
  - {realisation: 3, nodes: 13439, thesis: 436.18}
  - {realisation: 4, nodes: 14004, thesis: 467.15}
table_6_13:
  - {section: "26", n: 4, N: 105, zeta: 10, realisations: 5, thesis: 214.3, range: [200.4, 233.5]}
  - {section: "310259", n: 5, N: 100, zeta: 19, realisations: 5, thesis: 704.6, range: [674.4, 734.1]}
  - {section: "318238", n: 5, N: 100, zeta: 16, realisations: 5, thesis: 540.8, range: [443.7, 604.4]}
  - {section: "320220", n: 5, N: 100, zeta: 12, realisations: 5, thesis: 510.1, range: [436.1, 569.9]}
  - {section: "32216", n: 5, N: 100, zeta: 14, realisations: 5, thesis: 422.2, range: [389.6, 447.4]}
  - {section: M-1, n: 5, N: 100, zeta: 26, realisations: 5, thesis: 469.5, range: [445.6, 489.7]}
mixture: ["310259", "318238", "320220", "32216"]
table_6_14:
  - {section: "320220", length: 34.19, thesis: 463.1}
  - {section: "310259", length: 34.24, thesis: 704.6}
  - {section: "318238", length: 40.99, thesis: 540.8}
  - {section: "32216", length: 37.06, thesis: 422.2}
  - {section: "26", length: 31.52, thesis: 214.3}
  - {section: GF2, length: 65.05, thesis: 1984.1}
tables_6_15_and_6_16:
  - key: "6.15"
    sections: ["26"]
    laboratory: {nominal: 200, porosity: 0.193, pressure: 10.24 psi, diameter: 20.87um}
    thesis: {dullien: 215, chatzis: 316, cut_and_rejoin: 171–342, skeleton: 214.3}
  - key: "6.16"
    sections: ["310259", "318238", "320220", "32216"]
    laboratory: {nominal: 500, porosity: 0.225, pressure: 6.83 psi, diameter: 31.25um}
    thesis: {dullien: 560.5, chatzis: 946.5, cut_and_rejoin: "632–1,393", skeleton: 532.6}

# Other readings of the thesis's description, on one realisation each.
readings:
  - {section: "320220", n: 4, N: 120, nodes: 21488, thesis: 378.4}
  - {section: "320220", n: 5, N: 100, nodes: 14004, thesis: 467.1}
  - {section: "320220", n: 6, N: 80, nodes: 6935, thesis: 602.6}
  - {section: "320220", n: 8, N: 60, nodes: 3642, thesis: 1447.4}
  - {section: GF2, n: 4, N: 100, nodes: 32775, thesis: 1984.1}

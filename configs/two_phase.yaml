# Displacement against pnflowPy, against CT scans and beside a laboratory; NMR against the sphere's closed form.
experiment: two_phase
parts: [networks, sphere, laboratory, sections]
seeds: 5          # of the contact angles, on the published networks
rocks: [berea, bentheimer, angular_sandstone, buff_berea, fontainebleau]
realisations: 4

experiment: pore_sizes
rocks: [berea, bentheimer, ketton, fontainebleau]
size: 256
axis: 0
# The pictures of docs/pore-sizes.md and docs/skeleton.md.
pictures: {rock: berea, plug: 1cm, crop: 110, magnification: 3}

experiment: serial_sections
# Slices of the Berea scan, each cut out at a random offset and then realigned.
seed: 0
sections: 60
largest_offset: 20  # pixels
cases:  # frame in pixels, slices from one section to the next
  - [380, 1]
  - [380, 3]
  - [100, 1]
  - [200, 2]
  - [200, 4]

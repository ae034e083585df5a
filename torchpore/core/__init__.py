"""Media, networks, result records, units, errors and seeds."""

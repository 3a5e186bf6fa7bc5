"""A file per sensor, with what it measures. Each is sampled, and gives its raw reading with a flag `valid`."""

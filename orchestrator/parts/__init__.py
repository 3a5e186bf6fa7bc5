"""A file per kind of part, with its keys, its wiring and its section of the report. Units are in the keys' names."""

"""Orbits in: a reader for each kind of file, and the fit that joins their states."""

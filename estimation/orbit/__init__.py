"""Orbit determination from the magnitude of the magnetic field."""

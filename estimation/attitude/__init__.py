"""Attitude reconstruction, and the MEKF replayed on telemetry."""

"""Estimation from measurements: calibration and reconstruction."""

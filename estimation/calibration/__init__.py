"""Calibration and alignment of magnetometers, which need no attitude."""

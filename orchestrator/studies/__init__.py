"""Sweeps and Monte Carlo campaigns: many runs of one scenario."""

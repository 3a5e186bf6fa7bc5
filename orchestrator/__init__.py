"""Scenarios, their wiring, and the master that steps them."""

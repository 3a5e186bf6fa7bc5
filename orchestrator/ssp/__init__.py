"""Scenarios as SSP archives, and back."""

"""Sensors in: their columns in a table, and the rows that are kept."""

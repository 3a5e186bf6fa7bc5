"""Scenario files, their schema, and assembling their parts into a system."""

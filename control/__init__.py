"""The reorientation programs."""

"""The reorientation profiles."""

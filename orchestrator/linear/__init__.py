"""Linear models of a plant or of a whole loop, and stability margins."""

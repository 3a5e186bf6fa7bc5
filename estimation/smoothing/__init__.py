"""Maximum a posteriori estimation of states at a chain of nodes, and of constants, from terms that are residuals."""

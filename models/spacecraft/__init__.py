"""The plants, the averaged spin and the solar arrays."""

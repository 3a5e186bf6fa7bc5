"""The orbit, the magnetic field, the Sun, the atmosphere, and their torques."""

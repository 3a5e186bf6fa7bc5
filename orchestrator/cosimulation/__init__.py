"""The master: a system of components, its schedule, and the loops that step it."""

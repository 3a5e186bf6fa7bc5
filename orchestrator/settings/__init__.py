"""The keys of a scenario, with their checks. Units are those in the names of the keys."""

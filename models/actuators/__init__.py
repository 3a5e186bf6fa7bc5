"""A file per actuator, with its effect on the body."""

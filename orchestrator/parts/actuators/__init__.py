"""The types of actuator."""

"""Equations only: frames, environment, plants, sensors and actuators, as CasADi expressions."""

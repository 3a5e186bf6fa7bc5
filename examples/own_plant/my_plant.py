"""A plant as another team might write it, with pythonfmu: FMI 2, degrees, and the quaternion's scalar last.

It knows nothing of attitwin, and has no orbit. Build it with: pythonfmu build -f my_plant.py
"""

import numpy as np
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

PARAMETERS = {"Jx": 0.0138, "Jy": 0.0729, "Jz": 0.0714}  # kg m²
PARAMETERS |= {"qx0": 0.0, "qy0": 0.0, "qz0": 0.0, "qw0": 1.0, "wx0": 0.0, "wy0": 0.0, "wz0": 0.0}
INPUTS = ["Mx", "My", "Mz"]  # N m
OUTPUTS = ["qx", "qy", "qz", "qw", "wx", "wy", "wz"]  # rates in deg/s


class MyPlant(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        vars(self).update(PARAMETERS | dict.fromkeys(INPUTS + OUTPUTS, 0.0))
        for name in PARAMETERS:
            self.register_variable(Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed))
        for name in INPUTS:
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        for name in OUTPUTS:
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def exit_initialization_mode(self):
        vars(self).update({name: getattr(self, f"{name}0") for name in OUTPUTS})

    def slope(self, state):
        x, y, z, w = state[:4]
        p, q, r = np.radians(state[4:])
        turning = [w * p + y * r - z * q, w * q + z * p - x * r, w * r + x * q - y * p, -x * p - y * q - z * r]
        speeding = [
            (self.Mx + (self.Jy - self.Jz) * q * r) / self.Jx,
            (self.My + (self.Jz - self.Jx) * r * p) / self.Jy,
            (self.Mz + (self.Jx - self.Jy) * p * q) / self.Jz,
        ]
        return np.concatenate([np.divide(turning, 2), np.degrees(speeding)])

    def do_step(self, current_time, step_size):
        state = np.array([getattr(self, name) for name in OUTPUTS])
        k1 = self.slope(state)
        k2 = self.slope(state + step_size / 2 * k1)
        k3 = self.slope(state + step_size / 2 * k2)
        k4 = self.slope(state + step_size * k3)
        vars(self).update(zip(OUTPUTS, state + step_size / 6 * (k1 + 2 * k2 + 2 * k3 + k4), strict=True))
        return True

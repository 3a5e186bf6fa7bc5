"""A plant in pythonfmu3: FMI 3, arrays, declared units of degrees and mN m, and ports that are no floats."""

from functools import partial

import numpy as np
from pythonfmu3 import BaseUnit, Boolean, Dimension, Float64, Fmi3Causality, Fmi3Slave, Fmi3Variability, Int32, Unit
from scipy.integrate import solve_ivp


class ArrayPlant(Fmi3Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.time, self.steps, self.coasting = 0.0, 0, False
        self.moments, self.attitude0, self.omega0 = np.ones(3), np.array([1.0, 0, 0, 0]), np.zeros(3)
        self.attitude, self.omega, self.tau = np.zeros(4), np.zeros(3), np.zeros(3)
        self.register_units(
            [Unit("deg/s", base_unit=BaseUnit(rad=1, s=-1, factor=np.pi / 180)), Unit("mN.m"), Unit("kg.m2")]
        )
        self.register_variable(Float64("time", causality=Fmi3Causality.independent))
        fixed = {"causality": Fmi3Causality.parameter, "variability": Fmi3Variability.fixed}
        for name, unit, kind in [
            ("moments", "kg.m2", fixed),
            ("attitude0", None, fixed),
            ("omega0", "deg/s", fixed),
            ("tau", "mN.m", {"causality": Fmi3Causality.input}),
            ("attitude", None, {"causality": Fmi3Causality.output}),
            ("omega", "deg/s", {"causality": Fmi3Causality.output}),
        ]:
            size = [Dimension(start=str(len(getattr(self, name))))]
            setter = partial(setattr, self, name)  # pythonfmu3's own, for arrays, fails with NumPy 2.4
            self.register_variable(Float64(name, dimensions=size, unit=unit, setter=setter, **kind))
        self.register_variable(Int32("steps", causality=Fmi3Causality.output, variability=Fmi3Variability.discrete))
        self.register_variable(Boolean("coasting", causality=Fmi3Causality.input, variability=Fmi3Variability.discrete))

    def exit_initialization_mode(self):
        self.attitude, self.omega = np.array(self.attitude0), np.array(self.omega0)

    def do_step(self, current_time, step_size):
        torque, moments = np.array(self.tau) / 1000 * (not self.coasting), np.array(self.moments)

        def slope(_, state):
            a, b, c = rate = state[4:]
            spin = np.array([[0, -a, -b, -c], [a, 0, c, -b], [b, -c, 0, a], [c, b, -a, 0]])
            return [*spin @ state[:4] / 2, *(torque - np.cross(rate, moments * rate)) / moments]

        start = [*self.attitude, *np.radians(self.omega)]
        end = solve_ivp(slope, (0, step_size), start, first_step=step_size, rtol=1e-10, atol=1e-13).y[:, -1]
        self.attitude, self.omega, self.steps = end[:4], np.degrees(end[4:]), self.steps + 1
        return True

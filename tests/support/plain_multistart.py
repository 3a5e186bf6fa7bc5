"""Random slews, and a plain multiple-shooting NLP for them, written without any of attitwin's code.

The orbit is circular. The magnetic field along it is data, which the caller gives.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
import reference_motion as reference
from scipy.spatial.transform import Rotation

SEGMENTS, SUBSTEPS, HARMONICS = 30, 2, 3
OBJECTIVES, ACTUATORS = ("effort", "time", "peak_torque", "fuel", "sum"), ("ideal", "wheels", "coils")
POSITION, VELOCITY = reference.circular_orbit(550e3, np.radians(80), 0, 0)
ORBIT_RATE = np.linalg.norm(VELOCITY) / np.linalg.norm(POSITION)
ROTOR = 1e-3  # kg m²


@dataclass
class Slew:
    label: str
    actuator: str
    weights: dict
    fourier: bool
    inertia: np.ndarray
    start: Rotation
    rate: np.ndarray
    target: Rotation
    duration: float
    limit: float  # of each channel
    failed: list
    cone: tuple | None  # a body axis, an inertial direction and the angle to keep between them
    most_rate: float | None  # about each axis
    most_momentum: float | None

    def settings(self):
        """As a scenario."""
        goal = {"target": {"quaternion": self.target.as_quat(scalar_first=True).tolist()}, "objective": self.weights}
        goal |= {"harmonics": HARMONICS} if self.fourier else {"control": "free", "segments": SEGMENTS}
        goal["failed"] = ["xyz"[axis] for axis in self.failed]
        if self.cone:
            axis, direction, angle = self.cone
            goal["keep_out"] = [
                {"axis": axis.tolist(), "direction": direction.tolist(), "angle_deg": np.degrees(angle)}
            ]
        if self.most_rate:
            goal["max_axis_rate_deg_s"] = np.degrees(self.most_rate)
        if self.most_momentum:
            goal["max_wheel_momentum_Nms"] = self.most_momentum
        actuators = {
            "ideal": {"torque_actuator": {"max_torque_Nm": self.limit}},
            "wheels": {"wheels": {"max_torque_Nm": self.limit, "inertia_kg_m2": ROTOR}},
            "coils": {"magnetorquers": {"max_dipole_Am2": self.limit}},
        }
        return {
            "duration_s": self.duration,
            "step_s": self.duration / 10_000,
            "spacecraft": {"inertia_kg_m2": self.inertia.tolist()},
            "orbit": {"altitude_km": 550, "inclination_deg": 80},
            "torques": ["gravity_gradient"],
            "initial": {"quaternion": self.start.as_quat(scalar_first=True).tolist(), "rate_rad_s": self.rate.tolist()},
            "actuators": actuators[self.actuator],
            "reorient": goal,
        }


def random_slew(seed):
    """Thirty seeds in a row hold each objective with each actuator, with and without a cone."""
    random = np.random.default_rng([15, seed])
    objective, actuator, has_cone = OBJECTIVES[seed % 5], ACTUATORS[seed % 3], seed % 2 == 1
    axes = Rotation.from_rotvec(random.normal(size=3) * 0.2).as_matrix()
    inertia = axes @ np.diag(random.uniform(0.55, 1, 3) * (size := 0.05 if actuator == "coils" else 2)) @ axes.T
    start, turn = Rotation.random(rng=random), Rotation.from_rotvec(_unit(random) * random.uniform(1, np.pi))
    duration = {"coils": 2000.0}.get(actuator, 100.0)
    torque = 60 * size / duration**2  # some four times what a bang-bang half revolution needs
    limit = torque / 6e-6 if actuator == "coils" else torque
    failed = [int(random.integers(3))] * int(actuator == "ideal" and random.random() < 0.5)
    weights = {objective: 1}
    if objective == "sum":
        weights = {"time": 1 / duration, "effort": 3 / (limit**2 * duration), "fuel": 0.3 / (limit * duration)}
    cone = None
    while has_cone and not cone:  # across the direct way
        axis, halfway = _unit(random), start * turn ** random.uniform(0.35, 0.65)
        direction = (Rotation.from_rotvec(_unit(random) * 0.1) * halfway).apply(axis)
        room = np.arccos(max(each.apply(axis) @ direction for each in (start, start * turn)))
        cone = (axis, direction, min(0.7 * room, 0.7)) if room > 0.35 else None
    return Slew(
        label=f"{objective}, {actuator}{', a cone' * has_cone}",
        actuator=actuator,
        weights=weights,
        fourier=objective == "effort" and seed % 4 < 2,
        inertia=(inertia + inertia.T) / 2,
        start=start,
        rate=_unit(random) * random.uniform(0, 1) / duration,
        target=start * turn,
        duration=duration,
        limit=limit,
        failed=failed,
        cone=cone,
        most_rate=5 / duration if actuator == "ideal" and random.random() < 0.5 else None,
        most_momentum=5 * size / duration if actuator == "wheels" and random.random() < 0.5 else None,
    )


def _unit(random):
    return (vector := random.normal(size=3)) / np.linalg.norm(vector)


def _matrix(q):
    cross = ca.skew(q[1:])
    return ca.SX.eye(3) + 2 / ca.sumsqr(q) * (q[0] * cross + cross @ cross)


class Multistart:
    """Times are in the slew's duration, and controls in their limit. `field(times)` is in inertial axes, and
    is fitted by a polynomial of this `degree`.
    """

    def __init__(self, slew, field, degree=12):
        self.slew, fractions = slew, np.linspace(0, 1, 200)
        self.series = np.polynomial.chebyshev.chebfit(2 * fractions - 1, field(fractions * slew.duration), degree)
        self.size = 10 if slew.actuator == "wheels" else 7
        self.start = np.r_[slew.start.as_quat(scalar_first=True), slew.rate * slew.duration, 0, 0, 0][: self.size]
        self.step = self._step()

    def _step(self):
        slew, x, u, t = self.slew, ca.SX.sym("x", self.size), ca.SX.sym("u", 3), ca.SX.sym("t")
        q, w, to_body = x[:4], x[4:7], _matrix(x[:4]).T
        inertia, angle = slew.inertia / (mean := np.trace(slew.inertia) / 3), ORBIT_RATE * slew.duration * t
        up = to_body @ (POSITION * ca.cos(angle) + VELOCITY / ORBIT_RATE * ca.sin(angle)) / np.linalg.norm(POSITION)
        terms = [1, 2 * t - 1]
        while len(terms) < len(self.series):
            terms.append(2 * terms[1] * terms[-1] - terms[-2])
        torque = u * slew.limit * slew.duration**2 / mean
        if slew.actuator == "coils":
            torque = ca.cross(torque, to_body @ self.series.T @ ca.vertcat(*terms))
        gravity = 3 * (ORBIT_RATE * slew.duration) ** 2 * ca.cross(up, inertia @ up)
        change = np.linalg.inv(inertia) @ (
            torque + gravity - ca.cross(w, inertia @ w + (x[7:] if self.size > 7 else 0))
        )
        slope = ca.vertcat(-ca.dot(q[1:], w) / 2, (q[0] * w + ca.cross(q[1:], w)) / 2, change, -torque)[: self.size]
        f, h, us = ca.Function("f", [x, u, t], [slope]), ca.SX.sym("h"), ca.SX.sym("us", 3, 3)
        a = f(x, us[:, 0], t)
        b = f(x + h / 2 * a, us[:, 1], t + h / 2)
        c = f(x + h / 2 * b, us[:, 1], t + h / 2)
        d = f(x + h * c, us[:, 2], t + h)
        return ca.Function("step", [x, us, t, h], [x + h / 6 * (a + 2 * b + 2 * c + d)], {"cse": True})

    def _terms(self, steps):
        """(3 × steps, terms): at the start, middle and end of each."""
        if not self.slew.fourier:
            return np.repeat(np.eye(SEGMENTS), 3 * steps // SEGMENTS, axis=0)
        angles = 2 * np.pi * np.outer((np.arange(steps)[:, None] + [0, 0.5, 1]) / steps, range(1, HARMONICS + 1))
        return np.hstack([np.full((3 * steps, 1), 0.5), np.cos(angles), np.sin(angles)])

    def _means(self, controls):
        """Of the squares, by Simpson's rule."""
        return ca.sum1(controls**2) @ np.tile([1 / 6, 4 / 6, 1 / 6], controls.shape[1] // 3) * 3 / controls.shape[1]

    def _cost(self, time, squares, magnitudes, peak):
        slew, seconds = self.slew, time * self.slew.duration
        found = {"time": seconds, "effort": seconds * slew.limit**2 * squares, "peak_torque": slew.limit * peak}
        found["fuel"] = seconds * slew.limit * magnitudes
        return sum(weight * found[name] for name, weight in slew.weights.items())

    def _excesses(self, x):
        slew, rows = self.slew, []
        if slew.cone:
            rows.append(ca.dot(_matrix(x[:4]) @ slew.cone[0], slew.cone[1]) - np.cos(slew.cone[2]))
        if slew.most_rate:
            rows.append((x[4:7] / (slew.most_rate * slew.duration)) ** 2 - 1)
        if slew.most_momentum:
            rows.append((x[7:] * np.trace(slew.inertia) / 3 / slew.duration / slew.most_momentum) ** 2 - 1)
        return ca.vertcat(ca.SX(0, 1), *rows)

    def _error(self, x):
        w, *vector = self.slew.target.as_quat(scalar_first=True)
        return ca.vertcat(2 * (w * x[1:4] - x[0] * ca.DM(vector) - ca.cross(ca.DM(vector), x[1:4])), x[4:7])

    def check(self, coefficients, seconds):
        """The cost of a profile, its terminal error in rad and its largest excess over a limit, in fine steps."""
        steps, time = 40 * SEGMENTS, seconds / self.slew.duration
        controls, x = coefficients / self.slew.limit @ self._terms(steps).T, ca.SX.sym("x", self.size)
        states = self.step.mapaccum(steps)(self.start, controls, np.arange(steps) * time / steps, time / steps)
        error, excesses = ca.Function("judged", [x], [self._error(x), self._excesses(x)])(states)
        cost = self._cost(time, self._means(ca.DM(controls)), np.abs(controls).sum(0).mean(), np.abs(controls).max())
        return float(cost), np.abs(error.full()[:, -1]).max(), excesses.full().max(initial=np.abs(controls).max() - 1)

    def best(self, starts, seed=0):
        """The least cost, and from how many starts it came."""
        slew, steps, x = self.slew, SEGMENTS * SUBSTEPS, ca.SX.sym("x", self.size)
        terms, opti = self._terms(steps), ca.Opti()
        states, coefficients = opti.variable(self.size, steps), opti.variable(3, terms.shape[1])
        time = opti.variable() if "time" in slew.weights else ca.MX(1)
        controls, before = coefficients @ ca.sparsify(ca.DM(terms.T)), ca.horzcat(self.start, states[:, :-1])
        times = time * np.arange(steps)[None] / steps
        opti.subject_to(ca.vec(self.step.map(steps)(before, controls, times, time / steps) - states) == 0)
        opti.subject_to(ca.Function("error", [x], [self._error(x)])(states[:, -1]) == 0)
        if (excesses := ca.Function("excesses", [x], [self._excesses(x)])).numel_out(0):
            opti.subject_to(ca.vec(excesses(states)) <= 0)
        values, peak, magnitudes = ca.vec(controls[:, 1::3] if slew.fourier else coefficients), 1, ca.MX(1)
        if "peak_torque" in slew.weights:
            opti.subject_to((peak := opti.variable()) <= 1)
        if "fuel" in slew.weights:
            magnitudes = opti.variable(values.numel())
            opti.subject_to(ca.vertcat(magnitudes - values, magnitudes + values) >= 0)
        opti.subject_to(ca.vertcat(peak - values, peak + values) >= 0)
        for axis in slew.failed:
            opti.subject_to(coefficients[axis, :] == 0)
        if "time" in slew.weights:
            opti.subject_to(opti.bounded(0.02, time, 1))
        cost = self._cost(time, self._means(controls), 3 * ca.sum1(magnitudes) / magnitudes.numel(), peak)
        opti.minimize(cost / self._cost(0.6, 0.05, 0.3, 0.2))
        quiet = {"sb": "yes", "print_level": 0, "max_iter": 300, "mu_init": 1e-2, "tol": 1e-7}
        opti.solver("ipopt", {"print_time": False, "expand": True, "detect_simple_bounds": False}, quiet)

        random, found = np.random.default_rng(seed), []
        for number in range(starts):
            opti.set_initial(states, self._path(random, np.arange(steps + 1) / steps, number)[:, 1:])
            if "time" in slew.weights:
                opti.set_initial(time, random.uniform(0.5, 0.9))
            try:
                found.append(float(opti.solve().value(cost)))
            except RuntimeError:
                continue
        return min(found, default=np.inf), int(np.sum(np.array(found) < 1.001 * min(found, default=0)))

    def _path(self, random, fractions, number):
        """The rotation about one axis, every fourth the long way round, with a detour. Every other one is wide."""
        vector = (self.slew.start.inv() * self.slew.target).as_rotvec()
        vector = vector * (1 - 2 * np.pi / np.linalg.norm(vector) * (number % 4 == 2))
        bend = np.outer(
            np.sin(np.pi * fractions) ** 2, _unit(random) * random.uniform(0.15, 2.5 if number % 2 else 0.6)
        )
        smooth = np.outer(fractions**2 * (3 - 2 * fractions), vector)
        attitudes = self.slew.start * Rotation.from_rotvec(smooth) * Rotation.from_rotvec(bend)
        q = attitudes.as_quat(scalar_first=True)
        q[1:] *= np.cumprod(np.sign(np.sum(q[1:] * q[:-1], axis=1)))[:, None]
        rates = np.vstack([(attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / fractions[1], np.zeros(3)])
        return np.hstack([q * np.sign(q[0] @ self.start[:4]), rates, 0 * rates])[:, : self.size].T

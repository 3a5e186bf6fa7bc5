"""The kinematic motion model: the integral of a gyro."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca
import numpy as np

from ...models.core.arrays import Array
from ...models.core.frames import mounting_matrix
from ...models.core.rotations import conjugate, multiply, quaternion_from_vector, rotation_over_step
from ...models.sensors.gyro import gyro_reading, ideal_rate
from ..smoothing.problem import KNOWN, Covariances
from ..smoothing.unknowns import Point, Trial
from ..smoothing.varying import Varying, fixed, stacked, stage, total
from .gyro_record import GyroRecord
from .path import ATTITUDE, STATE, Equation, Integrator, MotionModel, Steps, along_the_spin

CLOCK_WALK = "clock_walk"
_PLACES = np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5, 1])  # in a step: its Gauss points and its end
_LARGEST_ANGLE = 1.0  # rad in one step, which is exact for a steady spin


def modelled_rate(rate_body: ca.SX, q_sensor_from_body: ca.SX, scale: ca.SX, skew: ca.SX, bias: ca.SX) -> ca.SX:
    """What a gyro reads. Its nonorthogonality is symmetric, since the rest of that is its mounting."""
    xy, xz, yz = ca.vertsplit(skew)
    seen = ideal_rate(mounting_matrix(conjugate(q_sensor_from_body)), rate_body)
    return gyro_reading(seen, scale, ca.blockcat([[0, xy, xz], [xy, 0, yz], [xz, yz, 0]]), bias)


def gyro_errors(point: Point, key: str) -> list[Varying]:
    """The arguments of `modelled_rate` between the rate and the bias."""
    return [point[f"{key}_{name}"] for name in ("mounting", "scale", "skew")]


@stage(4, 3, 3)
def _unmixing(q_sensor_from_body: ca.SX, scale: ca.SX, skew: ca.SX) -> ca.SX:
    """The matrix that takes a reading without its bias to the rate."""
    rate = ca.SX.sym("rate", 3)
    return ca.vec(ca.inv(ca.jacobian(modelled_rate(rate, q_sensor_from_body, scale, skew, ca.SX(3, 1)), rate)))


def _next_state() -> Equation:
    state, own, given = ca.SX.sym("state", STATE), ca.SX.sym("parameters", 13), ca.SX.sym("data", 19)
    unmixing, bias, shift = ca.reshape(own[:9], 3, 3), own[9:12], own[12]
    readings = ca.reshape(given[:9] - shift * given[9:18], 3, 3)
    early, late, last = (unmixing @ (reading - bias) for reading in ca.horzsplit(readings))
    q = multiply(state[:4], quaternion_from_vector(rotation_over_step(early, late, given[18])))
    return state, own, given, ca.vertcat(q, last)


_INTEGRATOR = Integrator("gyro_steps", (13, 19), _next_state, lambda equation, *arguments: equation(*arguments))


@dataclass(frozen=True, kw_only=True)
class GyroMotion(MotionModel):
    """The attitude may walk as far as the gyro's noise explains, and along the spin as far as its clock's does."""

    has_rate: ClassVar[bool] = False
    key: str  # that the names of its unknowns begin with
    record: GyroRecord

    def shooting(self, nodes: Array, times: Array, trial: Trial) -> Callable[[Point], Varying]:
        key, record, clock = self.key, self.record, trial.constants[f"{self.key}_clock"]
        steps = Steps.to(times, nodes, max(_LARGEST_ANGLE / record.spin, record.step / 16), record.times)
        readings, slopes = record.rates(steps.starts[:, None] + steps.lengths[:, None] * _PLACES - clock)
        data = np.column_stack([readings.reshape(-1, 9), slopes.reshape(-1, 9), steps.lengths])

        def states(point: Point) -> Varying:
            bias = point[f"{key}_bias"]
            if f"{key}_drift" in point.layout.states:
                bias = total(bias, point.left(f"{key}_drift", slice(None)))
            parameters = stacked(_unmixing(*gyro_errors(point, key)), bias, point[f"{key}_clock"] - clock)
            return _INTEGRATOR(steps, stacked(point.left(ATTITUDE, slice(None)), fixed(np.zeros(3))), parameters, data)

        return states

    def process_noise(self, nodes: Array, ends: Array) -> Covariances:
        hidden = np.diff(self.record.hidden(nodes))
        return {KNOWN: hidden, f"{self.key}_walk": np.diff(nodes), CLOCK_WALK: along_the_spin(nodes, ends)}

    def strain(self, times: Array, levels: Mapping[str, float], spin: float, angle: float) -> Array:
        walk = np.hypot(levels[f"{self.key}_walk"], spin * levels[CLOCK_WALK])
        return np.asarray((np.diff(self.record.hidden(times)) + walk**2 * np.diff(times)) / angle**2)

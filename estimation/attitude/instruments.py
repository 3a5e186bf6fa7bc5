"""Each kind of sensor as a term: its measurement function of `models/`, minus its samples, under a robust loss.

A sensor's unknowns are named KEY_...; its mounting is the quaternion from body axes to its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...models.core.arrays import Array
from ...models.core.rotations import (
    conjugate,
    multiply,
    quaternion_from_vector,
    rotate,
    unit,
    vector_from_quaternion,
)
from ...models.sensors.light_sensors import cell_light
from ...models.sensors.magnetometer import TYPICAL_FIELD, magnetometer_reading
from ...models.sensors.measurement import in_sensor_axes
from ..smoothing.problem import Covariances, Term, by_axis
from ..smoothing.unknowns import Point, Trial
from ..smoothing.varying import Indices, Varying, fixed, stage, total
from .environment import Environment
from .gyro_motion import gyro_errors, modelled_rate
from .path import STATE, FitPart, Path

CLOCK, FIELD_ERROR, FIELD_BIAS, SUN_ERROR = "clock", "field_error", "field_bias", "sun_error"
_INSTANT = 1e-4  # s, over which a reading's rate of change is taken
_CELL_ROUNDING = 0.05  # of the cosine: a cell's cover and frame blur its edge by a few degrees

Residual = Callable[[Point, Varying, Varying], Varying]  # of the states at the samples, and of the sensor's delay


@dataclass(frozen=True)
class Placed:
    """Where a sensor's samples lie on a path."""

    intervals: Indices
    shares: Array
    start: Mapping[str, Array]  # the constants, about which what is slight is linearised

    @property
    def clock(self) -> Array:
        """The offset of all stamps from the orbit's time."""
        return self.start[CLOCK]

    def plus_drift(self, point: Point, name: str, steady: Varying) -> Varying:
        drifts = name in point.layout.states
        return total(steady, point.between(name, self.intervals, self.shares)) if drifts else steady


@dataclass(frozen=True, kw_only=True)
class Instrument(FitPart, ABC):
    key: str
    name: str  # the user's
    environment: Environment
    times: Array = field(repr=False)
    values: Array = field(repr=False)  # (n, k)
    counts: Array = field(repr=False)  # of the samples that each stands for
    known_delay: float = 0.0  # s, which its times include

    def __getitem__(self, rows: Indices | NDArray[np.bool_] | slice) -> Self:
        return replace(self, times=self.times[rows], values=self.values[rows], counts=self.counts[rows])

    @abstractmethod
    def residual(self, placed: Placed) -> Residual:
        """Modelled minus measured."""

    def angle(self, noise: float) -> float:
        """The noise of a sample, as one of the attitude."""
        return noise

    def term(self, path: Path, trial: Trial, levels: Container[str]) -> Term:
        """Its noise is white, and has a part along the reading's motion, from stamps that jitter."""
        rows, key = path.rows(self.times), self.key
        inner = self.residual(Placed(path.intervals[rows], path.shares[rows], trial.constants))

        def residual(point: Point, later: float = 0) -> Varying:
            return inner(point, point.once(path.states)[rows], point[f"{key}_delay"] - -later)

        def noise(point: Point) -> Covariances:
            found = by_axis(f"{key}_noise", 1 / self.counts, levels)
            if f"{key}_jitter" in levels:
                change = residual(point, _INSTANT).value - residual(point).value
                speed = change / (_INSTANT * self.counts[:, None] ** 0.5)
                found[f"{key}_jitter"] = speed[:, :, None] * speed[:, None]
            return found

        return Term(key, path.intervals[rows], residual, noise, robust=True)


def later_attitude(state: ca.SX, delay: ca.SX) -> ca.SX:
    """The attitude when a sample is taken so long after its stamp."""
    return multiply(state[:4], quaternion_from_vector(delay * state[4:]))


def response(scale: ca.SX, shape: ca.SX) -> ca.SX:
    """The symmetric matrix by which a magnetometer stretches the field."""
    xx, yy, xy, xz, yz = ca.vertsplit(shape)
    return scale * (ca.SX.eye(3) + ca.blockcat([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]]))


@stage(STATE, 1, 4, 1, 5, 3, 3)
def _field_reading(
    state: ca.SX, delay: ca.SX, mounting: ca.SX, scale: ca.SX, shape: ca.SX, offset: ca.SX, field: ca.SX
) -> ca.SX:
    seen, zero = in_sensor_axes(later_attitude(state, delay), conjugate(mounting), field), ca.SX(3, 1)
    return magnetometer_reading(seen, zero, ca.SX(3, 3), response(scale, shape), zero, offset)


@dataclass(frozen=True, kw_only=True)
class FittedMagnetometer(Instrument):
    """Its offset is steady, plus a drift, plus a vector times each of some known functions of time."""

    couplings: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict)  # those, by their vectors' names

    def angle(self, noise: float) -> float:
        return noise / TYPICAL_FIELD

    def offset(self, placed: Placed) -> Callable[[Point], Varying]:
        factors = {name: function(self.times)[:, None] for name, function in self.couplings.items()}

        def at(point: Point) -> Varying:
            steady = total(point[f"{self.key}_offset"], *(point[name].times(factors[name]) for name in factors))
            return placed.plus_drift(point, f"{self.key}_drift", steady)

        return at

    def residual(self, placed: Placed) -> Residual:
        reference, slope = (self.environment.field(self.times + placed.clock, order) for order in (0, 1))
        offset = self.offset(placed)

        def at(point: Point, state: Varying, delay: Varying) -> Varying:
            steady = total(fixed(reference), (point[CLOCK] - placed.clock).times(slope), point[FIELD_BIAS])
            own = (point[f"{self.key}_{name}"] for name in ("mounting", "scale", "shape"))
            field = placed.plus_drift(point, FIELD_ERROR, steady)
            return _field_reading(state, delay, *own, offset(point), field) - self.values

        return at


@stage(STATE, 4, 3, 3, 3)
def _rate_reading(state: ca.SX, mounting: ca.SX, scale: ca.SX, skew: ca.SX, bias: ca.SX) -> ca.SX:
    return modelled_rate(state[4:], mounting, scale, skew, bias)


@dataclass(frozen=True, kw_only=True)
class RateGyro(Instrument):
    """A gyro beside a motion model that has a rate of its own."""

    slope: Callable[[Array], Array]  # of its readings

    def angle(self, noise: float) -> float:
        return np.inf

    def residual(self, placed: Placed) -> Residual:
        slopes = self.slope(self.times)

        def at(point: Point, state: Varying, _: Varying) -> Varying:
            bias = placed.plus_drift(point, f"{self.key}_drift", point[f"{self.key}_bias"])
            reading = _rate_reading(state, *gyro_errors(point, self.key), bias)
            return total(reading, point[f"{self.key}_clock"].times(slopes)) - self.values

        return at


def _nudged(direction: ca.SX, change: ca.SX) -> ca.SX:
    """The change along the direction does not count. Or else a shorter vector would make any other change cheap."""
    return unit(direction + change - ca.dot(change, direction) * direction)


@stage(STATE, 1, 4, 3, given=(3,))
def _sun_reading(state: ca.SX, delay: ca.SX, mounting: ca.SX, error: ca.SX, sun: ca.SX) -> ca.SX:
    return in_sensor_axes(later_attitude(state, delay), conjugate(mounting), _nudged(sun, error))


@stage(3, given=(3,))
def _across(modelled: ca.SX, measured: ca.SX) -> ca.SX:
    """Two unit vectors differ in two numbers. These grow with the angle all the way to 180°."""
    other = ca.if_else(measured[0] ** 2 < 0.5, ca.DM([1, 0, 0]), ca.DM([0, 1, 0]))
    first = unit(ca.cross(measured, other))
    both = ca.horzcat(first, ca.cross(measured, first)).T @ modelled
    return both * ca.sqrt(2 / (1 + ca.dot(modelled, measured) + 1e-9))


@dataclass(frozen=True, kw_only=True)
class FittedSunSensor(Instrument):
    """Its values are unit vectors, taken in sunlight. The Sun seems to wander, as the Earth's light pulls at it."""

    def residual(self, placed: Placed) -> Residual:
        sun = self.environment.sun(self.times + placed.clock)[0]

        def at(point: Point, state: Varying, delay: Varying) -> Varying:
            error = placed.plus_drift(point, f"{self.key}_drift", fixed(np.zeros(3)))
            reading = _sun_reading(state, delay, point[f"{self.key}_mounting"], error, given=[sun])
            return _across(reading, given=[self.values])

        return at


@stage(STATE, 1, 3, 3, 1, 1, 1, 1, given=(3, 3, 3))
def _cell_reading(
    state: ca.SX,
    delay: ca.SX,
    tilt: ca.SX,
    error: ca.SX,
    gain: ca.SX,
    dark: ca.SX,
    bend: ca.SX,
    albedo: ca.SX,
    axis: ca.SX,
    sun: ca.SX,
    zenith: ca.SX,
) -> ca.SX:
    """The Earth is a source a quarter of the sky wide, as bright as the Sun is high over the ground below."""
    facing = rotate(later_attitude(state, delay), _nudged(axis, tilt))
    light = cell_light(ca.dot(facing, _nudged(sun, error)), _CELL_ROUNDING)
    reflected = ((1 - ca.dot(facing, zenith)) / 2) ** 2 * cell_light(ca.dot(zenith, sun), _CELL_ROUNDING)
    return gain * light + bend * light * (1 - light) + albedo * reflected + dark


@dataclass(frozen=True, kw_only=True)
class SunCell(Instrument):
    """A cosine cell or a panel's current in sunlight, over a reading that few of its samples exceed."""

    axis: Array

    def _sky(self, times: Array) -> tuple[Array, Array]:
        position = self.environment.motion(times)[:, :3]
        return self.environment.sun(times)[0], position / np.linalg.norm(position, axis=1, keepdims=True)

    def brightest(self, states: Array) -> float:
        """The share of full sunlight that few of its samples exceed, in these states."""
        values = states, 0, np.zeros(3), np.zeros(3), 1, 0, 0, self.priors["albedo"].mean
        light = _cell_reading(
            *(fixed(np.array(each, float)) for each in values), given=[self.axis, *self._sky(self.times)]
        ).value
        return max(float(np.quantile(light, 0.98)), _CELL_ROUNDING)

    def residual(self, placed: Placed) -> Residual:
        (sun, zenith), key = self._sky(self.times + placed.clock), self.key

        def at(point: Point, state: Varying, delay: Varying) -> Varying:
            error, dark = placed.plus_drift(point, SUN_ERROR, fixed(np.zeros(3))), point[f"{key}_dark"]
            gain = placed.start[f"{key}_gain"][None]  # as a factor of two unknowns, it would make a curved valley
            own = point[f"{key}_gain"], placed.plus_drift(point, f"{key}_drift", dark), point[f"{key}_bend"].times(gain)
            albedo = placed.plus_drift(point, "albedo_drift", point["albedo"]).times(gain)
            given = [self.axis, sun, zenith]
            reading = _cell_reading(state, delay, point[f"{key}_tilt"], error, *own, albedo, given=given)
            return reading - self.values

        return at


@stage(STATE, 1, 4, given=(4,))
def _tracker_error(state: ca.SX, delay: ca.SX, mounting: ca.SX, measured: ca.SX) -> ca.SX:
    """A rotation vector in the tracker's axes."""
    return vector_from_quaternion(
        multiply(conjugate(measured), multiply(later_attitude(state, delay), conjugate(mounting)))
    )


@dataclass(frozen=True, kw_only=True)
class StarTracker(Instrument):
    """Its values are quaternions from its axes to inertial ones. It is noisier about its boresight."""

    def residual(self, placed: Placed) -> Residual:
        def at(point: Point, state: Varying, delay: Varying) -> Varying:
            error = _tracker_error(state, delay, point[f"{self.key}_mounting"], given=[self.values])
            return placed.plus_drift(point, f"{self.key}_drift", error)

        return at

"""The sensors and motion models of a record, with what is believed of each before the fit.

Sizes are those of small satellites' hardware. Nearly all have a spread, so that the evidence can overrule them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_legendre

from ...models.core.arrays import Array
from ...models.core.constants import IDENTITY
from ...telemetry.records import Series, Telemetry
from ...units import DEGREE, HOUR, NANOTESLA
from ..smoothing.unknowns import Level, Prior
from .controlled_motion import WANDER, ControlledMotion, Frame
from .environment import Environment
from .euler_motion import ACCELERATION, COMMAND_ERROR, GAINS, POSSIBLE_INERTIA, Commands, EulerMotion
from .gyro_motion import CLOCK_WALK, GyroMotion
from .gyro_record import FEWEST_SAMPLES, GyroRecord, gyro_record
from .hypothesis import ANY_ROTATION
from .instruments import (
    CLOCK,
    FIELD_BIAS,
    FIELD_ERROR,
    SUN_ERROR,
    FittedMagnetometer,
    FittedSunSensor,
    Instrument,
    RateGyro,
    StarTracker,
    SunCell,
)
from .options import FitOptions

DEG_SQRT_H = DEGREE / HOUR**0.5  # rad/√s
MISALIGNMENT = 2 * DEGREE  # of a sensor that is meant to be parallel or at right angles
_ZERO, _NONE = np.zeros(3), np.zeros(1)
_NARROW, _WIDE, _OPEN = 1.0, 2.0, 3.0  # spreads: a factor of 3, of 7 and of 20
_FIELD_ERROR_LASTS, _THERMAL_TIME = 400.0, 3000.0  # s: a wave of degree 7 passes; half an orbit
_FULL_SUN = 0.98  # of the disc; a sample in less is not fitted
_FEWEST_DARK = 10  # samples


def numbered(stem: str, number: int) -> str:
    return f"{stem}{number}" if number > 1 else stem


def unknown_rotation(start: ArrayLike = IDENTITY) -> Prior:
    return Prior(start, ANY_ROTATION, flat=True)


def aligned(q_sensor_from_body: ArrayLike = IDENTITY, sigma: float | None = None) -> Prior:
    return Prior(q_sensor_from_body, sigma or MISALIGNMENT, 0 if sigma else 0.5, most=1.5)


@dataclass(frozen=True)
class Record:
    """The telemetry of one arc. Times are seconds from the environment's epoch."""

    telemetry: Telemetry
    environment: Environment
    options: FitOptions
    noises: tuple[float, ...]  # T, of each magnetometer, as far as the magnitude shows it
    delays: Mapping[str, float] = field(default_factory=dict)  # s, added to the stamps of the sensors of these keys

    def between(self, first: float, last: float) -> "Record":
        """The part between two dates. An actuator keeps its whole record, and a gyro with few samples is left out."""
        part = replace(self.telemetry.between(first, last), coils=self.telemetry.coils, wheels=self.telemetry.wheels)
        gyros = [each for each in part.gyros if len(each.dates) >= FEWEST_SAMPLES]
        return replace(self, telemetry=replace(part, gyro=next(iter(gyros), None), further_gyros=tuple(gyros[1:])))

    def times(self, series: Series) -> Array:
        return series.dates - self.environment.epoch

    def level_of(self, channel: Series, times: Array) -> Array:
        """A coil's current or a wheel's speed."""
        return np.asarray(np.interp(times, self.times(channel), channel.values[:, 0]))

    @cached_property
    def span(self) -> tuple[float, float]:
        first, last = self.times(self.telemetry.magnetometers[0])[[0, -1]]
        return float(first), float(last)

    @cached_property
    def gyro_records(self) -> list[GyroRecord]:
        everything = np.concatenate([self.times(series)[[0, -1]] for series in self.telemetry.sensors])
        span = everything.min(), everything.max()
        return [gyro_record(self.times(gyro), gyro.values, span) for gyro in self.telemetry.gyros]

    def _sampled(self, stem: str, number: int, series: Series) -> dict[str, Any]:
        delay = self.delays.get(key := numbered(stem, number), 0.0)
        own = {"key": key, "name": series.name, "environment": self.environment, "known_delay": delay}
        return own | {
            "times": self.times(series) + delay,
            "values": series.values,
            "counts": np.ones(len(series.dates)),
        }

    @cached_property
    def _timekeeper(self) -> str:
        """With no gyro, the key of the sensor that has no delay, in place of the first magnetometer.

        The motion follows the best sensor. A delay of its own would smooth that motion, and so grow without cause.
        """
        lit = self.telemetry.suns and len(self.sunlit(self.telemetry.suns[0]).dates) >= 3
        return "" if self.telemetry.gyro else "tracker" if self.telemetry.trackers else "sun" if lit else ""

    def _timed(self, key: str, series: Series) -> dict[str, Any]:
        """The constants of a sensor that sees the sky."""
        delay = {} if key == self._timekeeper else {"delay": _delay(series)}
        return {"priors": _of(key, delay | {"mounting": aligned()}), "held": _of(key, {"delay": _NONE})}

    def magnetometer(self, number: int) -> FittedMagnetometer:
        options, series, key = self.options, self.telemetry.magnetometers[number - 1], numbered("mag", number)
        scale, shape, offset = (
            Prior([1.0], 0.05, _NARROW),
            Prior(np.zeros(5), 0.005, _WIDE, most=7),
            Prior(_ZERO, 1e-5, _WIDE),
        )
        if options.calibration == "ellipsoid":
            shape = Prior(np.zeros(5), 0.1)
        if number == 1:
            scale, shape, offset = self._known_calibration(scale, shape, offset)
        scale, shape = replace(scale, bounds=(1e-3, np.inf), gain=True), replace(shape, gain=True)
        priors = {"offset": offset, "scale": scale, "shape": shape}
        if number > 1 or self._timekeeper:
            roughly = self.delays.get(self._timekeeper)  # the field shows that to a few seconds
            priors["delay"] = Prior(_NONE, 3.0, _NARROW) if roughly else _delay(series)
        held = {"scale": ["shape"], "none": ["scale", "shape"]}.get(options.calibration, [])
        held_values = {name: np.asarray(priors.pop(name).mean) for name in held}
        couplings: dict[str, Callable[[Array], Array]] = {}
        for degree in range(1, options.drift_degree + 1):
            couplings[f"{key}_trend{degree}"] = partial(_legendre, degree, self.span)
            priors[f"trend{degree}"] = Prior(_ZERO, 1e-5)
        for channel in (*self.telemetry.coils, *self.telemetry.wheels):
            couplings[f"{key}_by_{channel.name}"] = partial(self.level_of, channel)
            priors[f"by_{channel.name}"] = Prior(_ZERO, 1e-6 / (np.abs(channel.values).max() or 1), _WIDE)
        levels = {"noise": self._field_noise(number), "drift": Level(50e-9, _WIDE), "jitter": _jitter(series)}
        clock = (
            Prior(_NONE, 200.0) if options.fit_clock else Prior(_NONE, 0.3, 2.5)
        )  # a TLE's error along the track too
        clock = replace(clock, bounds=(-self.environment.reach, self.environment.reach))
        return FittedMagnetometer(
            **self._sampled("mag", number, series),
            couplings=couplings,
            priors=_of(key, priors) | {FIELD_BIAS: Prior(_ZERO, 40e-9, _NARROW, most=5), CLOCK: clock},
            held=_of(key, held_values | {"mounting": np.array(IDENTITY, float), "delay": _NONE}) | {CLOCK: _NONE},
            levels=_of(key, levels) | {FIELD_ERROR: _IGRF_ERROR},
            drifts={f"{key}_drift": (3, _THERMAL_TIME), FIELD_ERROR: (3, _FIELD_ERROR_LASTS)},
        )

    def _field_noise(self, number: int) -> Level:
        """The user's weight fixes the ratio of the first magnetometer's variance to the others'."""
        if (weight := self.options.weight) is None:
            return Level(self.noises[number - 1], _WIDE, 5e-9)
        others = np.mean(np.square(self.noises)) * 2 / (1 + 1 / max(weight, 1))
        return Level(float(np.sqrt(others / max(weight, 1e-4) if number == 1 else others)))

    def _known_calibration(self, scale: Prior, shape: Prior, offset: Prior) -> tuple[Prior, Prior, Prior]:
        """A calibration from the ground or another day holds to about a percent and 500 nT."""
        options = self.options
        matrix = np.eye(3) if options.mag_matrix is None else np.reshape(options.mag_matrix, (3, 3))
        known = _calibration_constants(
            matrix, NANOTESLA * np.array(_ZERO if options.mag_offset_nT is None else options.mag_offset_nT)
        )
        if options.mag_matrix is not None:
            scale, shape = Prior(known["scale"], 0.01, _NARROW), Prior(known["shape"], 0.005, _NARROW)
        if options.mag_offset_sigma_nT:
            offset = Prior(known["offset"], NANOTESLA * options.mag_offset_sigma_nT)
        elif options.mag_offset_nT is not None:
            offset = Prior(known["offset"], 500e-9, _NARROW)
        return scale, shape, offset

    def _gyro_part(self, number: int) -> dict[str, Any]:
        options, record, key = self.options, self.gyro_records[number - 1], numbered("gyro", number)
        bias = Prior(
            _ZERO, min(100 * record.noise, DEGREE), _WIDE
        )  # data sheets have ten to a thousand times the noise
        if number == 1 and (options.gyro_bias_deg_s is not None or options.gyro_bias_sigma_deg_s):
            mean = _ZERO if options.gyro_bias_deg_s is None else np.radians(options.gyro_bias_deg_s)
            sigma = options.gyro_bias_sigma_deg_s
            bias = (
                Prior(mean, DEGREE * sigma) if sigma else Prior(mean, record.noise + np.abs(mean).max() / 10, _NARROW)
            )
        priors = {
            "bias": bias,
            "scale": Prior(_ZERO, 0.03) if options.fit_gyro_scale else Prior(_ZERO, 0.003, 1.5, most=5),
            "skew": Prior(_ZERO, 0.002, 1.5, most=5),
            "clock": Prior(_NONE, 10.0) if options.fit_gyro_clock else Prior(_NONE, record.step / 20, 1.5),
        }
        return {
            "priors": _of(key, priors),
            "held": _of(key, {"mounting": np.array(IDENTITY, float)}),
            "levels": {f"{key}_drift": Level(record.noise / 10, _WIDE)},
            "drifts": {f"{key}_drift": (3, _THERMAL_TIME)},
        }

    def _gyro_noise(self, number: int) -> Level:
        """Of a sample."""
        record, walk = self.gyro_records[number - 1], self.options.gyro_noise_deg_sqrt_h
        if number == 1 and walk is not None:
            return Level(max(walk * DEG_SQRT_H / record.step**0.5, 1e-9))
        return Level(record.noise, _NARROW)

    def gyro_motion(self, number: int) -> GyroMotion:
        part, record, key = self._gyro_part(number), self.gyro_records[number - 1], numbered("gyro", number)
        noise, root = self._gyro_noise(number), record.step**0.5
        walk = Level(noise.typical * root, noise.spread, noise.typical * root / 2)
        part["levels"] |= {f"{key}_walk": walk, CLOCK_WALK: _CLOCK_WALK}
        return GyroMotion(**part, key=key, record=record, spin=record.spin)

    def rate_gyro(self, number: int) -> RateGyro:
        part, record = self._gyro_part(number), self.gyro_records[number - 1]
        part["levels"] |= {f"{numbered('gyro', number)}_noise": self._gyro_noise(number)}
        part["held"] |= {f"{numbered('gyro', number)}_delay": _NONE}
        series = self.telemetry.gyros[number - 1].between(*self.telemetry.magnetometers[0].dates[[0, -1]])
        sampled = self._sampled("gyro", number, series)
        return RateGyro(**part, **sampled, slope=lambda times: -record.rates(times)[1])

    def sunlit(self, series: Series) -> Series:
        lit = self.environment.sun(self.times(series))[1] > _FULL_SUN
        return replace(series, dates=series.dates[lit], values=series.values[lit])

    def sun_sensor(self, number: int) -> FittedSunSensor:
        series, key = self.telemetry.suns[number - 1], numbered("sun", number)
        levels = {"noise": Level(0.01, _WIDE, 1e-5), "drift": Level(0.005, 1.5), "jitter": _jitter(series)}
        return FittedSunSensor(
            **self._sampled("sun", number, self.sunlit(series)),
            **self._timed(key, series),
            levels=_of(key, levels),
            drifts={f"{key}_drift": (3, _THERMAL_TIME / 3)},
        )

    def sun_cell(self, number: int) -> SunCell:
        """Its values are scaled by one that few exceed. A panel's current may be negative."""
        series, key = self.sunlit(self.telemetry.cells[number - 1]), numbered("cell", number)
        values = series.values if len(series.values) else np.ones((1, 1))
        full = np.copysign(np.quantile(np.abs(values), 0.98), values.mean()) or 1
        priors = {
            "gain": Prior([1.0], 1.0, bounds=(0, np.inf)),
            "dark": self._dark_reading(self.telemetry.cells[number - 1], full),
            "bend": Prior(_NONE, 0.1, _NARROW, most=5),
            "tilt": Prior(_ZERO, MISALIGNMENT, 0.5, most=2),
            "delay": _delay(self.telemetry.cells[number - 1]),
        }
        levels = {"noise": Level(0.05, _NARROW, 0.03), "drift": Level(0.02, 1.5), "jitter": _jitter(series)}
        return SunCell(
            **self._sampled("cell", number, replace(series, values=series.values / full)),
            axis=np.array(series.axis),
            priors=_of(key, priors) | {"albedo": Prior([0.3], 0.15)},
            levels=_of(key, levels) | {SUN_ERROR: Level(0.03, _NARROW, most=0.2), "albedo_drift": Level(0.08, 0.5)},
            drifts={
                f"{key}_drift": (1, _THERMAL_TIME / 3),
                SUN_ERROR: (3, _THERMAL_TIME / 3),
                "albedo_drift": (1, _FIELD_ERROR_LASTS),
            },
        )

    def _dark_reading(self, cell: Series, full: float) -> Prior:
        """An eclipse shows it, but for what the temperature changes. Else a steady light could pass for it."""
        dark = cell.values[self.environment.sun(self.times(cell))[1] < 1 - _FULL_SUN] / full
        return Prior([np.median(dark)], 0.03) if len(dark) >= _FEWEST_DARK else Prior(_NONE, 0.1)

    def star_tracker(self, number: int) -> StarTracker:
        series, key = self.telemetry.trackers[number - 1], numbered("tracker", number)
        levels = {"noise": Level(2e-4, _OPEN, 2e-6)}
        return StarTracker(
            **self._sampled("tracker", number, series),
            **self._timed(key, series),
            levels=_of(key, levels | {"drift": Level(5e-5, _NARROW), "jitter": _jitter(series)}),
            drifts={f"{key}_drift": (3, _THERMAL_TIME / 3)},
        )

    def further_instruments(self) -> list[Instrument]:
        """All but the first magnetometer and the gyros. One with no sample to fit is left out."""
        telemetry = self.telemetry
        makers = (self.star_tracker, self.sun_sensor, self.sun_cell)
        found: list[Instrument] = [self.magnetometer(n) for n in range(2, len(telemetry.magnetometers) + 1)]
        for make, listed in zip(makers, (telemetry.trackers, telemetry.suns, telemetry.cells), strict=True):
            found += [make(number) for number in range(1, len(listed) + 1)]
        return [instrument for instrument in found if len(instrument.times) >= 3]

    def euler_motion(self, *, rigid: bool) -> EulerMotion:
        """The torques' priors are wide enough for anything from a CubeSat to a station."""
        priors = {
            "tilt": Prior(np.zeros(2), 1.0, flat=True),
            "ratio": Prior([0.8], 0.7, bounds=(0.01, 2.0)),
            "aero": Prior(_NONE, 2e-3, 2.5, most=100),
            "spin_up": Prior(_NONE, 2e-7, _OPEN),
        }
        triaxial = {
            "asymmetry": Prior(np.zeros(2), 0.2),
            "side_aero": Prior(np.zeros(2), 1e-3, 2.5, most=100),
            "dipole": Prior(_ZERO, 0.05, 2.5),
        }
        levels = {ACCELERATION: Level(1e-8, _OPEN), CLOCK_WALK: _CLOCK_WALK}
        if commands := self._commands():
            sizes = np.abs(commands.values).max(axis=0).reshape(2, 3)
            for name, size, effect in zip(GAINS, sizes, (0.1, 3.0), strict=True):  # rad/s, and A m² per kg m²
                priors[name] = Prior(_ZERO, effect / (size.max() or 1), _WIDE)
            levels[COMMAND_ERROR] = Level(1e-5, _OPEN)
        return EulerMotion(
            environment=self.environment,
            commands=commands,
            priors=priors | triaxial if rigid else priors,
            held={name: np.asarray(prior.mean) for name, prior in triaxial.items()},
            levels=levels,
            constraints=[POSSIBLE_INERTIA] * rigid,
        )

    def _commands(self) -> Commands | None:
        groups = self.telemetry.wheels, self.telemetry.coils
        if not any(groups):
            return None
        times = np.unique(np.concatenate([self.times(channel) for group in groups for channel in group]))
        sums = np.zeros((len(times), 2, 3))
        for index, group in enumerate(groups):
            for channel in group:
                sums[:, index] += np.outer(self.level_of(channel, times), channel.axis)
        return Commands(times, sums.reshape(-1, 6))

    def controlled_motion(self, frame: Frame) -> ControlledMotion:
        levels = {ACCELERATION: Level(1e-7, _OPEN), WANDER: Level(3e-4, 1.5)}
        return ControlledMotion(environment=self.environment, frame=frame, levels=levels)


# T. The evidence underrates a smooth error, and no day is so quiet that IGRF does much better than the least.
_IGRF_ERROR = Level(100e-9, _NARROW, 75e-9, 2e-6)
_CLOCK_WALK = Level(1e-4, _OPEN, most=0.05)  # s in a second, of all stamps


def _of(key: str, named: dict[str, Any]) -> dict[str, Any]:
    return {f"{key}_{name}": value for name, value in named.items()}


def _step(series: Series) -> float:
    return float(np.median(np.diff(series.dates))) if len(series.dates) > 1 else 1.0


def _delay(series: Series) -> Prior:
    """A sample may be a good part of its interval older than its stamp, but seldom over a second."""
    return Prior(_NONE, min(_step(series), 3) / 10, _NARROW)


def _jitter(series: Series) -> Level:
    """s, of a stamp."""
    return Level(0.005, 2.5, most=max(_step(series) / 3, 0.5))


def _legendre(degree: int, span: tuple[float, float], times: Array) -> Array:
    return np.asarray(eval_legendre(degree, np.interp(times, span, (-1, 1))))


def _calibration_constants(matrix: Array, offset: Array) -> dict[str, Array]:
    """A magnetometer's scale, shape and offset, if corrected = matrix @ raw - offset."""
    response = np.linalg.inv(matrix)
    scale = np.trace(response) / 3
    shape = (response / scale - np.eye(3))[[0, 1, 0, 0, 1], [0, 1, 1, 2, 2]]
    return {"scale": np.array([scale]), "shape": shape, "offset": response @ offset}

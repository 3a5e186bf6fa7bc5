"""Adding the further sensors to a hypothesis, each with a start for its mounting and calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ...models.core.arrays import Array
from ..smoothing.unknowns import Prior
from .gyro_motion import GyroMotion
from .hypothesis import Hypothesis
from .instruments import FittedMagnetometer, FittedSunSensor, Instrument, RateGyro, StarTracker, SunCell
from .mountings import handicap_of, likeliest, right_angles
from .parts import aligned
from .path import ATTITUDE, RATE, quaternions, rotations
from .search import Guessed, evenly, fields, matching

_SAMPLES, _RATE_SAMPLES = 200, 4000
_DIM = 0.35  # of full sunlight
_AGREEING = 0.5  # rad; unrelated vectors leave over 1


@dataclass(frozen=True)
class Further:
    """What the search for a start did not use."""

    instruments: Sequence[Instrument]
    gyros: Sequence[GyroMotion]
    calibrations: dict[str, Guessed]  # of the magnetometers, by their keys


def joined(hypothesis: Hypothesis, further: Further) -> list[Hypothesis]:
    """With the mountings that its attitude suggests. That may be wrong, so also with all that see the sky parallel.

    A cell's largest readings are taken for full sunlight, and also, if the attitude keeps it dim, for what it gets.
    """
    suggested: dict[str, Prior] = {}
    starts: dict[str, Array] = {}
    parts: list[Instrument | GyroMotion] = [*further.instruments, *further.gyros]
    for part in parts:
        if pairs := _pairs(hypothesis, part, further):
            suggested[f"{part.key}_mounting"] = _mounting(*pairs)
        if guess := further.calibrations.get(part.key):
            starts |= {name: value for name, value in guess.constants.items() if name in part.priors}
    whole = replace(
        hypothesis,
        motions=(*hypothesis.motions, *further.gyros),
        instruments=(*hypothesis.instruments, *further.instruments),
        trial=hypothesis.trial.having(**starts),
    )
    of_sky = [f"{each.key}_mounting" for each in further.instruments if isinstance(each, FittedSunSensor | StarTracker)]
    choices = [suggested]
    if any(handicap_of(suggested[name]) for name in of_sky):
        choices.append(suggested | dict.fromkeys(of_sky, aligned()))
    found = [_mounted(whole, priors) for priors in choices]
    cells = [each for each in further.instruments if isinstance(each, SunCell) and len(each.times) > 2]
    lights = {f"{each.key}_gain": each.brightest(hypothesis.states(each.times)) for each in cells}
    if dim := {
        name: Prior([1 / light], 1 / light, bounds=(0, np.inf)) for name, light in lights.items() if light < _DIM
    }:
        trials = [each.trial.having(**{name: prior.mean for name, prior in dim.items()}) for each in found]
        found += [replace(each.believing(**dim), trial=trial) for each, trial in zip(found, trials, strict=True)]
    return found


def _mounted(hypothesis: Hypothesis, priors: dict[str, Prior]) -> Hypothesis:
    trial = hypothesis.trial.having(**{name: prior.mean for name, prior in priors.items()})
    handicap = hypothesis.handicap + sum(map(handicap_of, priors.values()))
    return replace(hypothesis.believing(**priors), trial=trial, handicap=handicap)


def _pairs(hypothesis: Hypothesis, part: Instrument | GyroMotion, further: Further) -> tuple[Array, Array] | None:
    """Vectors in the sensor's axes, and the same in body axes."""
    if isinstance(part, GyroMotion):
        times, nodes = part.record.times, hypothesis.trial.nodes
        times = inside if len(inside := times[(times >= nodes[0]) & (times <= nodes[-1])]) > 2 else nodes
        times = times[evenly(len(times), _RATE_SAMPLES)]
        return _of_rates(part.record.rates(times)[0], hypothesis.states(times)[:, 4:])
    part = part[evenly(len(part.times), _RATE_SAMPLES if isinstance(part, RateGyro) else _SAMPLES)]
    states = hypothesis.states(part.times)
    to_body = rotations(states).inv()
    if isinstance(part, RateGyro):
        return _of_rates(part.values, states[:, 4:])
    if isinstance(part, FittedMagnetometer):
        return further.calibrations[part.key].field(part), to_body.apply(part.environment.field(part.times))
    if isinstance(part, FittedSunSensor):
        return part.values, to_body.apply(part.environment.sun(part.times)[0])
    if isinstance(part, StarTracker):
        return rotations(part.values).as_matrix().reshape(-1, 3), to_body.inv().as_matrix().reshape(-1, 3)
    return None


def _of_rates(readings: Array, rates: Array) -> tuple[Array, Array]:
    """Their swings, which no bias touches, if some averaging lifts those from the noise. Else the rates themselves."""
    tried = []
    for size in (size for size in (1, 4, 16, 64, 256) if size == 1 or len(rates) >= 12 * size):
        means = [each[: len(each) // size * size].reshape(-1, size, 3).mean(axis=1) for each in (readings, rates)]
        own, body = (each - each.mean(axis=0) for each in means)
        tried.append((misfit(matching(own, body), own, body), own, body))
    least, own, body = min(tried, key=lambda each: each[0])
    return (own, body) if least < _AGREEING else (readings, rates)


def misfit(turn: Rotation, own: Array, body: Array) -> float:
    """Roughly the median angle between the vectors."""
    length = np.median(np.linalg.norm(own, axis=1)) + 1e-300
    return float(np.median(np.linalg.norm(turn.apply(body) - own, axis=1)) / length)


def _mounting(own: Array, body: Array) -> Prior:
    best = matching(own, body)
    return likeliest([misfit(turn, own, body) for turn in right_angles()], best, misfit(best, own, body))


def tracked(tracker: Instrument, times: Array) -> Rotation:
    """Its attitude at any times. Beyond its samples the nearest holds."""
    return Slerp(tracker.times, rotations(tracker.values))(np.clip(times, *tracker.times[[0, -1]]))


def near_samples(instrument: Instrument, tracker: Instrument) -> Instrument:
    """The samples that no gap of the tracker's holds."""
    after = np.clip(np.searchsorted(tracker.times, instrument.times), 1, len(tracker.times) - 1)
    distance = np.minimum(*(np.abs(tracker.times[rows] - instrument.times) for rows in (after - 1, after)))
    return instrument[distance <= np.median(np.diff(tracker.times))]


def from_tracker(base: Hypothesis, tracker: Instrument, mounting_is_known: bool) -> list[Hypothesis]:
    """Starts on a star tracker's attitudes, with the body's axes its own, or as the rates or the field have them."""
    tracker, sensor = tracker[evenly(len(tracker.times), _RATE_SAMPLES)], near_samples(base.instruments[0], tracker)
    if len(sensor.times) < 3 or len(tracker.times) < 3:
        return []
    attitudes, middles = rotations(tracker.values), (tracker.times[1:] + tracker.times[:-1]) / 2
    rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / np.diff(tracker.times)[:, None]
    measured, field = fields(replace(base, instruments=(sensor,)))
    in_tracker, motion = tracked(tracker, sensor.times).inv().apply(field), base.motions[0]
    pairs = (in_tracker, measured)
    if isinstance(motion, GyroMotion):
        pairs = _of_rates(rates, motion.record.rates(middles)[0])
    priors, starts = [aligned()], []
    priors += [prior] if handicap_of(prior := _mounting(*pairs)) else []
    for prior in priors:
        mounting = rotations(np.asarray(prior.mean))
        states = {ATTITUDE: quaternions(attitudes * mounting)}
        if motion.has_rate:
            own = np.vstack([rates, rates[-1:]])
            own = own - attitudes.apply(motion.frame_rate(tracker.times), inverse=True)
            states[RATE] = mounting.apply(own, inverse=True)
        start = replace(base, trial=replace(base.values, nodes=tracker.times, states=states))
        if isinstance(motion, GyroMotion):
            bias = np.median(motion.record.rates(middles)[0] - mounting.apply(rates, inverse=True), axis=0)
            start = replace(start, trial=start.trial.having(gyro_bias=bias))
            if not mounting_is_known:
                start = _mounted(start, {"mag_mounting": _mounting(measured, mounting.apply(in_tracker, inverse=True))})
        starts.append(start)
    return starts

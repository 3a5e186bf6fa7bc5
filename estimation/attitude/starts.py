"""The finalists of an arc: each model's search, and the contest of what it finds under all the sensors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...progress import Progress
from ..smoothing.unknowns import Trial
from .dynamic_search import FAST, FRAMES, Hints, search_controlled, search_dynamic, strongest_spin
from .fast_spin import first_revolutions, over_the_arc, steady_ones
from .gyro_search import search_by_gyro
from .hypothesis import Hypothesis, descended
from .instruments import FittedMagnetometer, Instrument, StarTracker
from .joining import Further, from_tracker, joined
from .knowledge import first_attitude, known_terms
from .mountings import FREE, PARALLEL, RIGHT_ANGLES, Expected, squared, with_parallel_preferred
from .options import ModelName
from .parts import Record
from .path import MotionModel
from .search import Guessed, for_search, within
from .solving import NoFit

FEWEST_SAMPLES = 12  # of the first magnetometer
AMBIGUOUS = 12.0  # in the score: another minimum within this has odds of over 1 in 400
_FINALISTS, _FINALIST_SAMPLES = 6, 250
_SIMPLER = 10.0  # in the score, by which three unlike moments must beat two


@dataclass(frozen=True)
class Searches:
    """Each model's, on the first magnetometer and the first gyro."""

    record: Record
    guesses: Sequence[Guessed]
    further: Further
    progress: Progress

    @property
    def rate_gyros(self) -> list[Instrument]:
        return [self.record.rate_gyro(number) for number in range(1, len(self.record.telemetry.gyros) + 1)]

    @property
    def with_gyros(self) -> Further:
        numbers = range(2, len(self.record.telemetry.gyros) + 1)
        return replace(self.further, gyros=[self.record.gyro_motion(number) for number in numbers])

    def first(self, model: ModelName | None) -> tuple[Instrument, ...]:
        """The instruments of the search. With nothing else to go by, samples in the gyro's long gaps tell nothing."""
        sensor = self.record.magnetometer(1)
        if model != "kinematic":
            return sensor, *self.rate_gyros[:1]
        return (sensor if self.record.telemetry.trackers else self._covered(sensor),)

    def _covered(self, sensor: Instrument) -> Instrument:
        gyro = self.record.gyro_records[0]
        covered = sensor[~gyro.within(gyro.long_gap, sensor.times)]
        if len(covered.times) < FEWEST_SAMPLES:
            raise InputError(
                f"The gyro's record covers {len(covered.times)} of the {len(sensor.times)} magnetometer samples, and a "
                f"reconstruction needs at least {FEWEST_SAMPLES}. Give records that overlap, and check their clocks."
            )
        return covered

    def _whole(self, motion: MotionModel, model: ModelName | None) -> Hypothesis:
        return Hypothesis((motion,), self.first(model), Trial(np.zeros(1), {}, {}))

    def _tracked(self, whole: Hypothesis) -> list[Hypothesis]:
        trackers = [each for each in self.further.instruments if isinstance(each, StarTracker)]
        base, expected = for_search(whole, self.guesses[0]), Expected.of(self.record.options)
        if expected.prior and self.record.telemetry.gyro:
            base = expected.assumed(base)
        return from_tracker(base, trackers[0], not expected.may_differ) if trackers else []

    def kinematic(self) -> list[Hypothesis]:
        whole, expected = self._whole(self.record.gyro_motion(1), "kinematic"), Expected.of(self.record.options)
        seen = replace(whole, instruments=(self._covered(whole.instruments[0]),))
        found = search_by_gyro(seen, self.guesses, expected, self.progress)
        if found and found[0].mounting in (FREE, RIGHT_ANGLES) and expected.prior:
            readings = self.record.telemetry.gyros[0].values
            more = [descended(each, 6) for each in squared(found[0], readings, expected, 4)]
            found = sorted([*found, *more], key=lambda each: each.score)
        return [*self._tracked(whole), *_within_reach(found)]

    def _hints(self) -> Hints:
        options, motion = self.record.options, None
        if self.record.telemetry.gyro:
            sensors = self.first("kinematic")
            motion = contest(self.record, self.kinematic(), sensors, self.further, self.progress)[0]
        return Hints(options.spin, options.inertia, motion, first_attitude(self.record))

    def _like(self, whole: Hypothesis, hints: Hints) -> Hypothesis:
        """With the mounting that the kinematic model has found."""
        if not (known := hints.motion):
            return whole
        trial = whole.trial.having(**known.trial.constants)
        return replace(whole.believing(mag_mounting=known.priors["mag_mounting"]), trial=trial, mounting=known.mounting)

    def dynamic(self, model: ModelName | None) -> list[Hypothesis]:
        hints = self._hints()
        simple, free = (self._like(self._whole(self.record.euler_motion(rigid=r), model), hints) for r in (False, True))
        if not hints.motion and (
            tracked := self._tracked(self._whole(self.record.controlled_motion("inertial"), model))
        ):
            hints = replace(hints, motion=tracked[-1])
        if (spin := strongest_spin(simple.instruments[0], self.guesses[0], hints)) < FAST:
            return self._of_either(simple, free, hints, model)
        controlled = self._like(self._whole(self.record.controlled_motion("Sun"), model), hints)
        steady = steady_ones(search_controlled([controlled], self.guesses, hints, self.progress))
        hints = replace(hints, motion=hints.motion or next(iter(steady), None))
        found = self._of_either(first_revolutions(simple, spin), first_revolutions(free, spin), hints, model)
        return over_the_arc(found, steady, self.first(model), self.progress)

    def _of_either(
        self, simple: Hypothesis, free: Hypothesis, hints: Hints, model: ModelName | None
    ) -> list[Hypothesis]:
        if model == "axisymmetric":
            return search_dynamic(simple, self.guesses, hints, self.progress)
        symmetric = search_dynamic(simple, self.guesses, hints, self.progress, rounds=1)
        triaxial = search_dynamic(free, self.guesses, hints, self.progress, symmetric[:3])
        if model is None and triaxial:
            symmetric = search_dynamic(simple, self.guesses, hints, self.progress, [*symmetric[:3], triaxial[0]], 0)
            if symmetric and symmetric[0].score < triaxial[0].score + _SIMPLER:
                return symmetric
        return triaxial

    def controlled(self) -> list[Hypothesis]:
        hints = self._hints()
        wholes = [self._like(self._whole(self.record.controlled_motion(f), "controlled"), hints) for f in FRAMES]
        found = search_controlled(wholes, self.guesses, hints, self.progress)
        return [*(each for whole in wholes[:2] for each in self._tracked(whole)), *_within_reach(found)]


def _within_reach(found: Sequence[Hypothesis]) -> list[Hypothesis]:
    """The search holds much that is later fitted, so its scores are only a guide. Parallel axes stay in."""
    best = min((each.score for each in found), default=0)
    parallel = next((each for each in found if each.mounting == PARALLEL and each.score < best + 50 * AMBIGUOUS), None)
    return [each for each in found if each.score < best + 10 * AMBIGUOUS or each is parallel]


def contest(
    record: Record, found: Sequence[Hypothesis], first: Sequence[Instrument], further: Further, progress: Progress
) -> list[Hypothesis]:
    """The search's hypotheses with every sensor and their real priors, best first. Each is scored on a thinned arc."""
    entered = []
    parallel = [each for each in found[_FINALISTS:] if each.mounting == PARALLEL]
    for each in [*found[:_FINALISTS], *parallel[:1]]:
        mounting = {name: prior for name, prior in each.own_priors.items() if name.endswith("_mounting")}
        freed = replace(each, instruments=tuple(first), own_priors=mounting, own_levels={}, terms=known_terms(record))
        entered += joined(freed, further)
    ranked = []
    for number, each in enumerate(entered):
        progress("Weighing the hypotheses", number / len(entered))
        thinned = within(each.instruments, np.array([-np.inf, np.inf]), _FINALIST_SAMPLES)
        if contested := len(entered) > 1 or any(not isinstance(one, FittedMagnetometer) for one in further.instruments):
            each = replace(descended(replace(each, instruments=thinned), 8, tunings=4), instruments=each.instruments)
        ranked += [each] if np.isfinite(each.score) or not contested else []
    if not ranked:
        raise NoFit
    return with_parallel_preferred(sorted(ranked, key=lambda each: each.score))

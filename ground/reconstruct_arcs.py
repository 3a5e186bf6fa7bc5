"""A record cut into arcs, a dynamic model fitted to each, and the arcs joined again."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from threading import TIMEOUT_MAX
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.attitude.dynamic import FEWEST_SAMPLES, DynamicFit, DynamicModel, fit_dynamic
from ..estimation.attitude.dynamic_options import DynamicOptions
from ..estimation.attitude.dynamic_stages import stages
from ..estimation.attitude.kinematic import KinematicOptions, fit_kinematic
from ..estimation.attitude.motion import UNKNOWN_ATTITUDE, Flag, Motion, Observations, without_flips
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..progress import Progress
from ..units import MINUTE
from ..workers import WorkerDied, usable_cores, workers_for
from .reconstruct_verdict import failures_of, fit_warnings

_LONG_GAP_S, _LONG_GAP_STEPS = 1800.0, 5  # a gap is long if it is above both
_NAMED = 6  # arcs in one warning


@dataclass(frozen=True)
class FittedArc:
    """One stretch of the record. It has no fit if its samples are too few."""

    dates: Array = field(repr=False)
    fit: DynamicFit | None
    passed: bool
    warnings: tuple[str, ...]

    @property
    def ends(self) -> list[str]:
        """The first and last time, in UTC."""
        return list(utc_text(self.dates[[0, -1]]))

    @property
    def middle(self) -> float:
        """The date halfway between them."""
        return float(self.dates[0] + self.dates[-1]) / 2


def cut(dates: Array, length: float) -> list[slice]:
    """At long gaps, and then into equal parts of about `length` seconds."""
    steps = np.diff(dates)
    usual = np.median(steps) if len(steps) else 0
    gaps = 1 + np.flatnonzero(steps > max(min(_LONG_GAP_S, length / 2), _LONG_GAP_STEPS * usual))
    edges = {0}
    for first, stop in pairwise([0, *gaps.tolist(), len(dates)]):
        span = dates[stop - 1] - dates[first]
        parts = int(np.clip(round(span / length), 1, stop - first))
        edges |= {*np.searchsorted(dates, dates[first] + span * np.arange(1, parts) / parts).tolist(), stop}
    return [slice(first, stop) for first, stop in pairwise(sorted(edges))]


def fit_arcs(
    observations: Observations,
    model: DynamicModel | None,
    options: DynamicOptions,
    workers: int | None,
    progress: Progress,
) -> tuple[FittedArc, ...]:
    """Each arc on its own, in parallel. With no `model`, the arc with the most samples chooses it for all."""
    series = observations.field
    parts = cut(series.dates, MINUTE * options.arc_min)
    counts = np.array([part.stop - part.start for part in parts])
    if counts.max() < FEWEST_SAMPLES:
        raise InputError(
            f"The longest arc has {counts.max()} magnetometer samples, and a dynamic model needs at least "
            f"{FEWEST_SAMPLES}. Give a longer record without long gaps, or a larger --arc-min."
        )
    kinematic = None
    if observations.gyro:
        kinematic = fit_kinematic(observations, KinematicOptions(fit_gyro_scale=options.fit_gyro_scale), progress)
    last = np.flatnonzero(counts >= FEWEST_SAMPLES)[-1]

    def fitted(index: int, model: DynamicModel | None) -> FittedArc:
        own = replace(series, dates=series.dates[parts[index]], values=series.values[parts[index]])
        if counts[index] < FEWEST_SAMPLES:
            few = f"Under {FEWEST_SAMPLES} samples are too few to fit. Their rows have flag 3 and no known attitude."
            return FittedArc(own.dates, None, False, (few,))
        wanted = options if index == last else replace(options, continue_min=0.0)
        fit = fit_dynamic(replace(observations, field=own), model, wanted, kinematic)
        failures = failures_of(fit.motion, observations)
        return FittedArc(own.dates, fit, not failures, tuple(fit_warnings(fit.motion, failures)))

    progress("Searching for the motion", None)
    stages()  # compiled before the workers start
    done: dict[int, FittedArc] = {}
    if model is None:
        fullest = int(counts.argmax())
        done[fullest] = fitted(fullest, None)
        model = leading_fit([done[fullest]]).model
    left = [index for index in range(len(parts)) if index not in done]
    with workers_for(fitted, min(workers or usable_cores(), len(left))) as submit:
        for index, outcome in [(index, submit(index, model)) for index in left]:
            try:
                done[index] = outcome(TIMEOUT_MAX)
            except WorkerDied as death:
                lost = death.arguments[0]
                arc = f"arc {lost + 1} of {len(parts)}, which starts at {utc_text(series.dates[parts[lost]][:1])[0]}"
                raise WorkerDied(death.how, death.arguments, arc) from None
            progress("Fitting the arcs", len(done) / len(parts))
    return tuple(done[index] for index in range(len(parts)))


def leading_fit(arcs: Sequence[FittedArc]) -> DynamicFit:
    """That of the longest arc, among those that passed if any did."""
    ranked = [((arc.passed, np.ptp(arc.dates)), arc.fit) for arc in arcs if arc.fit]
    return max(ranked, key=lambda pair: pair[0])[1]


def arc_warnings(arcs: Sequence[FittedArc]) -> list[str]:
    """Each text once, after the numbers of the arcs that have it."""
    numbers: dict[str, list[str]] = {}
    for number, arc in enumerate(arcs, 1):
        for text in arc.warnings:
            numbers.setdefault(text, []).append(str(number))
    if len(arcs) == 1:
        return list(numbers)
    return [
        f"Arc{'s' * (len(each) > 1)} {', '.join(each[:_NAMED])}{' and more' * (len(each) > _NAMED)}: {text}"
        for text, each in numbers.items()
    ]


def joined(arcs: Sequence[FittedArc], observations: Observations) -> Motion:
    """One history, with the leading fit's parameters. Where an arc did not succeed, the attitude counts as unknown."""
    motions = [arc.fit.motion if arc.fit else _unknown(arc.dates, observations) for arc in arcs]
    names = "q_inertial_from_body", "rate_body", "rate_change_body", "measured_field", "fitted_field", "flags"
    rows: dict[str, Any] = {name: np.concatenate([getattr(motion, name) for motion in motions]) for name in names}
    rows["q_inertial_from_body"] = without_flips(rows["q_inertial_from_body"])
    sigma = np.concatenate([motion.attitude_sigma for motion in motions])
    sigma[np.repeat([not arc.passed for arc in arcs], [len(arc.dates) for arc in arcs])] = UNKNOWN_ATTITUDE
    used = [np.sum(motion.flags == Flag.FITTED) for motion in motions]
    return replace(
        leading_fit(arcs).motion,
        **rows,
        dates=observations.field.dates,
        attitude_sigma=sigma,
        residual_rms_xyz=np.sqrt(np.average([motion.residual_rms_xyz**2 for motion in motions], 0, used)),
        converged=all(arc.fit.motion.converged for arc in arcs if arc.fit),
    )


def _unknown(dates: Array, observations: Observations) -> Motion:
    measured = observations.field.values[np.searchsorted(observations.field.dates, dates)]
    still = np.zeros_like(measured)
    return Motion(
        dates=dates,
        q_inertial_from_body=np.tile([1.0, 0, 0, 0], (len(dates), 1)),
        attitude_sigma=still + UNKNOWN_ATTITUDE,
        rate_body=still,
        rate_change_body=still,
        measured_field=measured,
        fitted_field=measured,
        flags=np.full(len(dates), Flag.EXTRAPOLATED),
        residual_rms_xyz=np.zeros(3),
        parameters={},
        converged=False,
    )

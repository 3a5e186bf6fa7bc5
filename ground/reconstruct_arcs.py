"""A record cut into arcs, a model fitted to each and judged, and the arcs joined again."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from threading import TIMEOUT_MAX
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.attitude.cautions import judged
from ..estimation.attitude.fit import fit_arc
from ..estimation.attitude.history import arc_fit
from ..estimation.attitude.motion import UNKNOWN_ATTITUDE, ArcFit, Flag, Motion, without_flips
from ..estimation.attitude.observations import Preparation
from ..estimation.attitude.options import ModelName
from ..estimation.attitude.parts import Record
from ..estimation.attitude.solving import NoFit
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..progress import Progress, quiet
from ..telemetry.records import Series
from ..units import MINUTE
from ..workers import WorkerDied, usable_cores, workers_for

FEWEST_SAMPLES = 16
USUAL_ARC_MIN, _SHORTEST_HALF_S = 210.0, 1800.0
_LONG_GAP_S, _LONG_GAP_STEPS = 1800.0, 5  # a gap is long if it is above both
_NAMED = 6  # arcs in one warning


@dataclass(frozen=True)
class FittedArc:
    """One stretch of the record. It has no fit if its samples are too few, or nothing fits them."""

    dates: Array = field(repr=False)
    fit: ArcFit | None
    passed: bool
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...] = ()
    inertia_determined: bool = False
    misfit: bool = True  # it failed, and not for want of data

    @property
    def ends(self) -> list[str]:
        """The first and last time, in UTC."""
        return list(utc_text(self.dates[[0, -1]]))

    @property
    def middle(self) -> float:
        """The date halfway between them."""
        return float(self.dates[0] + self.dates[-1]) / 2

    @property
    def too_short(self) -> bool:
        return len(self.dates) < FEWEST_SAMPLES and not self.fit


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


def fit_whole(record: Record, model: ModelName | None, prepared: Preparation, progress: Progress) -> FittedArc:
    dates = record.telemetry.magnetometers[0].dates
    try:
        found = fit_arc(record, model, prepared.calibrations, progress)
        fit = arc_fit(record, found)
    except NoFit:
        return FittedArc(dates, None, False, ("No motion fits the samples. Check the units, the axes and the orbit.",))
    verdict = judged(record, found, fit)
    warnings = (*verdict.failures, *verdict.warnings)
    fit = replace(fit, motion=replace(fit.motion, warnings=warnings))
    rest = verdict.assumptions, verdict.inertia_determined, verdict.misfit
    return FittedArc(dates, fit, not verdict.failures, warnings, *rest)


def fit_arcs(
    record: Record, model: ModelName | None, prepared: Preparation, workers: int | None, progress: Progress
) -> tuple[FittedArc, ...]:
    """Each arc on its own, in parallel. With no `model`, the arc with the most samples chooses it for all.

    Unless the user chose their length, an arc that its model does not fit is tried again in halves.
    """
    dates, options = record.telemetry.magnetometers[0].dates, record.options
    parts = cut(dates, MINUTE * (options.arc_min or USUAL_ARC_MIN))
    counts = np.array([part.stop - part.start for part in parts])
    if counts.max() < FEWEST_SAMPLES:
        raise InputError(
            f"The longest arc has {counts.max()} magnetometer samples, and a dynamic model needs at least "
            f"{FEWEST_SAMPLES}. Give a longer record without long gaps, or a larger --arc-min."
        )
    end = parts[np.flatnonzero(counts >= FEWEST_SAMPLES)[-1]].stop

    def fitted(rows: slice, model: ModelName | None, tell: Progress = quiet, halvings: int = 2) -> list[FittedArc]:
        if rows.stop - rows.start < FEWEST_SAMPLES:
            few = f"Under {FEWEST_SAMPLES} samples are too few to fit. Their rows have flag 3 and no known attitude."
            return [FittedArc(dates[rows], None, False, (few,))]
        own = record.between(*dates[rows][[0, -1]])
        own = own if rows.stop == end else replace(own, options=replace(options, continue_min=0.0))
        whole, middle = fit_whole(own, model, prepared, tell), (rows.start + rows.stop) // 2

        long = np.ptp(dates[rows]) > 2 * _SHORTEST_HALF_S and middle - rows.start >= 2 * FEWEST_SAMPLES
        if whole.passed or options.arc_min or not (halvings and whole.misfit and long):
            return [whole]
        model = whole.fit.model if whole.fit else model
        halves = [*fitted(slice(rows.start, middle), model, tell, halvings - 1)]
        halves += fitted(slice(middle, rows.stop), model, tell, halvings - 1)
        return halves if any(half.passed for half in halves) else [whole]

    fullest = int(counts.argmax())
    done: dict[int, list[FittedArc]] = {}
    if model is None or len(parts) == 1:
        done[fullest] = fitted(parts[fullest], model, progress)
        model = next((arc.fit.model for arc in done[fullest] if arc.fit), model)
    left = [index for index in range(len(parts)) if index not in done]
    with workers_for(lambda index: fitted(parts[index], model), min(workers or usable_cores(), len(left))) as submit:
        for index, outcome in [(index, submit(index)) for index in left]:
            progress("Fitting the arcs", len(done) / len(parts))
            try:
                done[index] = outcome(TIMEOUT_MAX)
            except WorkerDied as death:
                lost = death.arguments[0]
                arc = f"arc {lost + 1} of {len(parts)}, which starts at {utc_text(dates[parts[lost]][:1])[0]}"
                raise WorkerDied(death.how, death.arguments, arc) from None
    return tuple(arc for index in range(len(parts)) for arc in done[index])


def leading(arcs: Sequence[FittedArc]) -> FittedArc:
    """The longest arc with a fit, among those that passed if any did."""
    return max(arcs, key=lambda arc: (arc.passed, bool(arc.fit), np.ptp(arc.dates)))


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


def joined(arcs: Sequence[FittedArc], measured: Series) -> Motion:
    """One history, with the leading fit's parameters. Among several, an arc that failed has an unknown attitude."""
    motions = [arc.fit.motion if arc.fit else _unknown(arc.dates, measured) for arc in arcs]
    if len(arcs) == 1:
        return motions[0]
    names = "q_inertial_from_body", "rate_body", "rate_change_body", "measured_field", "fitted_field", "flags"
    rows: dict[str, Any] = {name: np.concatenate([getattr(motion, name) for motion in motions]) for name in names}
    rows["q_inertial_from_body"] = without_flips(rows["q_inertial_from_body"])
    sigma = np.concatenate([motion.attitude_sigma for motion in motions])
    sigma[np.repeat([not arc.passed for arc in arcs], [len(arc.dates) for arc in arcs])] = UNKNOWN_ATTITUDE
    used = [np.sum(motion.flags == Flag.FITTED) + 1e-9 for motion in motions]
    return replace(
        motions[[arc is leading(arcs) for arc in arcs].index(True)],
        **rows,
        dates=measured.dates,
        attitude_sigma=sigma,
        residual_rms_xyz=np.sqrt(np.average([motion.residual_rms_xyz**2 for motion in motions], 0, used)),
        converged=all(arc.fit.motion.converged for arc in arcs if arc.fit),
    )


def _unknown(dates: Array, field: Series) -> Motion:
    measured = field.values[np.searchsorted(field.dates, dates)]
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

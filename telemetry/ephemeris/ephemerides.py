"""An orbit from states, which are fitted piece by piece as their dates are asked for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.time import utc_text
from ...units import KILOMETRE
from ..celestial import in_tai, utc_from
from .first_paths import MARGIN, phases

if TYPE_CHECKING:
    from .pieces import FittedPiece

_SLACK = 1e-3  # s, for ends that were rounded
# Angles of the orbit, in radians
BRIDGED = 13.0  # two revolutions: the longest gap that is fitted across
_PIECE, _OVERLAP = 60.0, 7.0  # what one fit serves, and how far its states reach beyond that
_ROUGHLY = 0.025  # m/s², more than a model without J2 misses
# Sigmas of the position. A kilometre turns the reference field by 0.01°.
_NOTABLE, _USELESS = 1 * KILOMETRE, 30 * KILOMETRE


@dataclass(frozen=True)
class Segment:
    """States in TEME at rising times in TAI, to be used from the date `first` to `last` in UTC."""

    where: str
    times: Array
    positions: Array
    velocities: Array | None
    first: float
    last: float
    _fits: dict[int, "FittedPiece"] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def _pieces(self) -> list[tuple[float, float, slice]]:
        """The times that each fit serves, and its states."""
        angles, pieces = phases(self.times, self.positions), []
        breaks = np.flatnonzero(np.diff(angles) > BRIDGED) + 1
        for start, stop in zip([0, *breaks], [*breaks, len(angles)], strict=True):
            if self.times[stop - 1] == self.times[start] and self.velocities is None:
                continue  # one position is no orbit
            marks = np.linspace(
                angles[start], angles[stop - 1], max(1, round((angles[stop - 1] - angles[start]) / _PIECE)) + 1
            )
            joints = np.interp(marks, angles[start:stop], self.times[start:stop])
            joints[[0, -1]] = self.times[[start, stop - 1]] + [-MARGIN, MARGIN]
            for at in range(len(marks) - 1):
                low, high = np.searchsorted(angles, [marks[at] - _OVERLAP, marks[at + 1] + _OVERLAP])
                pieces.append((joints[at], joints[at + 1], slice(max(start, low - 2), min(stop, high + 2))))
        return pieces

    def fits(self, times: Array) -> Iterator[tuple["FittedPiece", np.ndarray]]:
        """Each fit that serves any of the times, with their indices."""
        starts, ends = np.array([piece[:2] for piece in self._pieces]).reshape(-1, 2).T
        chosen = np.searchsorted(starts, times, "right") - 1
        served = (chosen >= 0) & (times <= np.r_[ends, -np.inf][chosen])
        for at in np.unique(chosen[served]).tolist():
            yield self._fit(at), np.flatnonzero(served & (chosen == at))

    def cautions(self, first: float, last: float) -> list[str]:
        """Between these times."""
        rejected, joints, pushes, scatter, worst = list[float](), list[Array](), list[Array](), 0.0, (0.0, 0.0)
        used = []
        for at, (start, end, _) in enumerate(self._pieces):
            if start <= last and first <= end:
                fit, low, high = self._fit(at), max(first, start, self.times[0]), min(last, end, self.times[-1])
                rejected += [time for time in fit.rejected.tolist() if low <= time <= high]
                joints += [
                    joint for joint in fit.joints if start <= joint[0] <= end
                ]  # either side may be the wrong one
                pushes += [push for arc in fit.arcs for push in arc.pushes if low <= push[0] <= high]
                used.append(fit)
                probes = np.linspace(low, high, 500)
                worst = max(worst, *zip(fit.sigma(probes), probes, strict=True))
                scatter = max(scatter, *(arc.scatter for arc in fit.arcs))
        found = []
        if (misfit := max((arc.unexplained for fit in used for arc in fit.arcs), default=0)) > _ROUGHLY:
            found.append(
                f"its states follow an orbit only roughly, missing gravity by {misfit:.1g} m/s². Check their frame and "
                "units."
            )
        if rejected:
            found.append(
                f"{len(rejected)} of its states are off the orbit and are left out, the first at {_text(rejected[0])}."
            )
        if joints:
            time, metres, speed = max(joints, key=lambda joint: joint[1] + 1e3 * joint[2])
            found.append(
                f"its states jump by {metres / KILOMETRE:.2g} km and {speed:.2g} m/s near {_text(time)}"
                + f", and at {len(joints) - 1} other times" * (len(joints) > 1)
                + ". Each side is followed. Unless that is a manoeuvre, one side has wrong fixes or a wrong clock."
            )
        if pushes:
            time, size = max(pushes, key=lambda push: push[1])
            found.append(
                f"near {_text(time)} its states need {size:.1g} m/s² more than gravity gives, as with a manoeuvre or "
                "wrong fixes. Positions there may be kilometres off, most of all in a gap."
            )
        if scatter > _NOTABLE:
            found.append(f"its positions scatter by {scatter / KILOMETRE:.2g} km about the fitted orbit.")
        if worst[0] > _NOTABLE:
            found.append(
                f"its states leave the position uncertain by up to {worst[0] / KILOMETRE:.2g} km, near "
                f"{_text(worst[1])}. More states there would settle it."
            )
        return [f"{self.where}: {each}" for each in found]

    def _fit(self, at: int) -> "FittedPiece":
        from .pieces import fitted_piece  # late, since SciPy is slow to load

        if at not in self._fits:
            times = self.times[rows := self._pieces[at][2]]
            if not (
                fit := fitted_piece(
                    times, self.positions[rows], None if self.velocities is None else self.velocities[rows]
                )
            ):
                raise InputError(
                    f"{self.where}: the states from {_text(times[0])} to {_text(times[-1])} follow no orbit about "
                    "Earth. Check their frame, units and times, or give more of them."
                )
            self._fits[at] = fit
        return self._fits[at]


@dataclass(frozen=True)
class Ephemeris:
    """Segments, never fitted across their ends. Where they overlap, the later in the file is used."""

    name: str
    source: str
    segments: Sequence[Segment] = field(repr=False)
    inputs_sha256: Mapping[str, str] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    read_as: tuple[str, ...] = ()

    def states(self, dates: ArrayLike) -> tuple[Array, Array]:
        flat = np.ravel(dates).astype(float)
        times = in_tai(flat)
        states, open_ = np.empty((2, len(flat), 3)), np.ones(len(flat), dtype=bool)
        for segment in reversed(self.segments):
            inside = np.flatnonzero(open_ & (flat >= segment.first - _SLACK) & (flat <= segment.last + _SLACK))
            for fit, among in segment.fits(times[inside]):
                rows = inside[among]
                probes = np.linspace(times[rows].min(), times[rows].max(), min(len(rows) + 1, 1000))
                rows = rows[np.interp(times[rows], probes, fit.sigma(probes)) < _USELESS]
                states[:, rows], open_[rows] = fit.states(times[rows]), False
        if open_.any():
            spans = [" to ".join(utc_text([each.first, each.last])) for each in self.segments]
            date = flat[open_][0]
            in_gap = any(each.first <= date <= each.last for each in self.segments)
            cause = "its states have a gap there" if in_gap else f"it covers {', '.join(spans[:4])}"
            raise InputError(
                f"{self.source} has no orbit at {utc_text(date)[0]}: {cause}{' and more' * (len(spans) > 4)}. "
                "Give a fuller one, or cut the telemetry with --start and --end."
            )
        position, velocity = states.reshape(2, *np.shape(dates), 3)
        return position, velocity

    def warnings(self, first: float, last: float) -> list[str]:
        ends = np.array([first, last], dtype=float)
        start, end = in_tai(ends)
        used = [each for each in self.segments if each.first <= last and first <= each.last]
        return [*self.notes, *dict.fromkeys(caution for each in used for caution in each.cautions(start, end))]


def _text(time: float) -> str:
    return utc_text(np.rint(utc_from("TAI", np.array([time]))))[0]

"""The fit of some revolutions: a smooth path for each arc, and the joints where one gives way to the next."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ...models.core.arrays import Array
from .continuity import continuous_arcs
from .first_paths import MARGIN, phases
from .motion_checks import acceleration_misfit
from .orbit_smoother import SmoothedOrbit, smoothed

_NO_ORBIT = 0.3  # m/s², a third of the Coriolis acceleration that a wrong frame brings
_CLOSE, _NO_TRACK = 0.3, 4.0  # rad between states, and m/s²
_NOISY, _USELESS_SCATTER = 0.3, 3e4  # m, of the states
_MOST_ARCS = 30  # more are no manoeuvres, but the states' own errors


@dataclass(frozen=True)
class FittedPiece:
    """Times are in seconds, on a clock without leaps."""

    arcs: list[SmoothedOrbit]
    joints: Array  # rows of a time, and the change of position and of velocity then
    rejected: Array  # the times of the states that are left out

    def states(self, times: Array) -> Array:
        found, chosen = np.empty((2, len(times), 3)), np.searchsorted(self.joints[:, 0], times)
        for at in np.unique(chosen):
            found[:, chosen == at] = self.arcs[at].states(times[chosen == at])
        return found

    def sigma(self, times: Array) -> Array:
        found, chosen = np.empty(len(times)), np.searchsorted(self.joints[:, 0], times)
        for at in np.unique(chosen):
            found[chosen == at] = self.arcs[at].sigma(times[chosen == at])
        return found


def fitted_piece(times: Array, positions: Array, velocities: Array | None) -> FittedPiece | None:
    """None if the states follow no orbit."""
    with np.errstate(all="ignore"):
        arcs = continuous_arcs(times, positions)
    piece = _through(arcs, times, positions, velocities) if len(arcs) <= _MOST_ARCS else None
    if piece and len(arcs) > 1 and (better := _regrouped(arcs, piece, times)):
        piece = _through(better, times, positions, velocities) or piece
    if not piece and len(arcs) > 1:
        piece = _through([np.arange(len(times))], times, positions, velocities)
    return piece or _track(times, positions)


def _track(times: Array, positions: Array) -> FittedPiece | None:
    """Close states that miss gravity by a part of it, as those of a filter that has not settled do, interpolated."""
    if len(times) < 6 or np.diff(times).min() <= 0 or np.diff(phases(times, positions)).max() > _CLOSE:
        return None
    path = make_interp_spline(times - times[0], positions, 3)
    misfit, _ = acceleration_misfit(times, positions) or (np.inf, 0.0)
    errors, none = BSpline([0.0, 1.0], np.zeros((1, 3, 1)), 0), np.zeros(len(times), dtype=bool)
    arc = SmoothedOrbit(times[0], path, errors, none, 0.0, misfit, np.empty((0, 2)), np.inf, True)
    return FittedPiece([arc], np.empty((0, 3)), times[:0]) if _NO_ORBIT < misfit < _NO_TRACK else None


def _through(arcs: list[np.ndarray], times: Array, positions: Array, velocities: Array | None) -> FittedPiece | None:
    starts = [times[0] - MARGIN, *(times[rows[-1]] for rows in arcs[:-1])]
    ends = [*(times[rows[0]] for rows in arcs[1:]), times[-1] + MARGIN]
    fits, used = [], np.zeros(len(times), dtype=bool)
    for rows, start, end in zip(arcs, starts, ends, strict=True):
        own = None if velocities is None else velocities[rows]
        if not (fit := orbit_through(times[rows], positions[rows], own, (start, end))):
            return None
        fits.append(fit)
        used[rows[~fit.rejected]] = True
    joints = np.empty((len(fits) - 1, 3))
    for at in range(len(joints)):  # a burn lies where the two paths cross
        between = np.linspace(starts[at + 1], ends[at], 202)[1:-1]
        apart = np.linalg.norm(fits[at + 1].states(between) - fits[at].states(between), axis=2)
        nearest = apart[0].argmin() if apart[0].min() < apart[0].max() / 2 else len(between) // 2
        joints[at] = between[nearest], *apart[:, nearest]
    return FittedPiece(fits, joints, times[~used]) if used.mean() > 0.5 else None


def _regrouped(arcs: list[np.ndarray], piece: FittedPiece, times: Array) -> list[np.ndarray] | None:
    """A burn over several states is one arc with its sides. A short noisy arc between jumps is of wrong fixes."""
    spans = [times[later[0]] - times[earlier[-1]] for earlier, later in pairwise(arcs)]
    jumps = [True, *(piece.joints[:, 1] > piece.joints[:, 2] * np.minimum(spans, 300)), True]
    longest, found, dropped = max(map(len, arcs)), list[np.ndarray](), 0
    for at, (rows, fit) in enumerate(zip(arcs, piece.arcs, strict=True)):
        if (
            jumps[at]
            and jumps[at + 1]
            and len(rows) < longest / 2
            and fit.scatter > _NOISY
            and len(rows) < len(times) / 5
        ):
            dropped += 1
        elif found and dropped and _continues(piece, at, dropped):
            found[-1], dropped = np.r_[found[-1], rows], 0
        elif found and not jumps[at] and rows[0] - found[-1][-1] > 1:
            found[-1] = np.r_[found[-1], found[-1][-1] + 1 : rows[0], rows]
        else:
            found, dropped = [*found, rows], 0
    return found if len(found) < len(arcs) else None


def _continues(piece: FittedPiece, at: int, dropped: int) -> bool:
    """Whether the orbit may come back after the dropped arcs: by about as much as it left."""
    left, back = piece.joints[at - dropped - 1, 1], piece.joints[at - 1, 1]
    return bool(left / 2 < back < 2 * left)


def orbit_through(
    times: Array, positions: Array, velocities: Array | None, ends: tuple[float, float] | None = None
) -> SmoothedOrbit | None:
    """One smooth path, or None if the states follow none."""
    try:
        with np.errstate(all="ignore"):
            fit = smoothed(times, positions, velocities, ends or (times[0] - MARGIN, times[-1] + MARGIN))
    except (ValueError, OverflowError, MemoryError):  # as when a trial path goes through the Earth's centre
        return None
    return fit if fit.converged and fit.unexplained < _NO_ORBIT and fit.scatter < _USELESS_SCATTER else None

"""States as a file gives them: checked, brought to TEME, and cut into segments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.constants import EARTH_POLAR_RADIUS, EARTH_RATE
from ..celestial import teme_from_frame, utc_from
from ..sheets.sheet import Mask
from .ephemerides import BRIDGED, Segment
from .first_paths import mean_motions
from .motion_checks import acceleration_misfit, velocity_misfit

_FASTEST = 2e5  # m/s, as a far orbit seems from the turning Earth
_FARTHEST = 2e9  # m
_SAME_PLACE = 2e4  # m, as far as two fixes under one stamp of whole seconds may be apart
_OFF_GRAVITY = 0.15  # m/s². A wrong frame brings about 1, and a model without J2 0.01
_OFF_SPEED = 0.01
DECISIVE = 15.0  # a difference of -2 log likelihood: odds of some 2000 to 1
_PER_OUTLIER = 50.0  # what leaving out a state costs


@dataclass(frozen=True)
class States:
    """Positions and velocities in SI in some frame, at times in TAI."""

    where: str
    lines: np.ndarray
    times: Array
    positions: Array
    velocities: Array | None = None

    def taken(self, rows: np.ndarray | slice) -> "States":
        velocities = None if self.velocities is None else self.velocities[rows]
        return States(self.where, self.lines[rows], self.times[rows], self.positions[rows], velocities)

    def in_order(self) -> "States":
        return self if np.all(np.diff(self.times) >= 0) else self.taken(np.argsort(self.times, kind="stable"))

    def in_teme(self, frame: str, frozen: float | None = None) -> "States":
        """`frozen` is the date of a frame that is of an epoch, and not of each state's date."""
        if frame == "TEME" and frozen is None:
            return self
        dates = utc_from("TAI", self.times)
        if frozen is None:
            matrices = teme_from_frame(frame, dates)
        else:
            then = np.array([frozen])
            matrices = (
                teme_from_frame("EME2000", dates)
                @ teme_from_frame("EME2000", then)[0].T
                @ teme_from_frame(frame, then)[0]
            )
        positions = np.einsum("nij,nj->ni", matrices, self.positions)
        velocities = None if self.velocities is None else np.einsum("nij,nj->ni", matrices, self.velocities)
        if frame == "ITRF" and velocities is not None:
            velocities += np.cross([0, 0, EARTH_RATE], positions)
        return replace(self, positions=positions, velocities=velocities)

    def probe(self) -> "States":
        """Few enough to be tried in several ways: stretches from all over the record, in order."""
        order = np.argsort(self.times, kind="stable")
        order = (
            order[:: max(1, int(1 / max(float(np.median(np.diff(self.times[order[:5000]]))), 1e-3)))]
            if len(order) > 1
            else order
        )
        starts = np.linspace(0, max(len(order) - 2000, 0), 5).astype(int)
        return self.taken(order[np.unique(np.minimum(starts[:, None] + np.arange(2000), len(order) - 1))])


def faults(states: States) -> dict[str, Mask]:
    """The states that cannot be used, by the cause and its fix."""
    with np.errstate(over="ignore", invalid="ignore"):
        radius = np.linalg.norm(states.positions, axis=1)
        speed = np.zeros(len(radius)) if states.velocities is None else np.linalg.norm(states.velocities, axis=1)
    numbers = states.positions if states.velocities is None else np.hstack([states.positions, states.velocities])
    return {
        "the time cannot be read. Write it like 2024-03-01T12:30:00": ~(np.abs(states.times) < 4e9),
        "a number is missing or cannot be read. Correct the line": ~np.isfinite(numbers).all(axis=1),
        "the position is not in orbit about Earth. Check its unit": ~(
            (radius > EARTH_POLAR_RADIUS) & (radius < _FARTHEST)
        ),
        "the velocity is not that of an orbit about Earth. Check its unit": ~(speed < _FASTEST),
    }


def sound(states: States, notes: list[str], *, forgiven: float = 0.0) -> States:
    """Without those that have no fix. Other faults are refused, unless they are under the part that is `forgiven`."""
    no_fix = np.asarray(~states.positions.any(axis=1))
    bad, causes = no_fix.copy(), {"its position is zero, as without a fix": no_fix}
    for cause, rows in faults(states).items():
        if (rows := rows & ~bad).sum() > forgiven * len(rows):
            raise InputError(f"{states.where}, line {states.lines[rows.argmax()]}: {cause}.")
        bad, causes[cause.partition(".")[0]] = bad | rows, rows
    for cause, rows in causes.items():
        if rows.any():
            more = f", as are {rows.sum() - 1} more" * bool(rows.sum() > 1)
            notes.append(f"{states.where}, line {states.lines[rows.argmax()]}: left out ({cause}){more}.")
    if bad.all():
        raise InputError(f"{states.where}: there is no usable state. Give the whole ephemeris.")
    return states.taken(~bad) if bad.any() else states


def off_gravity(states: States, frame: str) -> float | None:
    """In m/s², beyond what the states' scatter explains, if they are taken to be in that frame. None if unknown."""
    probe = states.probe().in_teme(frame)
    misfit = acceleration_misfit(probe.times, probe.positions)
    return None if misfit is None or misfit[1] > 0.2 else max(misfit[0] - 2 * misfit[1], 0.0)


def better_frame(states: States, frame: str) -> str | None:
    """ITRF for an inertial `frame`, or TEME for ITRF, if the states move as an orbit in that and not in `frame`."""
    other = "TEME" if frame == "ITRF" else "ITRF"
    own = off_gravity(states, frame)
    if own is None or own < _OFF_GRAVITY / 3:
        return None
    theirs = off_gravity(states, other)
    return other if theirs is not None and theirs < own / 5 else None


def implausibility(states: States) -> float:
    """-2 log likelihood of an orbit through the start of a probe in TEME, to compare readings of the same states."""
    from .pieces import orbit_through  # late, since SciPy is slow to load

    rate = 2 ** np.round(np.log2(np.median(mean_motions(states.positions))))  # the same for all readings
    stop = int(np.argmax(np.r_[np.diff(states.times) * rate > BRIDGED, True])) + 1
    stop = min(stop, max(8, int(np.searchsorted(states.times, states.times[0] + BRIDGED / rate))))
    part = states.taken(slice(0, stop, stop // 400 + 1))
    fit = orbit_through(part.times, part.positions, part.velocities) if part.times[-1] > part.times[0] else None
    return fit.cost + _PER_OUTLIER * fit.rejected.sum() if fit else np.inf


def frame_by_motion(states: States) -> str | None:
    """TEME for any inertial frame, ITRF, or None if the motion does not tell."""
    for frame, other in (("TEME", "ITRF"), ("ITRF", "TEME")):
        if better_frame(states, other):
            return frame
    costs = {frame: implausibility(states.probe().in_teme(frame)) for frame in ("TEME", "ITRF")}
    return min(costs, key=costs.__getitem__) if min(costs.values()) + DECISIVE < max(costs.values()) else None


def wrong_frame(states: States, frame: str) -> InputError:
    seen = "inertial" if frame == "ITRF" else "Earth-fixed"
    return InputError(
        f"{states.where}: the frame is given as {frame}, but the positions move as {seen} ones do. "
        "Name the right one with --orbit-frame."
    )


def velocities_fit(states: States, frame: str) -> bool:
    probe = states.probe().in_teme(frame)
    return probe.velocities is None or velocity_misfit(probe.times, probe.positions, probe.velocities) < _OFF_SPEED


def segments_of(
    states: States, frame: str, *, frozen: float | None = None, breaks: Sequence[float] = (), told: bool = False
) -> list[Segment]:
    """Cut at the `breaks`, and at each manoeuvre: two states with one time and one position, and other velocities.

    Unless the user has `told` the frame, it is refused if the motion shows another.
    """
    if not told and better_frame(states, frame):
        raise wrong_frame(states, frame)
    if not velocities_fit(states, frame):
        raise InputError(
            f"{states.where}: the velocities disagree with the positions. Check their unit and frame, and the times. "
            "In a table, --orbit-columns X,Y,Z reads the positions alone."
        )
    states = states.in_order().in_teme(frame, frozen)
    same = np.flatnonzero(np.diff(states.times) == 0)
    moved = np.linalg.norm(states.positions[same + 1] - states.positions[same], axis=1)
    if (apart := same[moved > _SAME_PLACE]).size:
        raise InputError(
            f"{states.where}, line {states.lines[apart[0] + 1]}: an earlier line has another state at this time. Keep "
            "one."
        )
    kicks = (
        np.zeros(len(same))
        if states.velocities is None
        else np.linalg.norm(states.velocities[same + 1] - states.velocities[same], axis=1)
    )
    cuts = {int(at) + 1: int(at) + 1 for at in same[kicks > np.where(moved < 1, 1e-3, 1 + 0.01 * moved)]}
    for time in breaks:  # the state at a break ends one segment and begins the next, unless it is given twice
        low, high = np.searchsorted(states.times, [time - 1e-4, time + 1e-4]).tolist()
        if low > 0 and high < len(states.times):
            cuts[high - (high - low > 1)] = high - (high > low)
    repeated = np.zeros(len(states.times), dtype=bool)
    repeated[same[(moved == 0) & (kicks == 0)] + 1], repeated[list(cuts.values())] = True, False
    found = []
    for (_, start), (stop, _) in pairwise([(0, 0), *sorted(cuts.items()), (len(states.times), 0)]):
        part = (
            states.taken(start + np.flatnonzero(~repeated[start:stop]))
            if repeated.any()
            else states.taken(slice(start, stop))
        )
        if len(part.times):
            first, last = utc_from("TAI", part.times[[0, -1]])
            found.append(Segment(part.where, part.times, part.positions, part.velocities, first, last))
    return found

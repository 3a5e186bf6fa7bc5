"""Orbits from tables of states: an OEM, or a CSV of positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..models.core.arrays import Array, evaluate
from ..models.core.constants import EARTH_MU, EARTH_POLAR_RADIUS, EARTH_RATE
from ..models.core.time import utc_text
from ..models.environment.orbit import coasted
from ..units import KILOMETRE, MINUTE
from .ccsds import Block, check_centre, time_system
from .celestial import FRAMES, frame_named, teme_from_frame, utc_from
from .clocks import Conventions, find_clock, read_clock
from .headers import column_named
from .sheets import Sheet, numbers, read_columns
from .written_dates import parse_time, written_dates

_FASTEST = 2e5  # m/s, as a far orbit seems from the turning Earth
_SLACK = 1e-3  # s, for ends that were rounded
_POINTS, _MOST_POINTS = 8, 16
_DATES_AT_ONCE = 50_000

# Angles of the orbit between two states, in radians
_FINE = 0.05  # the step of integration
_COARSE = 0.3  # beyond this a polynomial misses by metres
_GAP = 1.5  # and beyond this by any amount
_BRIDGED = 13.0  # two revolutions, up to which the motion is integrated
_NEAR_A_STATE = 60.0  # s


@dataclass(frozen=True)
class Segment:
    """States in TEME at rising dates, to be used from `first` to `last`."""

    dates: Array
    positions: Array
    velocities: Array | None
    first: float
    last: float
    points: int = _POINTS

    def states(self, dates: Array) -> Array:
        """Positions and velocities (2, n, 3), from a polynomial through the nearest states.

        It is Hermite's where there are velocities and the states are few. Otherwise it is Lagrange's,
        which does not suffer from velocities that disagree slightly with the positions, as those of SGP4 do.
        """
        count = min(self.points, len(self.dates))
        first = np.clip(np.searchsorted(self.dates, dates) - count // 2, 0, len(self.dates) - count)
        near = first + np.arange(count)[:, None]
        if self.velocities is not None and count < self.points:
            near = np.repeat(near, 2, axis=0)
        nodes, table = (self.dates[near] - dates)[..., None], self.positions[near]
        for order in range(1, len(near)):  # Newton's divided differences
            spans = nodes[order:] - nodes[:-order]
            table[order:] = (table[order:] - table[order - 1 : -1]) / np.where(spans == 0, 1, spans)
            if order == 1 and self.velocities is not None and len(near) > count:
                table[1::2] = self.velocities[near[1::2]]
        position, velocity = table[-1], np.zeros_like(table[-1])
        for node, coefficient in zip(nodes[-2::-1], table[-2::-1], strict=True):
            position, velocity = coefficient - node * position, position - node * velocity
        return np.array([position, velocity])

    def angles(self) -> Array:
        """About how far the spacecraft goes round between one state and the next, in radians."""
        return np.asarray(np.diff(self.dates) * np.sqrt(EARTH_MU / np.linalg.norm(self.positions[1:], axis=1) ** 3))

    def covers(self, dates: Array) -> NDArray[np.bool_]:
        """Whether each date is in the span of use, and not deep in a gap."""
        after = np.clip(np.searchsorted(self.dates, dates), 1, len(self.dates) - 1)
        near = np.minimum(dates - self.dates[after - 1], self.dates[after] - dates) <= _NEAR_A_STATE
        within = (dates >= self.first - _SLACK) & (dates <= self.last + _SLACK)
        return np.asarray(within & (near | (self.angles()[after - 1] < _GAP)))

    def bridged(self) -> "Segment":
        """With more states where they are far apart: the motion from both sides under zonal gravity, blended."""
        angles = self.angles()
        wide = np.flatnonzero((angles > _COARSE) & (angles < _BRIDGED))
        if self.velocities is None or not len(wide):
            return self
        states, count = np.hstack([self.positions, self.velocities]), int(np.ceil(angles[wide].max() / _FINE))
        spans = np.diff(self.dates)[wide]
        paths, steps = [states[[wide, wide + 1]]], np.array([spans, -spans])[..., None] / count
        for _ in range(count - 1):
            paths.append(evaluate(coasted, paths[-1], steps))
        forward, backward = np.array(paths[1:])[:, 0], np.array(paths[:0:-1])[:, 1]
        part = np.arange(1, count)[:, None] / count
        between = forward + (part**2 * (3 - 2 * part))[..., None] * (backward - forward)
        dates = np.r_[self.dates, (self.dates[wide] + part * spans).ravel()]
        order = np.argsort(dates)
        states = np.vstack([states, between.reshape(-1, 6)])[order]
        return replace(self, dates=dates[order], positions=states[:, :3], velocities=states[:, 3:])


@dataclass(frozen=True)
class Ephemeris:
    """Segments, never interpolated across their ends. Where they overlap, the later in the file is used."""

    name: str
    source: str
    segments: Sequence[Segment] = field(repr=False)
    inputs_sha256: Mapping[str, str] = field(repr=False)
    notes: tuple[str, ...] = ()

    def states(self, dates: ArrayLike) -> tuple[Array, Array]:
        flat = np.ravel(dates).astype(float)
        states, open_ = np.empty((2, len(flat), 3)), np.ones(len(flat), dtype=bool)
        for segment in reversed(self.segments):
            inside = np.flatnonzero(open_ & segment.covers(flat))
            open_[inside] = False
            for first in range(0, len(inside), _DATES_AT_ONCE):
                part = inside[first : first + _DATES_AT_ONCE]
                states[:, part] = segment.states(flat[part])
        if open_.any():
            spans = [" to ".join(utc_text([each.first, each.last])) for each in self.segments]
            date = flat[open_][0]
            in_gap = any(each.first < date < each.last for each in self.segments)
            cause = "its states have a gap there" if in_gap else f"it covers {', '.join(spans[:4])}"
            raise InputError(
                f"{self.source} has no orbit at {utc_text(date)[0]}: {cause}{' and more' * (len(spans) > 4)}. "
                "Give a fuller one, or cut the telemetry with --start and --end."
            )
        position, velocity = states.reshape(2, *np.shape(dates), 3)
        return position, velocity

    def warnings(self, first: float, last: float) -> list[str]:
        for segment in self.segments:
            coarse = (segment.dates[1:] > first) & (segment.dates[:-1] < last) & (segment.angles() > 2 * _COARSE)
            if coarse.any():
                return [
                    *self.notes,
                    f"{self.source} has states up to {np.diff(segment.dates)[coarse].max() / MINUTE:.0f} min apart, so "
                    "positions between them may be kilometres off. Export it with a step of a minute or two.",
                ]
        return list(self.notes)


def oem_orbit(blocks: Sequence[Block], source: str, hashes: Mapping[str, str]) -> Ephemeris:
    """The orbit of an OEM's segments."""
    if len(names := list(dict.fromkeys(block.get("OBJECT_NAME") for block in blocks))) > 1:
        raise InputError(f"{source} has the orbits of both {names[0]!r} and {names[1]!r}. Keep the segments of one.")
    notes = (f"{source} is in UT1, which is taken as UTC. They differ by up to 0.9 s.",)
    in_ut1 = any(time_system(block) == "UT1" for block in blocks)
    return Ephemeris(names[0], source, [_segment(block, source).bridged() for block in blocks], hashes, notes * in_ut1)


def table_orbit(sheet: Sheet, hashes: Mapping[str, str]) -> Ephemeris:
    """The orbit of a table with time, x_m, y_m, z_m in TEME, and perhaps vx_m_s, vy_m_s, vz_m_s. Or in km."""
    positions, velocities = _vector(sheet, "{axis}_{unit}"), _vector(sheet, "v{axis}_{unit}_s")
    if not positions:
        raise InputError(
            f"{sheet.where}: a table, but of no orbit. Give a TLE, an OMM, an OEM, or the columns time, x_m, y_m, z_m."
        )
    notes: list[str] = []
    clock, factors = find_clock(sheet, notes), positions | velocities
    frame = read_columns(sheet, [*clock.columns, *factors])
    dates = read_clock(sheet, frame, clock, Conventions(), notes)
    table = np.column_stack([numbers(frame[column], sheet) for column in factors])
    dates, states = _checked(dates, table, list(factors.values()), list(frame.index), sheet.where)
    segment = Segment(dates, states[:, :3], states[:, 3:] if velocities else None, dates[0], dates[-1])
    return Ephemeris("", sheet.where, [segment.bridged()], hashes, tuple(notes))


def _vector(sheet: Sheet, pattern: str) -> dict[int, float]:
    """Three columns, each with its factor to SI, or none."""
    for unit, factor in (("m", 1.0), ("km", KILOMETRE)):
        columns = [column_named(sheet, pattern.format(axis=axis, unit=unit)) for axis in "xyz"]
        if None not in columns:
            return {column: factor for column in columns if column is not None}
    return {}


def _segment(block: Block, source: str) -> Segment:
    check_centre(block)
    block.text("TIME_SYSTEM")
    system, frame = time_system(block), frame_named(block.text("REF_FRAME"))
    if frame is None:
        raise InputError(
            f"{block.where}: REF_FRAME is {block.get('REF_FRAME')!r}. Export it in one of {', '.join(FRAMES)}."
        )
    for line, cells in block.states:
        if len(cells) not in (7, 10):
            raise InputError(f"{source}, line {line}: a state is a time and 6 or 9 numbers. Correct the line.")
    lines = [line for line, _ in block.states]
    table = pd.DataFrame([cells[:7] for _, cells in block.states], index=lines, columns=range(7), dtype=str)
    states = table.iloc[:, 1:].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    dates, states = _checked(utc_from(system, written_dates(table[0], source)), states, [KILOMETRE], lines, source)

    def time_of(key: str, default: float) -> float:
        if not block.get(key):
            return default
        return float(utc_from(system, np.array([parse_time(block.get(key), f"{block.where}: {key}")]))[0])

    if block.get("REF_FRAME_EPOCH") and frame in ("TOD", "MOD", "TEME"):
        frozen = np.array([time_of("REF_FRAME_EPOCH", 0.0)])
        to_eme2000 = teme_from_frame("EME2000", frozen)[0].T @ teme_from_frame(frame, frozen)[0]
        matrices = teme_from_frame("EME2000", dates) @ to_eme2000
    else:
        matrices = teme_from_frame(frame, dates)
    positions, velocities = np.einsum("nij,nkj->kni", matrices, states.reshape(-1, 2, 3))
    if frame == "ITRF":
        velocities = velocities + np.cross([0, 0, EARTH_RATE], positions)
    first = max(dates[0], time_of("USEABLE_START_TIME", dates[0]))
    last = min(dates[-1], time_of("USEABLE_STOP_TIME", dates[-1]))
    degree = block.number("INTERPOLATION_DEGREE") if block.get("INTERPOLATION_DEGREE") else 0
    return Segment(dates, positions, velocities, first, last, int(np.clip(degree + 1, _POINTS, _MOST_POINTS)))


def _checked(dates: Array, table: Array, to_si: list[float], lines: Sequence[int], source: str) -> tuple[Array, Array]:
    """The states in SI and in order of time, each once."""
    with np.errstate(over="ignore"):
        states = table * to_si
        radius, speed = np.linalg.norm(states[:, :3], axis=1), np.linalg.norm(states[:, 3:], axis=1)
    _, first, stamp = np.unique(dates, return_index=True, return_inverse=True)
    for bad, cause in (
        (~np.isfinite(dates), "the time cannot be read. Write it like 2024-03-01T12:30:00"),
        (~np.isfinite(states).all(axis=1), "a number is missing or cannot be read. Correct the line"),
        ((radius < EARTH_POLAR_RADIUS) | (radius > 2e9), "the position is not in orbit about Earth. Check its unit"),
        (speed > _FASTEST, "the velocity is not that of an orbit about Earth. Check its unit"),
        ((states != states[first[stamp]]).any(axis=1), "an earlier line has another state at this time. Keep one"),
    ):
        if bad.any():
            raise InputError(f"{source}, line {lines[int(bad.argmax())]}: {cause}.")
    if len(first) < 2:
        raise InputError(f"{source}: a segment has fewer than two states. Give the whole ephemeris.")
    return dates[first], states[first]

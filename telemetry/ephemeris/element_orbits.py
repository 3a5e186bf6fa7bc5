"""Orbits by SGP4, from TLEs or from the same elements in an OMM."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from sgp4.api import WGS72, Satrec

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.time import seconds_since_j2000, utc_text
from ...units import DAY, MINUTE
from ..ccsds import Block, check_centre, time_system
from ..celestial import utc_from
from ..times.written_dates import parse_time
from ..tle import SGP4_DAYS_TO_J2000, STALE_AFTER, Tle, parse_tles, propagate


@dataclass(frozen=True)
class MeanElements:
    """SGP4's elements with all the digits that an OMM gives, in radians and minutes."""

    date: float
    drag: float
    eccentricity: float
    perigee: float
    inclination: float
    mean_anomaly: float
    mean_motion: float
    node: float

    def states(self, dates: ArrayLike) -> tuple[Array, Array]:
        record = Satrec()
        shape = self.eccentricity, self.perigee, self.inclination, self.mean_anomaly, self.mean_motion, self.node
        record.sgp4init(WGS72, "i", 0, self.date / DAY + SGP4_DAYS_TO_J2000, self.drag, 0.0, 0.0, *shape)
        return propagate(record, dates)


@dataclass(frozen=True)
class ElementOrbit:
    """A history of element sets, oldest first. Each date takes the set whose epoch is nearest."""

    name: str
    sets: Sequence[Tle | MeanElements] = field(repr=False)
    inputs_sha256: Mapping[str, str] = field(default_factory=dict, repr=False)
    read_as: tuple[str, ...] = ()

    def states(self, dates: ArrayLike) -> tuple[Array, Array]:
        flat, epochs = np.ravel(dates).astype(float), self._epochs()
        chosen = np.searchsorted((epochs[1:] + epochs[:-1]) / 2, flat)
        states = np.empty((2, len(flat), 3))
        for index in np.unique(chosen):
            states[:, chosen == index] = self.sets[index].states(flat[chosen == index])
        position, velocity = states.reshape(2, *np.shape(dates), 3)
        return position, velocity

    def warnings(self, first: float, last: float) -> list[str]:
        epochs = self._epochs()
        worst = np.clip([first, last, *(epochs[1:] + epochs[:-1]) / 2], first, last)
        following = np.searchsorted(epochs, worst)
        neighbours = epochs[np.clip([following - 1, following], 0, len(epochs) - 1)]
        age = np.abs(neighbours - worst).min(axis=0).max()
        if age <= STALE_AFTER.total_seconds():
            return []
        return [
            f"The nearest TLE or OMM is up to {age / DAY:.0f} days from the telemetry, so positions may be "
            "hundreds of kilometres off. Use elements from nearer that time."
        ]

    def _epochs(self) -> Array:
        return np.array([_date(each) for each in self.sets])


def tle_orbit(text: str, source: str) -> ElementOrbit:
    sets = parse_tles(text, source)
    return _orbit(sets[-1].name, sets, f"{source} (TLE)")


def omm_orbit(blocks: Sequence[Block], source: str) -> ElementOrbit:
    """The orbit of one satellite's OMMs, or of the TLEs that stand in their place, as SatNOGS serves them."""
    if (
        not any(block.get("MEAN_MOTION") for block in blocks)
        and (lines := [_tle_in(block) for block in blocks])
        and all(lines)
    ):
        return tle_orbit("\n".join(lines), source)
    satellites = list(dict.fromkeys(block.get("NORAD_CAT_ID") or block.get("OBJECT_NAME") for block in blocks))
    if len(satellites) > 1:
        raise InputError(
            f"{source} has the elements of {len(satellites)} satellites, such as {satellites[0]} and {satellites[1]}. "
            "Keep those of one."
        )
    return _orbit(blocks[0].get("OBJECT_NAME"), sorted(map(_elements, blocks), key=_date), f"{source} (OMM)")


def _tle_in(block: Block) -> str:
    lines = sorted(value for value in block.keys.values() if re.match(r"\s*[12] .{60}", value))
    names = [
        value
        for key, value in block.keys.items()
        if re.fullmatch(r"(?i)(tle_?|line_?|tle_line)0|(object_|sat)?name", key)
    ]
    return "\n".join([*names[:1], *lines]) if lines else block.get("tle") or block.get("TLE")


def _orbit(name: str, sets: Sequence[Tle | MeanElements], what: str) -> ElementOrbit:
    epochs = " to ".join(dict.fromkeys(utc_text(np.rint([_date(sets[0]), _date(sets[-1])]))))
    account = f"{what}: {len(sets)} element set{'s' * (len(sets) > 1)} of {epochs}, by SGP4; frame TEME"
    return ElementOrbit(name, sets, read_as=(account,))


def _date(elements: Tle | MeanElements) -> float:
    return seconds_since_j2000(elements.epoch) if isinstance(elements, Tle) else elements.date


def _elements(block: Block) -> MeanElements:
    check_centre(block)
    for key, allowed in (("MEAN_ELEMENT_THEORY", ("SGP4", "SGP/SGP4", "SDP4", "TLE")), ("REF_FRAME", ("TEME",))):
        if block.get(key, allowed[0]).upper() not in allowed:
            raise InputError(f"{block.where}: {key} is {block.get(key)!r}, not {allowed[0]}. Give a TLE or an OEM.")
    if block.get("EPHEMERIS_TYPE") == "4":
        raise InputError(f"{block.where}: EPHEMERIS_TYPE 4 is for SGP4-XP, not SGP4. Give a TLE or an OEM.")
    date = utc_from(time_system(block), np.array([parse_time(block.text("EPOCH"), f"{block.where}: EPOCH")]))
    eccentricity, revolutions = block.number("ECCENTRICITY"), block.number("MEAN_MOTION")
    if not (0 <= eccentricity < 1 and 0 < revolutions < 18):
        raise InputError(f"{block.where}: ECCENTRICITY and MEAN_MOTION (rev/day) give no orbit. Check them.")
    if not 0 <= block.number("INCLINATION") <= 180:
        raise InputError(f"{block.where}: INCLINATION is not from 0 to 180 degrees. Check it.")
    perigee, inclination, anomaly, node = (
        math.radians(block.number(key))
        for key in ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
    )
    motion = revolutions * math.tau / (DAY / MINUTE)
    return MeanElements(date[0], block.number("BSTAR"), eccentricity, perigee, inclination, anomaly, motion, node)

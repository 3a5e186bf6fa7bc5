"""Latitude, longitude and height as Earth-fixed positions, and which of their meanings the motion shows."""

from dataclasses import replace

import erfa
import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.constants import EARTH_POLAR_RADIUS, EARTH_RADIUS, IGRF_RADIUS
from .states import DECISIVE, States, implausibility

LATITUDES = ("geodetic", "geocentric")
# What the third number is, with a geocentric latitude
_SPHERES = {"radius": 0.0, "above 6371.2 km": IGRF_RADIUS, "above 6378.137 km": EARTH_RADIUS}
_OF_HEIGHTS = ("geodetic", "above the ellipsoid", "above 6371.2 km", "above 6378.137 km")
_OF_RADII = ("radius", "geodetic radius")
_THE_SAME = 1000.0  # m


def earth_fixed(places: Array, meaning: str) -> Array:
    """Positions (n, 3) from latitudes, longitudes and heights or radii (n, 3).

    The latitude is geodetic where the `meaning` says so. Else that says what the third number is.
    """
    latitude, longitude, height = places.T
    known = np.isfinite(longitude) & (np.abs(height) < 1e12) & (np.abs(latitude) <= np.pi / 2 + 1e-9)
    latitude, longitude, height = (np.where(known, each, 0.0) for each in (latitude, longitude, height))
    if meaning == "geodetic":
        positions = erfa.gd2gc(erfa.WGS84, longitude, latitude, height)
    elif meaning == "geodetic radius":
        trial = erfa.gd2gc(erfa.WGS84, longitude, latitude, height - EARTH_RADIUS)
        positions = erfa.gd2gc(
            erfa.WGS84, longitude, latitude, 2 * height - EARTH_RADIUS - np.linalg.norm(trial, axis=1)
        )
    elif meaning in _SPHERES:
        positions = erfa.s2p(longitude, latitude, _SPHERES[meaning] + height)
    else:
        surface = 1 / np.hypot(np.cos(latitude) / EARTH_RADIUS, np.sin(latitude) / EARTH_POLAR_RADIUS)
        positions = erfa.s2p(longitude, latitude, surface + height)
    no_fix = (latitude == 0) & (longitude == 0) & (height == 0)
    return np.where(known[:, None], np.where(no_fix[:, None], 0.0, positions), np.nan)


def in_words(meaning: str) -> str:
    if meaning.startswith("geodetic"):
        return "geodetic, on WGS 84" + ", with the radius" * ("radius" in meaning)
    return f"geocentric, with the {'height ' * (meaning != 'radius')}{meaning}"


def meaning_of(states: States, latitude: str, notes: list[str], *, is_radius: bool) -> str:
    """For `earth_fixed`, of states that hold its places. `latitude` is what the file or the user says, if anything."""
    probe = states.probe()
    readings = {each: earth_fixed(probe.positions, each) for each in (_OF_RADII if is_radius else _OF_HEIGHTS)}
    costs = {each: implausibility(replace(probe, positions=found).in_teme("ITRF")) for each, found in readings.items()}
    allowed = [each for each in costs if not latitude or each.startswith("geodetic") == (latitude == "geodetic")]
    least = min(costs[each] for each in allowed)
    best, *others = [each for each in allowed if not costs[each] > least + DECISIVE]
    apart = {each: np.linalg.norm(readings[each] - readings[best], axis=1).max() for each in costs}
    rivals = [each for each in others if apart[each] > _THE_SAME]
    if least == np.inf and len(probe.times) > 2 and not latitude:
        raise InputError(
            f"{states.where}: the places follow no orbit about Earth, with latitudes geodetic or geocentric. Check "
            "their units and times, and give the height's with --orbit-columns LAT,LON,HEIGHT:UNIT."
        )
    if rivals and best == "geodetic":
        raise InputError(
            f"{states.where}: the latitudes may be geodetic or geocentric, which are {max(apart.values()) / 1e3:.0f} "
            "km "
            "apart, and their motion does not show which. Give --orbit-frame geodetic, as for GNSS receivers and most "
            "tools, or geocentric."
        )
    if rivals:
        notes.append(
            f"{states.where} is taken to be {in_words(best)}. Its motion allows {in_words(rivals[0])} too, which is "
            f"{apart[rivals[0]] / 1e3:.0f} km from that."
        )
    if better := [each for each in costs if costs[each] + 3 * DECISIVE < least and apart[each] > _THE_SAME]:
        notes.append(
            f"{states.where} is read as {latitude}, as is stated, but its motion is that of "
            f"{in_words(min(better, key=costs.__getitem__))}. "
            "Check --orbit-frame."
        )
    return best

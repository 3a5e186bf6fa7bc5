"""Latitude, longitude and height as Earth-fixed positions, and which of their meanings the motion shows."""

from dataclasses import replace

import erfa
import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.core.constants import EARTH_POLAR_RADIUS, EARTH_RADIUS, IGRF_RADIUS
from .motion_checks import acceleration_misfit
from .states import States

LATITUDES = ("geodetic", "geocentric")
# What the third number is, with a geocentric latitude
_SPHERES = {"radius": 0.0, "above 6371.2 km": IGRF_RADIUS, "above 6378.137 km": EARTH_RADIUS}
_GEOCENTRIC = ("above the ellipsoid", "above 6371.2 km", "above 6378.137 km")
_CLEARLY = 2.5  # times smaller a misfit
_LEAST_MISFIT = 1e-3  # m/s², which gravity's other harmonics and the comparison itself may bring


def earth_fixed(places: Array, meaning: str) -> Array:
    """Positions (n, 3) from latitudes, longitudes and heights (n, 3).

    The `meaning` is geodetic, or else the latitude is geocentric and it says what the height is.
    """
    latitude, longitude, height = places.T
    known = np.isfinite(longitude) & np.isfinite(height) & (np.abs(latitude) <= np.pi / 2 + 1e-9)
    latitude, longitude, height = (np.where(known, each, 0.0) for each in (latitude, longitude, height))
    if meaning == "geodetic":
        positions = erfa.gd2gc(erfa.WGS84, longitude, latitude, height)
    elif meaning in _SPHERES:
        positions = erfa.s2p(longitude, latitude, _SPHERES[meaning] + height)
    else:
        surface = 1 / np.hypot(np.cos(latitude) / EARTH_RADIUS, np.sin(latitude) / EARTH_POLAR_RADIUS)
        positions = erfa.s2p(longitude, latitude, surface + height)
    no_fix = (latitude == 0) & (longitude == 0) & (height == 0)
    return np.where(known[:, None], np.where(no_fix[:, None], 0.0, positions), np.nan)


def meaning_of(states: States, latitude: str, notes: list[str]) -> str:
    """For `earth_fixed`, of states that hold its places. `latitude` is what the file or the user says, if anything."""
    if latitude == "geodetic":
        return latitude
    probe, misfits = states.probe(), {}
    for meaning in (*["geodetic"] * (not latitude), *_GEOCENTRIC):
        trial = replace(probe, positions=earth_fixed(probe.positions, meaning)).in_teme("ITRF")
        misfit = acceleration_misfit(trial.times, trial.positions)
        misfits[meaning] = max(misfit[0], misfit[1], _LEAST_MISFIT) if misfit else np.inf
    best = min(misfits, key=misfits.__getitem__)
    rivals = [meaning for meaning in misfits if meaning != best and not misfits[meaning] > _CLEARLY * misfits[best]]
    if not latitude and (misfits[best] > 0.03 or (rivals and "geodetic" in (best, *rivals))):
        raise InputError(
            f"{states.where}: the latitudes may be geodetic or geocentric, which are up to 21 km apart, and their "
            "motion "
            "does not show which. Give --orbit-frame geodetic, as for GNSS receivers and most tools, or geocentric."
        )
    if rivals or not np.isfinite(misfits[best]):
        best = next((meaning for meaning in _GEOCENTRIC if meaning in (best, *rivals)), best)
        notes.append(
            f"{states.where}: the heights are taken to be {best}. Above another surface they are up to 21 km off."
        )
    return best

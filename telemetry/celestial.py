"""The frames and time scales of other people's files, brought to TEME and UTC."""

import re
import warnings

import erfa
import numpy as np

from ..models.core.arrays import Array, evaluate
from ..models.core.frames import earth_fixed_from_inertial
from ..units import DAY

J2000_JULIAN_DATE = 2451545.0
FRAMES = ("TEME", "EME2000", "GCRF", "ICRF", "TOD", "MOD", "ITRF")
_ALIASES = {"J2000": "EME2000", "GCRS": "GCRF", "TDR": "ITRF", "GRC": "ITRF", "EFG": "ITRF", "GTOD": "ITRF"}
_ALIASES |= {"TEMEOFDATE": "TEME", "TOD_EARTH": "TOD", "MOD_EARTH": "MOD"}  # as in the SANA registry

# TDB stays within 2 ms of TT. UT1 stays within 0.9 s of UTC, and only a table of the IERS could say more.
_AHEAD_OF_TAI = {"TAI": 0.0, "TT": 32.184, "TDB": 32.184, "GPS": -19.0}
TIME_SYSTEMS = ("UTC", "UT1", *_AHEAD_OF_TAI)


def frame_named(name: str) -> str | None:
    """The one of FRAMES that a name such as ITRF-93 or ICRF3 stands for."""
    name = re.sub(r"^(ITRF|[IG]CRF)[-_ ]?\d+$", r"\1", name.upper())
    return name if name in FRAMES else _ALIASES.get(name)


def teme_from_frame(frame: str, dates: Array) -> Array:
    """Matrices (n, 3, 3) by the IAU 1976 and 1980 theories, which define TEME. Polar motion is ignored."""
    if frame == "TEME":
        return np.broadcast_to(np.eye(3), (len(dates), 3, 3))
    if frame == "ITRF":
        return evaluate(earth_fixed_from_inertial, dates[:, None]).reshape(-1, 3, 3).transpose(0, 2, 1)
    # These frames turn by 1e-11 rad/s, so UTC may stand in for TT, and one matrix serves ten seconds.
    steps, step_of = np.unique(np.rint(dates / 10), return_inverse=True)
    day = J2000_JULIAN_DATE, steps * 10 / DAY
    matrix = erfa.rz(erfa.eqeq94(*day), np.eye(3))
    if frame != "TOD":
        matrix = matrix @ (erfa.nutm80(*day) if frame == "MOD" else erfa.pnm80(*day))
    if frame in ("GCRF", "ICRF"):
        matrix = matrix @ erfa.bp00(J2000_JULIAN_DATE, 0.0)[0]
    return np.asarray(matrix[step_of])


def utc_from(system: str, dates: Array) -> Array:
    """Dates that were read off the clock of one of TIME_SYSTEMS, in UTC. NaN stays NaN."""
    if system not in _AHEAD_OF_TAI:
        return dates
    tai = dates - _AHEAD_OF_TAI[system]
    return tai - _leap_seconds(tai - _leap_seconds(tai))


def _leap_seconds(dates: Array) -> Array:
    days = np.clip(np.nan_to_num(dates) / DAY, -36525, 36525)
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):  # of years beyond its table
        return np.asarray(erfa.dat(*erfa.jd2cal(J2000_JULIAN_DATE, days)))

"""The frames and time scales of other people's files, brought to TEME and UTC."""

import re
import warnings

import erfa
import numpy as np
from numpy.typing import NDArray

from ..models.core.arrays import Array, evaluate
from ..models.core.frames import earth_fixed_from_inertial
from ..units import DAY

J2000_JULIAN_DATE = 2451545.0
FRAMES = ("TEME", "EME2000", "GCRF", "ICRF", "TOD", "MOD", "ITRF")
# By their letters and digits alone. They come from the SANA registry, STK, GMAT and SP3.
_FRAME_NAMES = {
    "TEME": "TEME(OFDATE)?|TRUEEQUATORMEANEQUINOX",
    "EME2000": "M?EME(J?2000|2K)|MEME|MEANOFJ?2000|J2000|J2K|(EARTH)?MJ2000(EQ)?|(ECI|GEI)(J?2000)|J2000ECI",
    "GCRF": r"GCR[FS]\d?",
    "ICRF": r"(EARTH)?ICR[FS]\d?",
    "TOD": "TOD(EARTH|EQ)?|EARTHTOD(EQ)?|TRUEOFDATE",
    "MOD": "MOD(EARTH|EQ)?|EARTHMOD(EQ)?|MEANOFDATE",
    "ITRF": r"ITR[FS]?\d*|I(G[SBC]|TR)\d\d|SLRF?\d+|DPOD\d*|ECEF|EC[FR]|FIXED(EARTH)?|EARTH(CENT(ER|R)ED)?(EARTH)?FIXED"
    "|WGS84|PZ90|PEF|TDR|GRC|EFG|GTOD|GEO",
}

# TDB stays within 2 ms of TT. UT1 stays within 0.9 s of UTC, and only a table of the IERS could say more.
_AHEAD_OF_TAI = {"TAI": 0.0, "TT": 32.184, "TDB": 32.184, "GPS": -19.0, "GAL": -19.0, "BDT": -33.0, "A1": 0.0343817}
TIME_SYSTEMS = ("UTC", "UT1", *_AHEAD_OF_TAI)


def frame_named(name: str) -> str | None:
    """The one of FRAMES that a name such as ITRF-93 or ICRF3 stands for."""
    letters = re.sub(r"[-_ .]", "", name.upper())
    return next((frame for frame, names in _FRAME_NAMES.items() if re.fullmatch(names, letters)), None)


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


def in_teme(q: Array, dates: Array, frame: str) -> Array:
    """Quaternions (n, 4) to one of the `FRAMES`, as those to TEME."""
    from scipy.spatial.transform import Rotation  # late, since it is slow to load

    if not len(q):
        return q
    turns = Rotation.from_matrix(teme_from_frame(frame, dates).copy()) * Rotation.from_quat(q, scalar_first=True)
    return np.asarray(turns.as_quat(scalar_first=True))


def utc_from(system: str, dates: Array) -> Array:
    """Dates that were read off the clock of one of TIME_SYSTEMS, in UTC. NaN stays NaN."""
    return utc_and_leaps(system, dates)[0]


def utc_and_leaps(system: str, dates: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The same, and which of them fall within a leap second. Those get the dates of the second after it."""
    if system not in _AHEAD_OF_TAI:
        return dates, np.zeros(len(dates), dtype=bool)
    tai = dates - _AHEAD_OF_TAI[system]
    ahead = tai_minus_utc(tai - tai_minus_utc(tai))
    return tai - ahead, tai_minus_utc(tai - ahead) > ahead + 0.5


def in_tai(dates: Array, leaps: NDArray[np.bool_] | bool = False, system: str = "UTC") -> Array:
    """Dates off the clock of one of TIME_SYSTEMS, in TAI. `leaps` marks those in UTC that fall within a leap second."""
    if system in _AHEAD_OF_TAI:
        dates, leaps = utc_and_leaps(system, dates)
    return np.asarray(dates + tai_minus_utc(dates) - leaps)


def tai_minus_utc(dates: Array) -> Array:
    """The leap seconds so far, at dates in UTC."""
    days = np.clip(np.floor(np.nan_to_num(dates) / DAY + 0.5), -36525, 36525)
    if not len(days):
        return days
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):  # of years beyond its table
        by_day = erfa.dat(*erfa.jd2cal(J2000_JULIAN_DATE, np.arange(days.min(), days.max() + 1)))
    return np.asarray(by_day[(days - days.min()).astype(int)])

"""SUCHAI-3's arcs, and their independent check: three coarse Sun cells, on the -x, -y and -z faces."""

import erfa
import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import attitwin

_OWN_NAMES = {"time": "timestamp", "mag": "mag_x,mag_y,mag_z:mG", "gyro": "acc_x,acc_y,acc_z:deg/s"}
_UNIX_AT_J2000 = 946728000


def suchai(folder, day, cells="", gyro=True, **options):
    """The reconstruction with the `cells` of these axes, and the median angle in degrees between the Sun by the
    attitude and by all three cells, where those on x and z are well lit.
    """
    table = pd.read_csv(file := folder / f"{day}.csv")
    renamed = "time" in table
    names = [f"sun_minus_{axis}" for axis in "xyz"] if renamed else ["sun3", "sun2", "sun4"]
    columns = ({} if renamed else _OWN_NAMES) | ({} if gyro else {"gyro": "none"})
    given = [f"{names['xyz'.index(axis)]}:-{axis}" for axis in cells]
    telemetry, orbit = (
        attitwin.read_telemetry(file, sun_cell=given, **columns),
        attitwin.read_orbit(folder / f"{day}.tle"),
    )
    result = attitwin.reconstruct(telemetry, orbit, **options)

    unix = (
        (pd.to_datetime(table["time"]) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        if renamed
        else table["timestamp"]
    )
    dates, light = unix.to_numpy(float) - _UNIX_AT_J2000, table[names].to_numpy(float)
    sun = -erfa.epv00(2451545, dates / 86400)[0]["p"] @ erfa.pnm80(2451545, dates[0] / 86400).T
    sun, position = sun / np.linalg.norm(sun, axis=1, keepdims=True), orbit.states(dates)[0]
    lit = (np.sum(position * sun, axis=1) > 0) | (np.linalg.norm(np.cross(position, sun), axis=1) > 6378137)
    lengths, motion = np.linalg.norm(light, axis=1), result.motion
    rows = lit & (light[:, [0, 2]].min(axis=1) > 120) & (lengths > 330) & np.isin(dates, motion.dates)
    q = motion.q_inertial_from_body[np.searchsorted(motion.dates, dates[rows])]
    cosines = -np.sum(Rotation.from_quat(q, scalar_first=True).apply(light[rows]) * sun[rows], axis=1) / lengths[rows]
    return result, float(np.degrees(np.median(np.arccos(cosines))))

"""Attitude out, as a CCSDS Attitude Ephemeris Message."""

import re
import unicodedata
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..models.core.time import utc_text
from .celestial import teme_from_frame


def write_aem(
    path: Path, dates: ArrayLike, q_inertial_from_body: ArrayLike, *, name: str = "", segments: ArrayLike = ()
) -> None:
    """Write quaternions (n, 4), body to TEME and scalar first, at rising dates (n,), as AEM 2.0 in KVN.

    The message is in EME2000, which every reader knows. Its quaternion turns the axes of frame A into those of
    frame B, so with the body as B it has the components of ours, and in version 2.0 the scalar comes last.
    A new segment begins at each row of `segments`, so that no reader interpolates from the row before.
    """
    from scipy.spatial.transform import Rotation

    seconds = np.ravel(dates).astype(float)
    teme_from_body = Rotation.from_quat(np.reshape(q_inertial_from_body, (-1, 4)), scalar_first=True)
    quaternions = (Rotation.from_matrix(teme_from_frame("EME2000", seconds)).inv() * teme_from_body).as_quat()
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0  # a reader that interpolates needs none
    quaternions[1:] *= np.cumprod(np.where(flips, -1, 1))[:, None]
    times = [time.removesuffix("Z") for time in utc_text(seconds)]
    head = [
        "CCSDS_AEM_VERS = 2.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ATTITWIN",
    ]
    frames = ["CENTER_NAME = EARTH", "REF_FRAME_A = EME2000", "REF_FRAME_B = SC_BODY_1", "TIME_SYSTEM = UTC"]
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for line in head)
        for rows in np.split(np.arange(len(times)), np.asarray(segments, int)):
            meta = [f"OBJECT_NAME = {_plain(name) or 'UNKNOWN'}", "OBJECT_ID = UNKNOWN", *frames]
            meta += [f"START_TIME = {times[rows[0]]}", f"STOP_TIME = {times[rows[-1]]}", "ATTITUDE_TYPE = QUATERNION"]
            file.writelines(f"{line}\n" for line in ("", "META_START", *meta, "META_STOP", "", "DATA_START"))
            for row, (x, y, z, w) in zip(rows, quaternions[rows], strict=True):
                file.write(f"{times[row]} {x:.15f} {y:.15f} {z:.15f} {w:.15f}\n")
            file.write("DATA_STOP\n")


def _plain(name: str) -> str:
    """One short line of ASCII, without the brackets and the equals sign that mean something in KVN."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^!-~]+", " ", re.sub(r"[\[\]=]", " ", letters))[:200].strip()

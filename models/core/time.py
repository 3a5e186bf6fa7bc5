"""Time. Models count UTC seconds from 2000-01-01T12:00:00, with every day 86400 s long."""

import math
from datetime import UTC, datetime

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...units import DAY
from .declaration import Model

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
DEFAULT_EPOCH = datetime(2025, 1, 1, tzinfo=UTC)

JULIAN_YEAR = 365.25 * DAY
JULIAN_CENTURY = 100 * JULIAN_YEAR


def seconds_since_j2000(time: datetime) -> float:
    """The value that a model's parameter `epoch` takes for a run that starts at `time`."""
    return (time - J2000).total_seconds()


def declare_date(m: Model) -> ca.SX:
    """Give the model the parameter `epoch`. Returns the model's time in seconds since J2000."""
    doc = "The date at time 0, in UTC seconds since 2000-01-01T12:00:00"
    return m.parameter("epoch", seconds_since_j2000(DEFAULT_EPOCH), unit="s", doc=doc) + m.time


def sidereal_angle(date: ca.SX) -> ca.SX:
    """Greenwich mean sidereal time (IAU 1982) as an angle, not wrapped. UTC stands in for UT1."""
    centuries = date / JULIAN_CENTURY
    seconds = 67310.54841 + date + centuries * (8640184.812866 + centuries * (0.093104 - 6.2e-6 * centuries))
    return 2 * math.pi / DAY * seconds


def utc_text(dates: ArrayLike) -> list[str]:
    """Dates as ISO 8601, to the microsecond, all with as few decimals as the finest of them needs."""
    stamps = np.datetime64("2000-01-01T12:00:00", "us") + np.rint(np.ravel(dates) * 1e6).astype("timedelta64[us]")
    exact = (coarse for unit in ("s", "ms", "us") if ((coarse := stamps.astype(f"datetime64[{unit}]")) == stamps).all())
    return list(np.datetime_as_string(next(exact), timezone="UTC").tolist())

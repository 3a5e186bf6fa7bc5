"""The field that a perfect magnetometer would have met along an orbit."""

from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..fmus.native import compiled
from ..models.core.arrays import Array
from ..models.environment.geomagnetism import HIGHEST_DEGREE, Equation, check_dates, field_along
from ..telemetry.records import Orbit

_WORTH_COMPILING = 50_000  # rows; fewer are done before a compiler would be


def igrf_along(orbit: Orbit, dates: ArrayLike) -> Array:
    """IGRF-14 in TEME (n, 3), in T, where the spacecraft was at the dates (n,)."""
    check_dates(dates)
    return igrf_at(orbit.states(dates)[0], dates)


def igrf_at(positions_inertial: ArrayLike, dates: ArrayLike, degree: int = HIGHEST_DEGREE) -> Array:
    """IGRF-14 in TEME (..., 3), in T, at positions (..., 3) and their dates (...). Long series run as machine code."""
    if np.size(positions_inertial) < 3 * _WORTH_COMPILING:
        return field_along(positions_inertial, dates, degree)
    return field_along(positions_inertial, dates, degree, prepare=_machine_code)


@cache
def _machine_code(equation: Equation) -> Equation:
    position, date = ca.SX.sym("position", 3), ca.SX.sym("date")
    function = ca.Function("igrf_field_inertial", [position, date], [equation(position, date)])
    (native,) = compiled("igrf", [function])
    return lambda position, date: native(position, date)

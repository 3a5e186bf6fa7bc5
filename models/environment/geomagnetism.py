"""The Earth's main magnetic field, IGRF-14. A *date* is in seconds since J2000."""

import math
from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...units import DAY, NANOTESLA
from ..core.arrays import Array, evaluate
from ..core.constants import IGRF_RADIUS
from ..core.declaration import Model, library_model
from ..core.frames import earth_fixed_from_inertial
from ..core.time import JULIAN_YEAR, declare_date

Equation = Callable[[ca.SX, ca.SX], ca.SX]

HIGHEST_DEGREE = 13
FIRST_YEAR, LAST_FORECAST_YEAR, LAST_YEAR = 1900, 2030, 2035  # the forecast's trend is carried on to the last

_INTERVAL_YEARS = 5
_FIRST_DATE = (FIRST_YEAR - 2000) * JULIAN_YEAR
_LAST_DATE = (LAST_YEAR - 2000) * JULIAN_YEAR + DAY  # so that the calendar's New Year lies inside
_OUT_OF_RANGE = f"the date is outside the years {FIRST_YEAR} to {LAST_YEAR} of IGRF-14"


@library_model
def magnetic_field(degree: int = HIGHEST_DEGREE) -> Model:
    """The Earth's main field, IGRF-14, up to a degree of 1 (the tilted dipole) to 13.

    B = -grad V, with V = a Σ (a/r)ⁿ⁺¹ (g cos(m lon) + h sin(m lon)) Pₙₘ(sin lat) and a = 6371.2 km. The sum is
    evaluated in Cartesian coordinates, so it holds at the poles. The coefficients g and h are linear in time
    between the epochs, five years apart, and all are inside the FMU. From 2025 they follow the forecast, which
    is meant for use until 2030. A date before 1900 or after 2035 stops the run.

    The Earth turns by mean sidereal time, with UTC for UT1. The fields of the crust, the ionosphere and the
    magnetosphere are left out.
    """
    m = Model("magnetic_field", f"The Earth's magnetic field, IGRF-14 to degree {degree}")
    date = declare_date(m)
    position = m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="Position")
    row = m.lookup(_table(degree), _intervals(date))
    field = field_inertial(position, date, _interpolated(row, date))
    m.output("field_inertial", field, unit="T", frame="inertial", doc="Magnetic field")
    m.require(ca.vertcat(date >= _FIRST_DATE, date <= _LAST_DATE), _OUT_OF_RANGE)
    return m


def field_inertial(position_inertial: ca.SX, date: ca.SX, coefficients: ca.SX) -> ca.SX:
    """The field in TEME, from coefficients as `gauss_coefficients` gives them."""
    to_earth = earth_fixed_from_inertial(date)
    return to_earth.T @ field_earth_fixed(to_earth @ position_inertial, coefficients)


def field_earth_fixed(position_earth_fixed: ca.SX, coefficients: ca.SX) -> ca.SX:
    """The field in Earth-fixed axes. The number of coefficients sets the degree."""
    point = ca.SX.sym("point", 3)
    gradient = ca.gradient(_potential(point, ca.SX(coefficients)), point)
    return -ca.substitute(gradient, point, ca.SX(position_earth_fixed) * (1 / IGRF_RADIUS))


def gauss_coefficients(date: float, degree: int = HIGHEST_DEGREE) -> Array:
    """The Schmidt-normalised coefficients at a date, in T, in the order g10, g11, h11, g20, g21, h21, ..."""
    return evaluate(_interpolated, _table(degree)[_rows_at(np.asarray(date))], date)


def field_along(
    positions_inertial: ArrayLike,
    dates: ArrayLike,
    degree: int = HIGHEST_DEGREE,
    *,
    prepare: Callable[[Equation], Equation] = lambda equation: equation,
) -> Array:
    """The field in TEME (..., 3), in T, at positions (..., 3) and their dates (...).

    `prepare` may put a quicker form, such as machine code, in the place of the equation of position and date.
    """
    positions, times = np.broadcast_arrays(np.asarray(positions_inertial, float), np.asarray(dates, float)[..., None])
    rows, field = _rows_at(times[..., 0]), np.empty(positions.shape)
    for row in np.unique(rows):
        chosen = rows == row
        equation = prepare(_field_in_interval(int(row), degree))
        field[chosen] = evaluate(equation, positions[chosen], times[chosen][:, :1])
    return field


def check_dates(dates: ArrayLike) -> None:
    """Refuse dates that the IGRF does not cover."""
    if not np.all(np.greater_equal(dates, _FIRST_DATE) & np.less_equal(dates, _LAST_DATE)):
        raise InputError(f"{_OUT_OF_RANGE}, the model of the magnetic field. Give a date within them.")


def _potential(point: ca.SX, coefficients: ca.SX) -> ca.SX:
    """V / a at a point in units of a.

    Each term is a polynomial in the point's mirror image in the sphere, times a / r: the real or imaginary
    part of (x + iy)ᵐ, times a factor that follows from Legendre's recursion in n.
    """
    degree = math.isqrt(coefficients.numel())
    squared = 1 / ca.sumsqr(point)
    x, y, z = ca.vertsplit(point * squared)
    total, real, imaginary, sectoral = 0, 1, 0, 1.0
    for m in range(degree + 1):
        lower, legendre, with_g, with_h = 0.0, sectoral, 0, 0
        for n in range(max(m, 1), degree + 1):
            if n > m:
                scale = math.sqrt(n**2 - m**2)
                rising, falling = (2 * n - 1) / scale, math.sqrt((n - 1) ** 2 - m**2) / scale
                lower, legendre = legendre, rising * z * legendre - falling * squared * lower
            g_at = n**2 - 1 + max(2 * m - 1, 0)
            with_g += coefficients[g_at] * legendre
            with_h += coefficients[g_at + 1] * legendre if m else 0
        total += with_g * real + with_h * imaginary
        real, imaginary = x * real - y * imaginary, x * imaginary + y * real
        sectoral *= math.sqrt((2 * m + 1) / (2 * m + 2)) if m else 1
    return ca.sqrt(squared) * total


@cache
def _table(degree: int) -> Array:
    """A row per interval: its first date, the coefficients then, and their rates."""
    from pyIGRF14.loadCoeffs import get_coeffs  # late, since it reads its file on import

    if not 1 <= degree <= HIGHEST_DEGREE:
        raise InputError(f"IGRF-14 has no degree {degree}. Give 1 to {HIGHEST_DEGREE}.")
    years = np.arange(FIRST_YEAR, LAST_FORECAST_YEAR + 1, _INTERVAL_YEARS)
    values = np.zeros((len(years), degree * (degree + 2)))
    for row, year in zip(values, years, strict=True):
        g, h = get_coeffs(float(year))  # to degree 10 in the early years; h is None at order 0
        pairs = (pair for n in range(1, min(len(g), degree + 1)) for pair in zip(g[n], h[n], strict=True))
        listed = [NANOTESLA * value for pair in pairs for value in pair if value is not None]
        row[: len(listed)] = listed
    dates = (years - 2000) * JULIAN_YEAR
    return np.column_stack([dates[:-1], values[:-1], np.diff(values, axis=0) / np.diff(dates)[:, None]])


def _intervals(date: ca.SX) -> ca.SX:
    return (date - _FIRST_DATE) / (_INTERVAL_YEARS * JULIAN_YEAR)


def _rows_at(dates: Array) -> np.typing.NDArray[np.intp]:
    check_dates(dates)
    return np.asarray(np.searchsorted(_table(1)[:, 0], dates, side="right") - 1)


def _interpolated(row: ca.SX, date: ca.SX) -> ca.SX:
    values, rates = ca.vertsplit_n(row[1:], 2)
    return values + (date - row[0]) * rates


@cache
def _field_in_interval(row: int, degree: int) -> Equation:
    """The field with one interval's coefficients built in, so that they are not copied for each point."""
    return lambda position, date: field_inertial(position, date, _interpolated(ca.SX(_table(degree)[row]), date))

"""The atmosphere."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...units import KILOMETRE
from ..core.arrays import Array
from ..core.declaration import Model, library_model
from ..core.frames import earth_fixed_from_inertial
from ..core.time import J2000

MODERATE_F107, MODERATE_AP = 150.0, 15.0


@library_model
def constant_atmosphere() -> Model:
    """An atmosphere whose density is the same at every place and time."""
    m = Model("constant_atmosphere", "An atmosphere of constant density")
    density = m.parameter("constant_density", 0, unit="kg/m3", doc="The density to give", minimum=0)
    m.output("density", density, unit="kg/m3", doc="Density of the atmosphere")
    return m


def position_earth_fixed(position_inertial: ca.SX, date: ca.SX) -> ca.SX:
    """The position as `msis_density` takes it, at a date in seconds since J2000."""
    return earth_fixed_from_inertial(date) @ position_inertial


def msis_density(positions_earth_fixed: ArrayLike, dates: ArrayLike, f107: float, f107_mean: float, ap: float) -> Array:
    """NRLMSISE-00's density for drag (n,), in kg/m³, at positions (n, 3) and dates (n,) in seconds since J2000."""
    import erfa  # both late, since few runs need them
    import pymsis

    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, np.atleast_2d(np.asarray(positions_earth_fixed, float)))
    times = np.datetime64(J2000.replace(tzinfo=None)) + (np.atleast_1d(dates) * 1e6).astype("timedelta64[us]")
    each = np.ones(len(times))
    place = np.degrees(longitude), np.degrees(latitude), np.maximum(height, 0) / KILOMETRE
    # Without all three indices, pymsis would download them.
    air = pymsis.calculate(times, *place, f107 * each, f107_mean * each, np.full((len(times), 7), ap), version=0)
    return np.asarray(air[..., pymsis.Variable.MASS_DENSITY], dtype=float).reshape(len(times))

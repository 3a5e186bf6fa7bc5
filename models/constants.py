"""Physical constants, in SI units."""

EARTH_MU = 3.986004418e14  # m³/s², WGS 84
EARTH_RADIUS = 6378137.0  # m, equatorial, WGS 84
EARTH_FLATTENING = 1 / 298.257223563  # WGS 84
EARTH_RATE = 7.292115146706979e-5  # rad/s, one turn per sidereal day

EARTH_POLAR_RADIUS = EARTH_RADIUS * (1 - EARTH_FLATTENING)

"""Physical constants, in SI units."""

EARTH_MU = 3.986004418e14  # m³/s², WGS 84
EARTH_RADIUS = 6378137.0  # m, equatorial, WGS 84
EARTH_FLATTENING = 1 / 298.257223563  # WGS 84
EARTH_RATE = 7.292115146706979e-5  # rad/s, one revolution per sidereal day
EARTH_ZONALS = (1.08262668e-3, -2.53265649e-6, -1.61962159e-6, -2.27296083e-7, 5.40681239e-7)  # J2 to J6, EGM96

EARTH_POLAR_RADIUS = EARTH_RADIUS * (1 - EARTH_FLATTENING)

IGRF_RADIUS = 6371200.0  # m, the sphere that the IGRF's coefficients refer to

ASTRONOMICAL_UNIT = 149597870700.0  # m, IAU 2012
SUN_RADIUS = 6.957e8  # m, IAU 2015

ZERO, IDENTITY = (0, 0, 0), (1, 0, 0, 0)  # the vector, and the quaternion of no rotation
UNLIMITED = 1e30  # a limit that is never reached

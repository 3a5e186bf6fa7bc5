"""The Sun, and the Earth's shadow. A *date* is in seconds since J2000."""

import math

import casadi as ca

from ...units import DEGREE
from ..core.constants import ASTRONOMICAL_UNIT, EARTH_RADIUS, SUN_RADIUS
from ..core.declaration import Model, library_model
from ..core.rotations import unit
from ..core.time import JULIAN_CENTURY, declare_date


@library_model
def sun() -> Model:
    """The direction of the Sun from the spacecraft, and how much of its disc the Earth leaves visible.

    The Sun moves on a Kepler ellipse whose mean elements drift with time, and is displaced by the annual
    aberration. Nutation and the pull of the Moon and planets are left out, which keeps the direction within
    0.02° from 1950 to 2050.

    `sunlit` is the share of the Sun's disc, evenly bright, that the Earth's disc does not cover: 0 in the
    umbra, 1 in full sunlight. The Earth is a sphere of the equatorial radius with no atmosphere. The Moon
    casts no shadow.
    """
    m = Model("sun", "Direction of the Sun, and the Earth's shadow")
    date = declare_date(m)
    position = m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="Position")
    to_sun = sun_position(date) - position
    m.output("sun_inertial", unit(to_sun), frame="inertial", doc="Unit vector from the spacecraft to the Sun")
    m.output("sunlit", sunlit_fraction(position, to_sun), doc="Visible share of the Sun's disc, 0 to 1")
    return m


def sun_position(date: ca.SX) -> ca.SX:
    """The Sun's apparent position from the centre of the Earth, in TEME."""
    centuries = date / JULIAN_CENTURY
    mean_longitude = (280.46646 + 36000.76983 * centuries) * DEGREE
    anomaly = (357.52911 + 35999.05029 * centuries) * DEGREE
    eccentricity = 0.016708634 - 4.2037e-5 * centuries
    obliquity = (23.439291 - 0.0130042 * centuries) * DEGREE
    aberration = 0.00569 * DEGREE

    sin, cos = ca.sin(anomaly), ca.cos(anomaly)  # both series end at the square of the eccentricity
    longitude = mean_longitude + eccentricity * sin * (2 + 2.5 * eccentricity * cos) - aberration
    distance = ASTRONOMICAL_UNIT * (1 - eccentricity * cos + (eccentricity * sin) ** 2)
    across = ca.sin(longitude)
    return distance * ca.vertcat(ca.cos(longitude), across * ca.cos(obliquity), across * ca.sin(obliquity))


def sunlit_fraction(position: ca.SX, to_sun: ca.SX) -> ca.SX:
    """The share of the Sun's disc that is seen past the Earth. `to_sun` runs from the spacecraft to the Sun."""
    sun_radius = SUN_RADIUS / ca.norm_2(to_sun)  # all lengths here are angles on the sky
    earth_radius = ca.asin(ca.fmin(1, EARTH_RADIUS / ca.norm_2(position)))
    apart = ca.fmax(1e-9, ca.atan2(ca.norm_2(ca.cross(position, to_sun)), -ca.dot(position, to_sun)))
    # The discs' common chord. Where their rims do not cross it has no length, and the sectors are empty or whole.
    to_chord = (apart**2 + sun_radius**2 - earth_radius**2) / (2 * apart)
    half_chord = ca.sqrt(ca.fmax(0, sun_radius**2 - to_chord**2))
    beyond_sector = earth_radius**2 * ca.atan2(half_chord, apart - to_chord) - apart * half_chord
    hidden = (ca.atan2(half_chord, to_chord) + beyond_sector / sun_radius**2) / math.pi
    return ca.fmin(1, ca.fmax(0, 1 - hidden))

"""Coarse Sun sensing by six cosine cells."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..core.declaration import Model, library_model
from ..core.rotations import unit
from .device import digitised, true_reading
from .measurement import Surroundings, VectorMeasurement
from .sun_sensor import SUN_VECTOR


def cell_light(cosine: ca.SX, rounding: float = 0.0) -> ca.SX:
    """The share of full light on a flat cell, whose normal makes this cosine with the source.

    The corner at zero is `rounding` wide, as for a source of some size.
    """
    return (cosine + ca.sqrt(cosine**2 + rounding**2)) / 2 if rounding else ca.fmax(cosine, 0)


def face_cosines(sun_sensor: ca.SX) -> ca.SX:
    """The share of full sunlight on the faces +x, -x, +y, -y, +z and -z."""
    return cell_light(ca.vec(ca.horzcat(sun_sensor, -sun_sensor).T))


def sun_from_light(light: ca.SX) -> ca.SX:
    """The Sun's direction from the light on six faces. Its length is about one in sunlight."""
    return light[0::2] - light[1::2]


class _Faces(VectorMeasurement):
    def declare_input(self, m: Model) -> ca.SX:
        return sun_from_light(m.input(self.port, np.zeros(6), doc=self.doc))


SUN_ON_FACES = replace(
    _Faces(**vars(SUN_VECTOR)), port="light", doc="Measured share of full sunlight on +x, -x, +y, -y, +z and -z"
)


@library_model
def light_sensors() -> Model:
    """A light sensor on each of the faces +x, -x, +y, -y, +z and -z of the sensor's axes. Each reads

        (1 + scale_error) · sunlit · max(cos a, 0) + bias + noise,

    as a share of full sunlight, where a is the Sun's angle from the face's normal. The reading is rounded to
    `resolution` and held within `range`. The differences of opposite faces give the Sun's direction, and the reading
    is valid while that vector is longer than 0.5. Light from the Earth and shadows of the spacecraft are left out.
    """
    m = Model("light_sensors", "Six cosine light sensors, one on each face")
    around = Surroundings(m)
    sun = unit(true_reading(m, SUN_ON_FACES, around))
    scale_error = m.parameter("scale_error", np.zeros(6), doc="Relative error of each face's gain")
    bias = m.parameter("bias", np.zeros(6), doc="Each face's reading in the dark")

    light, in_range = digitised(m, (1 + scale_error) * around.sunlit * face_cosines(sun) + bias, "1")
    lit = ca.sumsqr(sun_from_light(light)) > 0.5**2
    m.output(SUN_ON_FACES.port, light, doc=SUN_ON_FACES.doc)
    m.output("valid", ca.logic_and(lit, in_range), doc="1 while the faces show the Sun and none is beyond the range")
    return m

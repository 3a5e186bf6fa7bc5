"""The true pointing error."""

import casadi as ca

from ..core.declaration import Model, library_model
from ..core.rotations import rotate, rotate_back, unit, vector_from_quaternion
from ..onboard.guidance import declare_targets
from ..sensors.device import true_attitude
from ..sensors.measurement import Surroundings


@library_model
def true_pointing(targets: int = 1, sun: bool = True) -> Model:
    """The error of the true attitude from the present one of the `targets`, at the true orbit and Sun.

    For a target that points one axis, it is that axis's angle from the Sun. Nothing on board reads it.
    """
    m = Model("true_pointing", "The true error from the true target")
    around, attitude = Surroundings(m), unit(true_attitude(m))
    target = declare_targets(m, targets, sun, around.position, around.velocity)
    error = vector_from_quaternion(target.error(attitude, unit(rotate_back(attitude, around.sun)) if sun else None))
    m.output("error", ca.norm_2(error), unit="rad", doc="Angle from the target")
    m.output("error_body", error, unit="rad", frame="body", doc="Rotation vector from the target to the attitude")
    doc = "The same in axes that do not spin with the body: the target's, or for the Sun the inertial ones"
    m.output("error_target", ca.if_else(target.faces_the_sun, rotate(attitude, error), error), unit="rad", doc=doc)
    return m

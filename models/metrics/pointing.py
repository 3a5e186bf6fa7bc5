"""The true pointing error."""

import casadi as ca

from ..core.declaration import Model, library_model
from ..core.rotations import rotate, rotate_back, rotation_between, unit, vector_from_quaternion
from ..environment.directions import direction_inertial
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
    return _with_outputs(m, error, ca.if_else(target.faces_the_sun, rotate(attitude, error), error))


@library_model
def true_axis_pointing(sun: bool = True) -> Model:
    """The angle of one body axis from a direction, by the true attitude. Only with `sun` can that be the Sun's."""
    m = Model("true_axis_pointing", "The true error of one axis from its direction")
    around, attitude = Surroundings(m), unit(true_attitude(m))
    kind = m.parameter("kind", 0, doc="0 the inertial vector, 1 that in the orbital frame, 2 Sun, 3 nadir, 4 velocity")
    vector = m.parameter("vector", [1, 0, 0], doc="The direction, for the kinds 0 and 1")
    axis = m.parameter("axis", [0, 0, 1], frame="body", doc="The axis that is pointed")
    direction = direction_inertial(kind, vector, around.position, around.velocity, around.sun if sun else vector)
    error = vector_from_quaternion(rotation_between(rotate_back(attitude, direction), unit(axis)))
    return _with_outputs(m, error, rotate(attitude, error))


def _with_outputs(m: Model, error: ca.SX, despun: ca.SX) -> Model:
    m.output("error", ca.norm_2(error), unit="rad", doc="Angle from the target")
    m.output("error_body", error, unit="rad", frame="body", doc="Rotation vector from the target to the attitude")
    doc = "The same in axes that do not spin with the body: the target's, or for one axis the inertial ones"
    m.output("error_target", despun, unit="rad", doc=doc)
    return m

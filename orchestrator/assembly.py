"""From a scenario's settings to components and links."""

from dataclasses import replace

import numpy as np

from ..fmus.sources import DeclaredSource
from ..models.actuators import torque_actuator
from ..models.plants import rigid_body
from ..models.programs import torque_program
from .settings.base import LARGEST
from .settings.reorient import AXES, Reorient
from .settings.scenario import Settings
from .system import Component, Link, Signal, System

PLANT, PROGRAM, ACTUATOR = "plant", "program", "actuator"

ATTITUDE = Signal(PLANT, "q_inertial_from_body")
RATE = Signal(PLANT, "rate_body")
POSITION = Signal(PLANT, "position_inertial")
VELOCITY = Signal(PLANT, "velocity_inertial")
COMMAND = Signal(PROGRAM, "command_body")
TORQUE = Signal(ACTUATOR, "torque_body")


def assemble(settings: Settings) -> System:
    """The scenario's system. A torque program in it plays zero until a plan is loaded."""
    components = [replace(Component.of(PLANT, DeclaredSource(rigid_body()), plant_values(settings)), delayed=True)]
    links = []
    if settings.reorient:
        components += _open_loop(settings.reorient, settings.duration_s)
        links += [Link(COMMAND, Signal(ACTUATOR, "command_body")), Link(TORQUE, Signal(PLANT, "torque_body"))]
    return System({component.name: component for component in components}, links)


def plant_values(settings: Settings) -> dict[str, object]:
    """The plant's parameters and constant inputs."""
    position, velocity = settings.orbit.state()
    q, rate = settings.initial.inertial(position, velocity)
    values: dict[str, object] = {
        "inertia": settings.spacecraft.inertia_kg_m2,
        "gravity_gradient_on": "gravity_gradient" in settings.acting_torques,
        "aerodynamic_on": "aerodynamic" in settings.acting_torques,
        "q_inertial_from_body_start": q,
        "rate_body_start": rate,
        "position_inertial_start": position,
        "velocity_inertial_start": velocity,
    }
    if drag := settings.spacecraft.drag:
        values |= {
            "drag_area": drag.area_m2,
            "drag_coefficient": drag.coefficient,
            "centre_of_pressure": drag.centre_of_pressure_m,
        }
    if atmosphere := settings.atmosphere:
        values |= {"density": atmosphere.density_kg_m3, "corotating": atmosphere.corotating}
    return values


def _open_loop(reorient: Reorient, duration_s: float) -> list[Component]:
    limits = {"max_torque": reorient.max_torque_Nm or np.full(3, LARGEST), "failed": np.isin(AXES, reorient.failed)}
    return [
        Component.of(PROGRAM, DeclaredSource(torque_program(reorient.harmonics)), {"duration": duration_s}),
        Component.of(ACTUATOR, DeclaredSource(torque_actuator()), limits),
    ]

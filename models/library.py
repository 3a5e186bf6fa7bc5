"""The models that ship with attitwin, by name."""

from collections.abc import Callable

from ..errors import InputError, suggestion
from . import (
    actuators,
    antenna,
    atmosphere,
    controllers,
    estimators,
    geomagnetism,
    knowledge,
    magnetic_navigation,
    plants,
    programs,
    safe_mode,
    sensors,
    signals,
    solar_arrays,
    spin,
    sunlight,
)
from .declaration import Model
from .twin import digital_twin

_DECLARATIONS: tuple[Callable[..., Model], ...] = (
    plants.rigid_body,
    plants.flexible_body,
    plants.orbit,
    geomagnetism.magnetic_field,
    sunlight.sun,
    atmosphere.constant_atmosphere,
    sensors.magnetometer,
    sensors.gyro,
    sensors.sun_sensor,
    sensors.light_sensors,
    sensors.gnss,
    sensors.gnss_visibility,
    actuators.torque_actuator,
    actuators.magnetorquers,
    actuators.reaction_wheels,
    actuators.coil_torque,
    actuators.wheel_momentum,
    actuators.wheel_reaction,
    controllers.bdot_controller,
    controllers.pointing_controller,
    magnetic_navigation.harmonic_navigator,
    estimators.attitude_filter,
    estimators.orbit_from_fixes,
    estimators.command_integrals,
    antenna.antenna_axis,
    knowledge.knowledge_error,
    programs.torque_program,
    programs.dipole_program,
    programs.piecewise_torque_program,
    programs.piecewise_dipole_program,
    programs.friction_feedforward,
    signals.adder,
    signals.fault,
    spin.averaged_spin,
    spin.damped_torque,
    safe_mode.safe_mode_controller,
    safe_mode.safe_mode_error,
    solar_arrays.solar_array,
    digital_twin,
)
LIBRARY = {declare.__name__: declare for declare in _DECLARATIONS}


def library_function(name: str) -> Callable[..., Model]:
    """The function that declares the model of that name. Its arguments, all optional, set the model's sizes."""
    if name not in LIBRARY:
        raise InputError(f"There is no model {name!r}. {suggestion(name, LIBRARY)}")
    return LIBRARY[name]

"""The names by which the standard wiring knows components and signals."""

from collections.abc import Collection

from ..cosimulation.system import Link, Signal

PLANT, ORBIT, FIELD, SUN, ATMOSPHERE, EPHEMERIS = "plant", "orbit", "field", "sun", "atmosphere", "ephemeris"
CONTROLLER, PROGRAM, ACTUATOR = "controller", "program", "actuator"
DIPOLE_PROGRAM = "program_of_coils"  # beside another actuator's
ESTIMATOR, KNOWLEDGE, POINTING = "estimator", "knowledge", "pointing"
REFERENCE_ORBIT, REFERENCE_FIELD, REFERENCE_SUN = "estimator_orbit", "estimator_field", "estimator_sun"
RESERVED = (PLANT, ORBIT, FIELD, SUN, ATMOSPHERE, EPHEMERIS, CONTROLLER, PROGRAM, ACTUATOR, ESTIMATOR, KNOWLEDGE)

ATTITUDE = Signal(PLANT, "q_inertial_from_body")
RATE = Signal(PLANT, "rate_body")
POSITION = Signal(PLANT, "position_inertial")
VELOCITY = Signal(PLANT, "velocity_inertial")
PLANT_TORQUE = Signal(PLANT, "torque_body")

MAGNETIC_FIELD = Signal(FIELD, "field_inertial")
SUN_DIRECTION = Signal(SUN, "sun_inertial")
SUNLIT = Signal(SUN, "sunlit")
DENSITY = Signal(ATMOSPHERE, "density")

TORQUE = Signal(ACTUATOR, "torque_body")
WHEEL_MOMENTUM = "wheel_momentum_body"

# An input with one of these names, left without a link or a value, takes the true signal.
TRUTH = {
    signal.port: signal
    for signal in (ATTITUDE, RATE, POSITION, VELOCITY, MAGNETIC_FIELD, SUN_DIRECTION, SUNLIT, DENSITY)
}


def wheel_momentum_signal(plant_ports: Collection[str]) -> Signal:
    """The wheels' momentum: the plant's own, or that of the component that keeps it for a plant that has none."""
    return Signal(PLANT if WHEEL_MOMENTUM in plant_ports else "wheel_momentum", WHEEL_MOMENTUM)


CONVERGENCE_TIME = Signal(KNOWLEDGE, "convergence_time")


def port_links(source: str, target: str, *alike: str, **renamed: str) -> list[Link]:
    """Links to the inputs of the same names as the outputs, and others as ``input="output"``."""
    pairs = {port: port for port in alike} | renamed
    return [Link(Signal(source, output), Signal(target, port)) for port, output in pairs.items()]

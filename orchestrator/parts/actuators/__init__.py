"""The types of actuator."""

from .actuator import Actuator
from .magnetorquers import Magnetorquers
from .torque_actuator import TorqueActuator
from .wheels import Wheels

ACTUATOR_TYPES: dict[str, type[Actuator]] = {
    "wheels": Wheels,
    "magnetorquers": Magnetorquers,
    "torque_actuator": TorqueActuator,
}

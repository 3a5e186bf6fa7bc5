"""What all controllers share: the sensors that they may read, and the actuator that they drive."""

from abc import abstractmethod

from ....errors import InputError
from ....models.actuators.channels import DIPOLE_COMMAND, TORQUE_COMMAND
from ....models.sensors.magnetometer import FIELD_VECTOR
from ...cosimulation.system import Link, Signal
from ..keys import Choices, listed, under
from ..part import Part
from ..sensors.sensor import measuring
from ..signals import CONTROLLER
from .rig import Rig


class Controller(Part):
    """A type gives its keys and `wire`, and is listed in `CONTROLLER_TYPES`."""

    sensors: Choices[str] | None = None
    actuator: str | None = None

    def install(self, rig: Rig) -> None:
        if self.sensors is not None:
            with under("sensors"):
                rig.readable = {name: listed(name, rig.sensors, "sensors") for name in self.sensors}
        self.wire(rig)
        rig.loop_ticks.append(rig.clock.ticks(self.period_s))
        rig.preferred = self.actuator

    @abstractmethod
    def wire(self, rig: Rig) -> None:
        """Add the component `controller`, and its links."""

    def command(self, rig: Rig, port: str, able: list[str], kinds: str) -> str:
        """Link the command to its actuator, one of the `able`. Returns its name, or nothing if `connections` does."""
        if self.actuator:
            with under("actuator"):
                listed(self.actuator, rig.actuators, "actuators")
                if self.actuator not in able:
                    raise InputError(f"this controller cannot drive {self.actuator}. It needs {kinds}.")
        elif rig.is_sent(CONTROLLER, port, rig.actuators if able else None):
            return ""
        elif not able:
            raise InputError(f"has nothing to drive. List {kinds} under `actuators`.")
        name = self.actuator or able[0]
        rig.link(CONTROLLER, name, port)
        return name


def torque_takers(rig: Rig) -> list[str]:
    """The actuators that give any torque, and then the magnetic ones."""
    return sorted(rig.actuators, key=lambda name: rig.actuators[name].effect.magnetic)


def link_users_controller(rig: Rig) -> None:
    """Its torque goes to the first actuator that takes one, unless the user has said what commands that."""
    rig.links += [Link(source, Signal(CONTROLLER, port)) for port, source in rig.known.items()]
    has_field = bool(measuring(rig.readable, FIELD_VECTOR.name))
    able = [name for name in torque_takers(rig) if has_field or not rig.actuators[name].effect.magnetic]
    for name in [] if rig.is_sent(CONTROLLER, TORQUE_COMMAND, rig.actuators) else able[:1]:
        if not (rig.is_connected(name, TORQUE_COMMAND) or rig.is_connected(name, DIPOLE_COMMAND)):
            rig.link(CONTROLLER, name, TORQUE_COMMAND)

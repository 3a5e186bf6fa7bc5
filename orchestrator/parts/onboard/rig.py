"""The hardware's components and links while they are gathered, and the ways of linking that all of it shares."""

from collections.abc import Callable, Collection, Mapping

from ....errors import InputError
from ....fmus.sources import DeclaredSource
from ....models.actuators.reaction_wheels import wheel_momentum
from ....models.core.declaration import Model
from ...cosimulation.system import Component, Link, Signal, Wiring, unused_name
from ...scenario.settings import Settings
from ..actuators.actuator import Wheels
from ..keys import under
from ..part import Device
from ..sensors.sensor import Magnetometer, Mounted
from ..signals import CONTROLLER, PLANT, TRUTH

TORQUE_COMMAND, DIPOLE_COMMAND = "command_body", "dipole_command_body"
WHEEL_TORQUE, _WHEEL_MOMENTUM = "wheel_torque_body", "wheel_momentum_body"


def named(devices: Mapping[str, Device], *kinds: type[Device]) -> list[str]:
    """The names of the devices of these kinds."""
    return [name for name, device in devices.items() if isinstance(device, kinds)]


def port_links(source: str, target: str, *alike: str, **renamed: str) -> list[Link]:
    """Links to the inputs of the same names as the outputs, and others as ``input="output"``."""
    pairs = {port: port for port in alike} | renamed
    return [Link(Signal(source, output), Signal(target, port)) for port, output in pairs.items()]


class Rig:
    """Gathers the components and links. `known` is what stands for each true signal on board."""

    def __init__(self, settings: Settings, plant_ports: Collection[str], known: Mapping[str, Signal]) -> None:
        self.settings, self.plant_ports, self.known = settings, plant_ports, dict(known)
        self.components: dict[str, Component] = {}
        self.links: list[Link] = []
        self.connected = {(signal.component, signal.port) for signal in map(Signal.parse, settings.connections)}
        self.sensors = dict(settings.sensors)  # those that the control loop may read

    def add(self, name: str, model: Model, values: Mapping[str, object], period_s: float | None = None) -> None:
        """A component, with the scenario's seed and with the truth at each input that is named for it.

        The controller takes what is known on board instead, if there is an estimator.
        """
        with under("period_s"):
            self.settings.clock.ticks(period_s)
        component = Component.of(name, DeclaredSource(model), values, period_s)
        seed = {"seed": self.settings.seed} if "seed" in component.ports else {}
        self.components[name] = component.with_values(seed)
        inputs = [key for key, port in component.ports.items() if port.causality == "input"]
        sources = TRUTH | self.known if name == CONTROLLER else TRUTH
        self.links += [Link(sources[key], Signal(name, key)) for key in inputs if key in sources]

    def take(self, wiring: Wiring) -> None:
        self.components |= {component.name: component for component in wiring.components}
        self.links += wiring.links

    def link(self, source: str, output: str, target: str, port: str) -> None:
        self.links.append(Link(Signal(source, output), Signal(target, port)))

    def gather(self, sources: list[str], port: str, target: str) -> None:
        for source in sources:
            self.link(source, port, target, port)

    def read(self, sensor: str, port: str, reader: str, mounting: str) -> None:
        """Link a measurement, and tell its reader how the sensor is mounted."""
        self.link(sensor, port, reader, port)
        device = self.settings.sensors[sensor]
        if isinstance(device, Mounted) and device.given("mounting"):
            self.components[reader] = self.components[reader].with_values({mounting: device.mounting})

    def feed_field(self, reader: str, who_needs: str) -> str | None:
        """Link the first magnetometer, and return its name."""
        for name in named(self.sensors, Magnetometer):
            self.read(name, "field_sensor", reader, "q_body_from_magnetometer")
            return name
        if (reader, "field_sensor") not in self.connected:
            raise InputError(f"{who_needs} a magnetometer. List one under `sensors`, or connect {reader}.field_sensor.")
        return None

    def feed_momentum(self, reader: str) -> None:
        """Link the wheels' momentum, from the plant if it keeps that."""
        keeper = PLANT if {WHEEL_TORQUE, _WHEEL_MOMENTUM} <= set(self.plant_ports) else self.helper_name(wheel_momentum)
        if keeper not in (PLANT, *self.components):
            self.add(keeper, wheel_momentum(), {f"{_WHEEL_MOMENTUM}_start": self.settings.wheel_momentum_body()})
            self.gather(named(self.settings.actuators, Wheels), WHEEL_TORQUE, keeper)
        self.link(keeper, _WHEEL_MOMENTUM, reader, _WHEEL_MOMENTUM)

    def helper_name(self, declare: Callable[[], Model]) -> str:
        return unused_name(declare().name, [*self.settings.sensors, *self.settings.actuators])

"""The rig: what parts may know of each other, and the components and links that they add as they wire themselves."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ....errors import InputError
from ....fmus.sources import DeclaredSource
from ....models.actuators.channels import TORQUE_COMMAND, Effect
from ....models.actuators.magnetorquers import DIPOLE
from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE, wheel_momentum
from ....models.core.declaration import Model
from ....models.sensors.magnetometer import FIELD_VECTOR
from ...cosimulation.clock import Clock
from ...cosimulation.system import Component, Link, Signal, Wiring, unused_name
from ..actuators.actuator import Actuator, having, stored_momentum_body
from ..actuators.drive import Drive
from ..faults import Fault
from ..keys import under
from ..part import Review
from ..plant.physics import PhysicsKeys
from ..plant.solar_array import ArrayReview
from ..sensors.sensor import Sensor, measuring
from ..signals import MAGNETIC_FIELD, PLANT, PLANT_TORQUE, TRUTH, WHEEL_MOMENTUM, port_links


@dataclass(frozen=True)
class EstimateQuality:
    """What a reader of the estimator may rely on."""

    rate_noise: float  # a bound on that of the angular velocity
    has_fdir: bool  # it finds failed channels, and says when it is valid


@dataclass
class Rig:
    clock: Clock
    seed: int
    folder: Path
    physics: PhysicsKeys
    plant_ports: Collection[str]
    sensors: Mapping[str, Sensor]
    actuators: Mapping[str, Actuator]  # as listed, with a reorientation's failures
    faults: Sequence[Fault]
    arrays: ArrayReview
    connections: Mapping[Signal, Sequence[Link]]  # the user's, by their target
    swapped: Collection[str]  # the components whose source the user gave

    # What the parts that are wired first leave for the later ones.
    known: dict[str, Signal] = field(default_factory=dict)  # what stands on board for each true signal, by its port
    readable: Mapping[str, Sensor] = field(default_factory=dict)  # the sensors that the control loop may read
    loop_ticks: list[int] = field(default_factory=list)  # the periods of those that read the estimator
    preferred: str | None = None  # the actuator that the controller names
    drive: Drive | None = None  # the one that a plan drives
    quality: EstimateQuality | None = None

    components: dict[str, Component] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)

    def add(
        self,
        name: str,
        model: Model,
        values: Mapping[str, object],
        period_s: float | None = None,
        sources: Mapping[str, Signal] = TRUTH,
    ) -> None:
        """A component, with the scenario's seed, and with each of `sources` at the input that is named for it."""
        with under("period_s"):
            self.clock.ticks(period_s)
        component = Component.of(name, DeclaredSource(model), values, period_s)
        self.components[name] = component.with_values({"seed": self.seed} if "seed" in component.ports else {})
        self.feed(name, sources)

    def feed(self, name: str, sources: Mapping[str, Signal]) -> None:
        inputs = [key for key, port in self.components[name].ports.items() if port.causality == "input"]
        self.links += [Link(sources[key], Signal(name, key)) for key in inputs if key in sources]

    def take(self, wiring: Wiring) -> None:
        self.components |= {component.name: component for component in wiring.components}
        self.links += wiring.links

    def link(self, source: str, target: str, *alike: str, **renamed: str) -> None:
        """As `port_links`."""
        self.links += port_links(source, target, *alike, **renamed)

    def is_connected(self, name: str, port: str) -> bool:
        """Whether the user has said what feeds this input."""
        return any((target.component, target.port) == (name, port) for target in self.connections)

    def is_sent(self, name: str, port: str, to: Collection[str] | None = None) -> bool:
        """Whether the user has connected this output, to any component or to one of these."""
        return any(
            (link.source.component, link.source.port) == (name, port) and (to is None or target.component in to)
            for target, links in self.connections.items()
            for link in links
        )

    def read(self, name: str, reader: str, valid: str = "") -> None:
        """Link a sensor's measurement and its flag to the input `valid`, and tell the reader how it is mounted."""
        sensor = self.sensors[name]
        assert sensor.measurement
        self.link(name, reader, sensor.measurement.port)
        if valid and not self.is_connected(reader, sensor.measurement.port):
            self.link(name, reader, **{valid: "valid"})
        if sensor.given("mounting"):
            mounting = {f"q_body_from_{sensor.measurement.device}": sensor.values()["q_body_from_sensor"]}
            self.components[reader] = self.components[reader].with_values(mounting)

    def feed_field(self, reader: str, who_needs: str, valid: str = "") -> None:
        """`read` the first magnetometer."""
        if names := measuring(self.readable, FIELD_VECTOR.name):
            self.read(names[0], reader, valid)
        elif not self.is_connected(reader, FIELD_VECTOR.port):
            raise InputError(f"{who_needs} a magnetometer. List one under `sensors`, or connect {reader}.field_sensor.")

    def feed_momentum(self, reader: str) -> None:
        """Link the wheels' momentum if there are any, from the plant if it keeps that."""
        if not (wheels := having(self.actuators, MOMENTUM_EXCHANGE)):
            return
        kept = {MOMENTUM_EXCHANGE.port, WHEEL_MOMENTUM} <= set(self.plant_ports)
        keeper = PLANT if kept else self.helper_name(wheel_momentum())
        if keeper not in (PLANT, *self.components):
            self.add(keeper, wheel_momentum(), {f"{WHEEL_MOMENTUM}_start": stored_momentum_body(self.actuators)})
            for name in wheels:
                self.link(name, keeper, MOMENTUM_EXCHANGE.port)
        self.link(keeper, reader, WHEEL_MOMENTUM)

    def helper_name(self, model: Model) -> str:
        return unused_name(model.name, [*self.sensors, *self.actuators])

    def add_devices(self) -> None:
        """The sensors and actuators, each of these linked to the plant's input for its effect, or else as a torque."""
        for key, devices in (("sensors", self.sensors), ("actuators", self.actuators)):
            for name, device in devices.items():
                with under(key, name):
                    self.add(name, device.model(), device.values(), device.period_s)
        for name, actuator in sorted(
            self.actuators.items(), key=lambda item: (item[1].effect.stores_momentum, item[1].effect.magnetic)
        ):
            with under("actuators", name):
                actuator.check_timing(self.clock)
            self.link(name, self._taker(actuator.effect), actuator.effect.port)
        if having(self.actuators, MOMENTUM_EXCHANGE) and (taker := self._taker(MOMENTUM_EXCHANGE)) != PLANT:
            self.feed_momentum(taker)
        in_the_field = "residual_dipole" in self.physics.acting_torques  # which has linked the field already
        if (
            having(self.actuators, DIPOLE)
            and {DIPOLE.port, MAGNETIC_FIELD.port} <= set(self.plant_ports)
            and not in_the_field
        ):
            self.link(MAGNETIC_FIELD.component, PLANT, MAGNETIC_FIELD.port)

    def feed_coils(self) -> None:
        """Coils that are commanded a torque need the measured field."""
        targets = {link.target for link in self.links}
        for name in having(self.actuators, DIPOLE):
            if self.is_connected(name, TORQUE_COMMAND) or Signal(name, TORQUE_COMMAND) in targets:
                with under("actuators", name):
                    self.feed_field(name, "to give a torque, coils need")

    def _taker(self, effect: Effect) -> str:
        """The plant if it has this input, or else a component that makes the plant's torque of it."""
        if effect.port in self.plant_ports or not effect.as_torque:
            return PLANT
        name = self.helper_name(effect.as_torque())
        if name not in self.components:
            self.add(name, effect.as_torque(), {})
            self.link(name, PLANT, PLANT_TORQUE.port)
        return name

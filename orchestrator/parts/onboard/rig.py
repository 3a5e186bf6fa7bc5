"""The rig: the components and links that parts add as they wire themselves, and what they may know of the spacecraft.

That is its nominal. The truth is not here, so on-board parts cannot take it by mistake.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....fmus.sources import DeclaredSource
from ....models.core.arrays import Array
from ....models.core.constants import IDENTITY
from ....models.core.declaration import Model
from ....models.sensors.magnetometer import FIELD_VECTOR
from ...cosimulation.clock import Clock
from ...cosimulation.system import Component, Link, Signal, Wiring, unused_name
from ..actuators.actuator import Actuator
from ..actuators.drive import Drives
from ..faults import Fault
from ..keys import under
from ..part import Review, Role
from ..plant.environment import OrbitKeys
from ..plant.physics import PhysicsKeys
from ..plant.solar_array import ArrayReview
from ..sensors.sensor import Sensor, measuring
from ..signals import TRUTH, WHEEL_MOMENTUM, port_links
from .slew_goals import AxisAndDirection
from .targets import Target


@dataclass(frozen=True)
class EstimateQuality:
    """What a reader of the estimator may rely on."""

    rate_noise: float  # a bound on that of the angular velocity
    sensors: Sequence[str]  # whose data sheets give it
    has_fdir: bool  # it finds failed channels, and says when it is valid


@dataclass
class Rig:
    clock: Clock
    seed: int
    folder: Path
    epoch: float  # the on-board clock is right
    physics: PhysicsKeys
    sensors: Mapping[str, Sensor]
    actuators: Mapping[str, Actuator]  # as listed, with a reorientation's failures
    faults: Sequence[Fault]
    arrays: ArrayReview
    connections: Mapping[Signal, Sequence[Link]]  # the user's, by their target
    customised: Collection[str]  # the components that have an entry of the user's
    swapped: Collection[str]  # those whose source the user gave

    # What the parts that are wired first leave for the later ones.
    known: dict[str, Signal] = field(default_factory=dict)  # what stands on board for each true signal, by its port
    readable: Mapping[str, Sensor] = field(default_factory=dict)  # the sensors that the control loop may read
    loop_ticks: list[int] = field(default_factory=list)  # the periods of those that read the estimator
    preferred: str | None = None  # the actuator that the controller names
    drives: Drives | None = None  # the actuators that a plan drives
    quality: EstimateQuality | None = None
    momentum: Signal | None = None  # of the wheels, if there are any
    targets: Sequence[Target] = ()  # that the pointing is judged by
    pointed: AxisAndDirection | None = None  # or else this

    components: dict[str, Component] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)
    judged: list[Signal] = field(default_factory=list)  # that every run records
    roles: dict[str, Role] = field(default_factory=dict)
    assumed: dict[str, list[str]] = field(default_factory=dict)  # who took the nominal under each dotted key
    beliefs: dict[Signal, Signal] = field(default_factory=dict)  # signals that look like a true one, and that one

    def add(
        self,
        name: str,
        model: Model,
        values: Mapping[str, object],
        period_s: float | None = None,
        sources: Mapping[str, Signal] = TRUTH,
        role: Role = Role.ON_BOARD,
    ) -> None:
        """A component, with the scenario's seed, and with each of `sources` at the input that is named for it."""
        with under("period_s"):
            self.clock.ticks(period_s)
        component = Component.of(name, DeclaredSource(model), values, period_s)
        self.components[name] = component.with_values({"seed": self.seed} if "seed" in component.ports else {})
        self.roles[name] = role
        self.feed(name, sources)
        if role is Role.ON_BOARD and "epoch" in values:
            self.assume(name, "orbit.epoch")

    def assume(self, reader: str, *keys: str) -> None:
        """Note that this component is given the nominal values under these keys of the scenario."""
        for key in keys:
            self.assumed[key] = list(dict.fromkeys([*self.assumed.get(key, ()), reader]))

    def inertia(self, reader: str) -> Array:
        self.assume(reader, "spacecraft.inertia_kg_m2")
        return np.array(self.physics.spacecraft.inertia_kg_m2)

    def orbit(self, reader: str) -> OrbitKeys:
        self.assume(reader, "orbit")
        return self.physics.orbit

    def field_degree(self, reader: str) -> int:
        self.assume(reader, "magnetic_field.degree")
        return self.physics.magnetic_field.degree

    def mounting(self, sensor: str, reader: str) -> list[float]:
        self.assume(reader, f"sensors.{sensor}.mounting")
        return list(self.sensors[sensor].values().get("q_body_from_sensor", IDENTITY))

    def feed(self, name: str, sources: Mapping[str, Signal]) -> None:
        inputs = [key for key, port in self.components[name].ports.items() if port.causality == "input"]
        self.links += [Link(sources[key], Signal(name, key)) for key in inputs if key in sources]

    def take(self, wiring: Wiring, role: Role = Role.ON_BOARD) -> None:
        self.roles |= {component.name: role for component in wiring.components}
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
        mounting = {f"q_body_from_{sensor.measurement.device}": self.mounting(name, reader)}
        if sensor.given("mounting"):
            self.components[reader] = self.components[reader].with_values(mounting)

    def feed_field(self, reader: str, who_needs: str, valid: str = "") -> None:
        """`read` the first magnetometer."""
        if names := measuring(self.readable, FIELD_VECTOR.name):
            self.read(names[0], reader, valid)
        elif not self.is_connected(reader, FIELD_VECTOR.port):
            raise InputError(f"{who_needs} a magnetometer. List one under `sensors`, or connect {reader}.field_sensor.")

    def feed_momentum(self, reader: str) -> None:
        self.links += [Link(self.momentum, Signal(reader, WHEEL_MOMENTUM))] if self.momentum else []

    def helper_name(self, model: Model) -> str:
        return unused_name(model.name, [*self.sensors, *self.actuators])

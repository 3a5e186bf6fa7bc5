"""The true sensors and actuators in the rig: their models, and how the actuators act on the plant."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ....models.actuators.channels import TORQUE_COMMAND, Effect
from ....models.actuators.magnetorquers import DIPOLE
from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE, wheel_momentum
from ...cosimulation.system import Signal, unused_name
from ..actuators.actuator import Actuator, having, stored_momentum_body
from ..keys import under
from ..part import Role
from ..sensors.sensor import Sensor
from ..signals import MAGNETIC_FIELD, PLANT, PLANT_TORQUE, WHEEL_MOMENTUM
from .rig import Rig


@dataclass(frozen=True)
class TrueDevices:
    sensors: Mapping[str, Sensor]
    actuators: Mapping[str, Actuator]
    plant_ports: Collection[str]
    plant_has_field: bool  # it is linked already
    stated: Collection[str]  # the dotted keys that have a nominal of their own

    def wire(self, rig: Rig) -> None:
        for name, sensor in self.sensors.items():
            with under("sensors", name):
                rig.add(name, sensor.model(), sensor.values(), sensor.period_s, role=Role.SENSOR)
        for name, actuator in self.actuators.items():
            with under("actuators", name):
                model, values = actuator.driven_by(rig.actuators[name], f"actuators.{name}.failed" in self.stated)
                rig.add(name, model, values, actuator.period_s, role=Role.ACTUATOR)
                actuator.check_timing(rig.clock)
            rig.assume(name, *(f"actuators.{name}.{key}" for key in ("axes", "failed") if "axes" in values))
            rig.reviews.append(actuator.review(name))

        effects = {name: actuator.effect for name, actuator in self.actuators.items()}
        for name in sorted(effects, key=lambda name: (effects[name].stores_momentum, effects[name].magnetic)):
            rig.link(name, self._taker(rig, effects[name]), effects[name].port)
        takes_field = {DIPOLE.port, MAGNETIC_FIELD.port} <= set(self.plant_ports) and not self.plant_has_field
        if DIPOLE in effects.values() and takes_field:
            rig.link(MAGNETIC_FIELD.component, PLANT, MAGNETIC_FIELD.port)
        if wheels := having(self.actuators, MOMENTUM_EXCHANGE):
            rig.momentum = self._true_momentum(rig, wheels)
            rig.momentum = self._measured_momentum(rig, wheels) or rig.momentum

    def _taker(self, rig: Rig, effect: Effect) -> str:
        """The plant if it has this input, or else a component that makes the plant's torque of it."""
        if effect.port in self.plant_ports or not effect.as_torque:
            return PLANT
        name = rig.helper_name(effect.as_torque())
        if name not in rig.components:
            rig.add(name, effect.as_torque(), {}, role=Role.TRUTH)
            rig.link(name, PLANT, PLANT_TORQUE.port)
        return name

    def _true_momentum(self, rig: Rig, wheels: list[str]) -> Signal:
        """The plant's if it keeps that."""
        if {MOMENTUM_EXCHANGE.port, WHEEL_MOMENTUM} <= set(self.plant_ports):
            return Signal(PLANT, WHEEL_MOMENTUM)
        keeper, start = rig.helper_name(wheel_momentum()), stored_momentum_body(self.actuators)
        rig.add(keeper, wheel_momentum(), {f"{WHEEL_MOMENTUM}_start": start}, role=Role.TRUTH)
        for name in wheels:
            rig.link(name, keeper, MOMENTUM_EXCHANGE.port)
        if (taker := self._taker(rig, MOMENTUM_EXCHANGE)) != PLANT:
            rig.link(keeper, taker, WHEEL_MOMENTUM)
        return Signal(keeper, WHEEL_MOMENTUM)

    def _measured_momentum(self, rig: Rig, wheels: list[str]) -> Signal | None:
        """The true speeds times the nominal inertias, along the nominal axes, if those differ from the true ones."""
        nominal = f"nominal_{MOMENTUM_EXCHANGE.port}"
        differing = [name for name in wheels if nominal in rig.components[name].ports and name not in rig.swapped]
        if not differing:
            return None
        keeper, start = unused_name("tachometers", [*rig.components, *rig.swapped]), np.zeros(3)
        for name in wheels:
            known = rig.actuators[name]
            start += known.parameter("wheel_inertia") * self.actuators[name].parameter("speeds_start") @ known.unit_axes
            rig.link(name, keeper, **{MOMENTUM_EXCHANGE.port: nominal if name in differing else MOMENTUM_EXCHANGE.port})
            rig.assume(keeper, f"actuators.{name}.axes", f"actuators.{name}.inertia_kg_m2")
        rig.add(keeper, wheel_momentum(), {f"{WHEEL_MOMENTUM}_start": start}, role=Role.SENSOR)
        return Signal(keeper, WHEEL_MOMENTUM)


def feed_coils(rig: Rig) -> None:
    """Coils that are commanded a torque need the measured field."""
    targets = {link.target for link in rig.links}
    for name in having(rig.actuators, DIPOLE):
        if rig.is_connected(name, TORQUE_COMMAND) or Signal(name, TORQUE_COMMAND) in targets:
            with under("actuators", name):
                rig.feed_field(name, "to give a torque, coils need")

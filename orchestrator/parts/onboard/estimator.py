"""What all on-board estimators share: their keys, their reference models and actuator models, and their judge."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ValidationError, model_validator

from ....errors import InputError
from ....models.core.arrays import Array
from ....models.core.constants import IDENTITY
from ....models.core.declaration import Model
from ....models.environment.geomagnetism import magnetic_field
from ....models.environment.sunlight import sun
from ....models.metrics.knowledge import knowledge_error
from ....models.onboard.estimator_inputs import command_integrals
from ....models.onboard.estimator_ports import Suite
from ....models.sensors.gyro import BODY_RATE
from ....models.sensors.magnetometer import FIELD_VECTOR
from ....units import NANOTESLA
from ...cosimulation.system import Link, Signal
from ..actuators.actuator import Actuator
from ..keys import Choices, NotNegative, Parameters, Positive, SettingError, first_error, listed, stored_result, under
from ..part import Part
from ..plant.environment import Degree
from ..plant.physics import PhysicsKeys
from ..plant.spacecraft import Spacecraft, Tensor
from ..plant.surroundings import orbit_values
from ..sensors import SENSOR_TYPES
from ..sensors.gyro import AssumedGyro
from ..sensors.magnetometer import TYPICAL_FIELD_NT, AssumedMagnetometer
from ..sensors.sensor import Reader, Sensor, root_sum_square
from ..sensors.sun_sensor import AssumedSun
from ..signals import (
    ATTITUDE,
    ESTIMATOR,
    KNOWLEDGE,
    MAGNETIC_FIELD,
    POSITION,
    RATE,
    REFERENCE_FIELD,
    REFERENCE_SUN,
    SUN_DIRECTION,
    SUNLIT,
    VELOCITY,
)
from .rig import EstimateQuality, Rig

_COMMANDS = f"{ESTIMATOR}_commands"
_LONGEST_PERIOD_S = 1  # by default
_LEAST_ACCELERATION = 1e-7  # rad/s² of process noise, about the axis of least inertia
_LASTING = 10  # a steady torque counts as white noise of this many times its size
_COARSE_ANGLE, _AVERAGING_S = 0.2, 100  # rad, of an antenna's axis; s, over which vectors give a rate


def possible_inertia(value: Any) -> Any:
    """The tensor, checked as a spacecraft's."""
    return value if value is None else Spacecraft.model_validate({"inertia_kg_m2": value}).inertia_kg_m2


class Estimator(Part):
    """A type adds its keys and `model`, and is listed in `ESTIMATOR_TYPES`."""

    has_fdir: ClassVar[bool] = False
    sensors: Choices[str] | None = None
    single_frame: Literal["quest", "svd"] = "quest"
    inertia_kg_m2: Annotated[Tensor | None, BeforeValidator(possible_inertia)] = None
    inertia_file: str | None = None
    field_degree: Degree | None = None
    torque_noise_Nm: NotNegative | None = None
    command_error: NotNegative | None = None
    rate_sigma_deg_s: Positive = 1
    magnetometer: AssumedMagnetometer = AssumedMagnetometer()
    gyro: AssumedGyro = AssumedGyro()
    sun: AssumedSun = AssumedSun()

    @model_validator(mode="after")
    def _one_inertia(self) -> Self:
        self.at_most_one_of("inertia_file", "inertia_kg_m2")
        return self

    def files(self) -> list[str]:
        """The results of ground tools that it names."""
        return [name for name in (self.inertia_file, self.magnetometer.calibration_file, self.gyro.bias_file) if name]

    @abstractmethod
    def model(self, rig: Rig, suite: Suite, sensors: Mapping[str, Sensor]) -> tuple[Model, Parameters]:
        """One with the ports of `estimator_ports.py`, and the parameters of its own, for the sensors that it reads."""

    def reads(self, sensors: Mapping[str, Sensor]) -> dict[str, Sensor]:
        """The first sensor of each quantity."""
        found: dict[str, str] = {}
        for name in sensors if self.sensors is None else self.sensors:
            with under("sensors"):
                first = found.setdefault(listed(name, sensors, "sensors").quantity, name)
                if self.sensors and first != name:
                    raise InputError(f"it reads one sensor of each kind. Keep either {first} or {name}.")
        kinds = [key for key, kind in SENSOR_TYPES.items() if kind.measurement not in (None, BODY_RATE)]
        if not any(sensors[name].type in kinds for name in found.values()):
            raise InputError(f"has no vector to find the attitude by. List one of {', '.join(kinds)} under `sensors`.")
        return {name: sensors[name] for name in found.values()}

    def known(self, sensors: Mapping[str, Sensor]) -> dict[str, Signal]:
        """What stands for each true signal on board, by the name of its port."""
        estimated = [Signal(ESTIMATOR, signal.port) for signal in (ATTITUDE, RATE)]
        measured = [signal for sensor in self.reads(sensors).values() for signal in sensor.knows]
        return {signal.port: signal for signal in (*estimated, POSITION, VELOCITY, *measured)}

    def wire(self, rig: Rig) -> None:
        """After whatever commands the actuators."""
        sensors = self.reads(rig.sensors)
        actuators = {**rig.actuators, **({rig.drive.name: rig.drive.device} if rig.drive else {})}
        period_s, degree = self._period_s(rig, sensors), self.field_degree or rig.physics.magnetic_field.degree
        usable = {sensor.tuning_key for sensor in sensors.values()} | ({"command_error"} if actuators else set())
        for key in self.given("magnetometer", "gyro", "sun", "command_error"):
            if key not in usable:
                raise SettingError(key, "the estimator has no hardware that this applies to. List some, or remove it.")

        values, measurements, feeds = self._dynamics(rig), [], []
        for name, sensor in sorted(sensors.items(), key=lambda item: list(SENSOR_TYPES).index(item[1].type)):
            ordinal = [other for other in rig.sensors if rig.sensors[other].type == sensor.type].index(name)
            tuning, sampling_s = getattr(self, sensor.tuning_key, None), sensor.period_s or rig.clock.step
            reader = Reader(
                rig.physics, rig.folder, tuning, degree, self.rate_sigma_deg_s, period_s, sampling_s, ordinal
            )
            feeds.append((bool(sensor.measurement), sensor.feeding(name, reader)))
            if sensor.measurement:
                measurements.append(sensor.measurement)
                with under(*[sensor.tuning_key] * bool(tuning)):
                    values |= sensor.assumed(reader)
                values[f"q_body_from_{sensor.measurement.device}"] = sensor.values()["q_body_from_sensor"]
                values[f"{sensor.quantity}_period"] = sampling_s
        model, own = self.model(rig, Suite(tuple(measurements), bool(actuators)), sensors)
        position = {each.port: rig.known[each.port] for each in (POSITION, VELOCITY)}
        rig.add(ESTIMATOR, model, values | own, period_s, position)
        rig.quality = EstimateQuality(_rate_noise(values), self.has_fdir)

        for feed in [feed for of_attitude, feed in feeds if not of_attitude]:
            rig.take(feed)
        epoch = {"epoch": rig.physics.orbit.date}
        if "reference_field_inertial" in rig.components[ESTIMATOR].ports:
            rig.add(REFERENCE_FIELD, magnetic_field(degree), epoch, period_s, position)
            rig.link(REFERENCE_FIELD, ESTIMATOR, reference_field_inertial=MAGNETIC_FIELD.port)
        if taken := [
            s.port for s in (SUN_DIRECTION, SUNLIT) if f"reference_{s.port}" in rig.components[ESTIMATOR].ports
        ]:
            rig.add(REFERENCE_SUN, sun(), epoch, period_s, position)
            rig.link(REFERENCE_SUN, ESTIMATOR, **{f"reference_{port}": port for port in taken})
        for feed in [feed for of_attitude, feed in feeds if of_attitude]:
            rig.take(feed)
            for component in feed.components:
                rig.feed(component.name, position)
        if actuators:
            _add_commands(rig, actuators)
        _add_judge(rig, period_s)
        rig.feed_momentum(ESTIMATOR)

    def _dynamics(self, rig: Rig) -> Parameters:
        inertia = np.array(self.inertia_kg_m2 or rig.physics.spacecraft.inertia_kg_m2)
        if name := self.inertia_file:
            with under("inertia_file"):
                stored = stored_result(name, rig.folder, "an inertia identification")
                inertia = stored.numbers("parameters", "inertia_kg_m2", "value", shape=(3, 3))
                try:
                    inertia = np.array(possible_inertia(inertia.tolist()))
                except ValidationError as error:
                    raise InputError(f"{name}: {first_error(error, {})}") from None
        noise = self.torque_noise_Nm
        return {
            "inertia": inertia,
            "gravity_gradient_on": "gravity_gradient" in rig.physics.acting_torques,
            "torque_noise": _unmodelled_torque(rig.physics, inertia) if noise is None else noise,
            "rate_sigma": np.radians(self.rate_sigma_deg_s),
            **({} if self.command_error is None else {"command_error": self.command_error}),
        }

    def _period_s(self, rig: Rig, sensors: Mapping[str, Sensor]) -> float:
        """One at which no sample is stale. By default it meets every sample, and every step of a controller."""
        clock = rig.clock
        periods = {name: clock.ticks(sensor.period_s) for name, sensor in sensors.items()}
        if not self.period_s:
            common = math.gcd(*periods.values(), *rig.loop_ticks)
            return clock.span(max(n for n in range(1, clock.ticks_within(_LONGEST_PERIOD_S) + 1) if common % n == 0))
        with under("period_s"):
            ticks = clock.ticks(self.period_s)
            for name, other in periods.items():
                if ticks % other and other % ticks:
                    raise InputError(
                        f"the samples of {name} would come late. "
                        f"Give a multiple or a whole fraction of its {clock.span(other):g} s."
                    )
        return clock.span(ticks)


def _unmodelled_torque(physics: PhysicsKeys, inertia: Array) -> float:
    """Process noise, from the sizes of the torques that the filter leaves out, as a disturbance budget gives them."""
    spacecraft, torques = physics.spacecraft, []
    if (drag := spacecraft.drag) and "aerodynamic" in physics.acting_torques:
        pressure = (
            root_sum_square(orbit_values(physics)["density"]) * root_sum_square(physics.orbit.state()[1]) ** 2 / 2
        )
        torques.append(pressure * drag.coefficient * drag.area_m2 * root_sum_square(drag.centre_of_pressure_m))
    if "residual_dipole" in physics.acting_torques:
        torques.append(root_sum_square(spacecraft.residual_dipole_Am2 or 0) * TYPICAL_FIELD_NT * NANOTESLA)
    least = _LEAST_ACCELERATION * np.linalg.eigvalsh(inertia)[0]
    return root_sum_square(_LASTING * root_sum_square(torques) / 3**0.5, least)


def _rate_noise(values: Parameters) -> float:
    """The gyro's, or else that of the best vector, averaged."""
    field = values.get("field_noise", np.inf) / (TYPICAL_FIELD_NT * NANOTESLA)
    return float(values.get("gyro_noise", min(field, values.get("sun_noise", _COARSE_ANGLE)) / _AVERAGING_S))


def _add_commands(rig: Rig, actuators: Mapping[str, Actuator]) -> None:
    """A second model of each actuator takes its commands, so the estimator knows its limits but not its faults."""
    own = [link for links in rig.connections.values() for link in links]
    links = [link for link in rig.links if link.target not in {link.target for link in own}] + own
    if drive := rig.drive:
        links.append(Link(drive.command, Signal(drive.name, drive.command.port)))
    rig.add(_COMMANDS, command_integrals(), {}, rig.clock.step, {})
    rig.link(_COMMANDS, ESTIMATOR, "impulse_body", "dipole_integral_body")
    for name, device in actuators.items():
        copy, values = f"{ESTIMATOR}_of_{name}", device.values()
        if drive and name == drive.name:  # whose friction is fed forward, after the program
            values = {key: value for key, value in values.items() if not key.endswith("_friction")}
        taken = [link for link in links if link.target.component == name]
        for link in taken:
            if link.target.port == FIELD_VECTOR.port and (sensor := rig.sensors.get(link.source.component)):
                values.setdefault("q_body_from_magnetometer", sensor.values().get("q_body_from_sensor", IDENTITY))
        rig.add(copy, device.model(), values, device.period_s or rig.clock.step, {})
        rig.link(copy, _COMMANDS, **{"dipole_body" if device.effect.magnetic else "torque_body": device.effect.port})
        rig.links += [replace(link, target=replace(link.target, component=copy)) for link in taken]


def _add_judge(rig: Rig, period_s: float) -> None:
    rig.add(KNOWLEDGE, knowledge_error(), {}, period_s)
    rig.link(ESTIMATOR, KNOWLEDGE, **{f"estimated_{signal.port}": signal.port for signal in (ATTITUDE, RATE)})
    if ESTIMATOR not in rig.swapped:  # a user's own need give no more
        rig.link(ESTIMATOR, KNOWLEDGE, "attitude_covariance", "single_frame_q_inertial_from_body", "single_frame_valid")

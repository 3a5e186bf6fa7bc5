"""What all on-board estimators share: their keys, their reference models and actuator models, and their judge."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from ....errors import InputError
from ....models.core.arrays import Array
from ....models.core.declaration import Model
from ....models.environment.geomagnetism import magnetic_field
from ....models.environment.sunlight import sun
from ....models.metrics.knowledge import knowledge_error
from ....models.onboard.estimator_inputs import command_integrals, orbit_from_fixes
from ....models.onboard.estimator_ports import Suite, least_disturbances
from ....models.sensors.gyro import BODY_RATE
from ....models.sensors.magnetometer import FIELD_VECTOR, TYPICAL_FIELD
from ....models.sensors.measurement import Measurement
from ...cosimulation.system import Link, Signal
from ..actuators.actuator import Actuator
from ..keys import Choices, NotNegative, Parameters, Positive, SettingError, first_error, listed, stored_inertia, under
from ..part import Part, Review, Role, RunTraces
from ..plant.environment import Degree
from ..plant.physics import PhysicsKeys
from ..plant.spacecraft import Spacecraft, Tensor
from ..plant.surroundings import orbit_values
from ..sensors import SENSOR_TYPES
from ..sensors.gnss import FIX
from ..sensors.gyro import AssumedGyro
from ..sensors.magnetometer import AssumedMagnetometer
from ..sensors.sensor import Reader, Sensor, measuring, root_sum_square
from ..sensors.sun_sensor import AssumedSun
from ..signals import (
    ATTITUDE,
    ESTIMATOR,
    KNOWLEDGE,
    MAGNETIC_FIELD,
    POSITION,
    RATE,
    REFERENCE_FIELD,
    REFERENCE_ORBIT,
    REFERENCE_SUN,
    SUN_DIRECTION,
    SUNLIT,
    VELOCITY,
    port_links,
)
from .rig import EstimateQuality, Rig

_COMMANDS = f"{ESTIMATOR}_commands"
_VALID, _SIGMA, _ERROR = Signal(ESTIMATOR, "valid"), Signal(ESTIMATOR, "attitude_sigma"), Signal(KNOWLEDGE, "error")
_OVERCONFIDENT, _HARMLESS_DEG = 5, 0.01  # sigmas; and an error below which nobody would ask
_HARMFUL_DEG, _BRIEF_S = 1, 10  # an error that counts in mid-run too, once it outlasts the detection of a fault
_LONGEST_PERIOD_S = 1  # by default
_LEAST_ACCELERATION = 1e-7  # rad/s² of process noise, about the axis of least inertia
_ARM_ERROR = 0.2  # of the centre of pressure's distance, in any direction: a centimetre on a 3U CubeSat
_UNMODELLED = 0.1  # of those torques, as process noise: the part that no fixed centre of pressure or dipole gives
_COARSE_ANGLE, _AVERAGING_S = 0.2, 100  # rad, of an antenna's axis; s, over which vectors give a rate


def possible_inertia(value: Any) -> Any:
    """The tensor, checked as a spacecraft's."""
    return value if value is None else Spacecraft.model_validate({"inertia_kg_m2": value}).inertia_kg_m2


class Estimator(Part):
    """A type adds its keys and `model`, and is listed in `ESTIMATOR_TYPES`."""

    has_fdir: ClassVar[bool] = False
    sensors: Choices[str] | None = None
    correct_with: Annotated[Choices[str], Field(min_length=1)] | None = None
    single_frame: Literal["quest", "svd"] = "quest"
    inertia_kg_m2: Annotated[Tensor | None, BeforeValidator(possible_inertia)] = None
    inertia_file: str | None = None
    inertia_error: Annotated[NotNegative, Field(le=0.3)] = 0.03
    recovery_s: NotNegative = 30
    thresholds: Literal["data_sheet", "flight"] = "data_sheet"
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
    def model(self, rig: Rig, suite: Suite, sensors: Mapping[str, Measurement]) -> tuple[Model, Parameters]:
        """One with the ports of `estimator_ports.py`, and the parameters of its own, for the sensors of these names."""

    def reads(self, sensors: Mapping[str, Sensor]) -> dict[str, Sensor]:
        with under("sensors"):
            found = {
                name: listed(name, sensors, "sensors") for name in (sensors if self.sensors is None else self.sensors)
            }
        kinds = [key for key, kind in SENSOR_TYPES.items() if kind.measurement not in (None, BODY_RATE)]
        if not any(sensor.type in kinds for sensor in found.values()):
            raise InputError(f"has no vector to find the attitude by. List one of {', '.join(kinds)} under `sensors`.")
        return found

    def known(self, sensors: Mapping[str, Sensor]) -> dict[str, Signal]:
        """What stands for each true signal on board, by the name of its port."""
        estimated = [Signal(ESTIMATOR, signal.port) for signal in (ATTITUDE, RATE)]
        measured = [signal for sensor in self.reads(sensors).values() for signal in sensor.knows]
        return {signal.port: signal for signal in (*estimated, POSITION, VELOCITY, *measured)}

    def wire(self, rig: Rig) -> None:
        """After whatever commands the actuators."""
        sensors = self.reads(rig.sensors)
        actuators = {**rig.actuators, **{drive.name: drive.device for drive in rig.drives or ()}}
        period_s, degree = self._period_s(rig, sensors), self.field_degree or rig.field_degree(REFERENCE_FIELD)
        usable = {sensor.tuning_key for sensor in sensors.values()} | ({"command_error"} if actuators else set())
        for key in self.given("magnetometer", "gyro", "sun", "command_error"):
            if key not in usable:
                raise SettingError(key, "the estimator has no hardware that this applies to. List some, or remove it.")

        values, inlets, feeds = self._dynamics(rig, bool(actuators or measuring(sensors, FIELD_VECTOR.name))), {}, []
        for name, sensor in sensors.items():
            ordinal = [other for other in rig.sensors if rig.sensors[other].type == sensor.type].index(name)
            number, tuning = measuring(sensors, sensor.quantity).index(name) + 1, getattr(self, sensor.tuning_key, None)
            sampling_s = sensor.period_s or rig.clock.step
            reader = Reader(
                rig.physics, rig.folder, number, tuning, degree, self.rate_sigma_deg_s, period_s, sampling_s, ordinal
            )
            feeds.append(feed := sensor.feeding(name, reader))
            for component in feed.components:
                rig.assume(component.name, f"sensors.{name}")
            if sensor.measurement:
                inlet = inlets[name] = sensor.measurement.numbered(number)
                with under(*[sensor.tuning_key] * bool(tuning)):
                    own = sensor.assumed(reader) | sensor.screened() | {"period": sampling_s}
                values |= {f"{inlet.name}_{key}": value for key, value in own.items()}
                values[f"q_body_from_{inlet.device}"] = rig.mounting(name, ESTIMATOR)
                rig.assume(ESTIMATOR, f"sensors.{name}")
                values[f"use_{inlet.name}"] = name in (self.correct_with or sensors)
        for name in set(self.correct_with or ()) - set(inlets):
            raise SettingError(
                "correct_with", f"the filter cannot correct with {name!r}. Choose from: {', '.join(inlets)}."
            )
        in_order = sorted(inlets, key=lambda name: list(SENSOR_TYPES).index(sensors[name].type))
        model, own = self.model(rig, Suite(tuple(inlets[name] for name in in_order), bool(actuators)), inlets)
        position = {each.port: rig.known[each.port] for each in (POSITION, VELOCITY)}
        rig.add(ESTIMATOR, model, values | own, period_s, position)
        rig.quality = EstimateQuality(_rate_noise(values), list(inlets), self.has_fdir)

        _add_references(rig, [sensors[name] for name in measuring(sensors, FIX)], degree, period_s)
        for feed in feeds:
            rig.take(feed)
            for component in feed.components:
                rig.feed(component.name, position)
        if actuators:
            _add_commands(rig, actuators)
        _add_judge(rig, period_s)
        rig.feed_momentum(ESTIMATOR)

    def _dynamics(self, rig: Rig, in_field: bool) -> Parameters:
        rig.assume(ESTIMATOR, "torques", "spacecraft.drag", "spacecraft.residual_dipole_Am2")
        if "aerodynamic" in rig.physics.acting_torques:
            rig.assume(ESTIMATOR, "atmosphere", "orbit")
        if self.field_degree and in_field:  # the degrees that it omits count as noise
            rig.assume(ESTIMATOR, "magnetic_field.degree", "orbit")
        inertia = np.array(self.inertia_kg_m2) if self.inertia_kg_m2 or self.inertia_file else rig.inertia(ESTIMATOR)
        if name := self.inertia_file:
            with under("inertia_file"):
                stored = stored_inertia(name, rig.folder)
                inertia = stored.numbers("parameters", "inertia_kg_m2", "value", shape=(3, 3))
                try:
                    inertia = np.array(possible_inertia(inertia.tolist()))
                except ValidationError as error:
                    raise InputError(f"{name}: {first_error(error, {})}") from None
        drag, dipole = _disturbances(rig.physics, inertia)
        noise = root_sum_square(
            _LEAST_ACCELERATION * np.linalg.eigvalsh(inertia)[0],
            _UNMODELLED * root_sum_square(drag, dipole * TYPICAL_FIELD),
        )
        return {
            "inertia": inertia,
            "inertia_error": self.inertia_error,
            "gravity_gradient_on": "gravity_gradient" in rig.physics.acting_torques,
            "torque_noise": noise if self.torque_noise_Nm is None else self.torque_noise_Nm,
            "drag_moment_sigma": drag,
            **({"residual_dipole_sigma": dipole} if in_field else {}),
            "learns_noise": self.thresholds == "flight",
            "recovery_time": self.recovery_s,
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


def _disturbances(physics: PhysicsKeys, inertia: Array) -> tuple[Array, float]:
    """The prior sigmas of the drag moment and the residual dipole: their sizes, as a disturbance budget gives them."""
    spacecraft, moment = physics.spacecraft, np.zeros(3)
    if (drag := spacecraft.drag) and "aerodynamic" in physics.acting_torques:
        pressure = (
            root_sum_square(orbit_values(physics)["density"]) * root_sum_square(physics.orbit.state()[1]) ** 2 / 2
        )
        arms = np.hypot(drag.centre_of_pressure_m, _ARM_ERROR * root_sum_square(drag.centre_of_pressure_m))
        moment = pressure * drag.coefficient * drag.area_m2 * arms
    dipole = spacecraft.residual_dipole_Am2 if "residual_dipole" in physics.acting_torques else None
    least_moment, least_dipole = least_disturbances(inertia)
    return np.hypot(moment, least_moment), root_sum_square(dipole or 0, least_dipole)


def _add_references(rig: Rig, receivers: list[Sensor], degree: int, period_s: float) -> None:
    """The estimator's own orbit, if it has a receiver, and its field and Sun, if it takes them."""
    ports = rig.components[ESTIMATOR].ports
    if receivers:
        orbit = rig.orbit(REFERENCE_ORBIT)
        values: Parameters = dict(
            zip(("position_inertial_start", "velocity_inertial_start"), orbit.state(), strict=True)
        )
        for number, receiver in enumerate(receivers, start=1):
            values[f"{FIX}{str(number) * (number > 1)}_period"] = receiver.period_s or rig.clock.step
        values["zonal_coefficients"] = orbit.zonals()
        rig.add(REFERENCE_ORBIT, orbit_from_fixes(len(receivers)), values, period_s, {})
    for name, declare, signals in (
        (REFERENCE_FIELD, partial(magnetic_field, degree), [MAGNETIC_FIELD]),
        (REFERENCE_SUN, partial(sun), [SUN_DIRECTION, SUNLIT]),
    ):
        if taken := {f"reference_{each.port}": each.port for each in signals if f"reference_{each.port}" in ports}:
            rig.add(name, declare(), {"epoch": rig.epoch}, period_s, {POSITION.port: rig.known[POSITION.port]})
            rig.link(name, ESTIMATOR, **taken)


def _rate_noise(values: Parameters) -> float:
    """The gyro's, or else that of the best vector, averaged."""
    field = values.get("field_noise", np.inf) / TYPICAL_FIELD
    return float(values.get("gyro_noise", min(field, values.get("sun_noise", _COARSE_ANGLE)) / _AVERAGING_S))


def _add_commands(rig: Rig, actuators: Mapping[str, Actuator]) -> None:
    """A second model of each actuator takes its commands, so the estimator knows its limits but not its faults."""
    own = [link for links in rig.connections.values() for link in links]
    links = [link for link in rig.links if link.target not in {link.target for link in own}] + own
    links += [Link(drive.command, Signal(drive.name, drive.command.port)) for drive in rig.drives or ()]
    rig.add(_COMMANDS, command_integrals(), {}, rig.clock.step, {})
    rig.link(_COMMANDS, ESTIMATOR, "impulse_body", "dipole_integral_body")
    for name, device in actuators.items():
        copy, values = f"{ESTIMATOR}_of_{name}", device.values()
        if any(name == drive.name for drive in rig.drives or ()):  # whose friction is fed forward, after the program
            values = {key: value for key, value in values.items() if not key.endswith("_friction")}
        taken = [link for link in links if link.target.component == name]
        for link in taken:
            if link.target.port == FIELD_VECTOR.port and link.source.component in rig.sensors:
                values.setdefault("q_body_from_magnetometer", rig.mounting(link.source.component, copy))
        rig.assume(copy, *[f"actuators.{name}"] * (name in rig.actuators))
        rig.add(copy, device.model(), values, device.period_s or rig.clock.step, {})
        rig.link(copy, _COMMANDS, **{"dipole_body" if device.effect.magnetic else "torque_body": device.effect.port})
        rig.links += [replace(link, target=replace(link.target, component=copy)) for link in taken]


def _add_judge(rig: Rig, period_s: float) -> None:
    rig.add(KNOWLEDGE, knowledge_error(), {}, period_s, role=Role.JUDGE)
    rig.link(ESTIMATOR, KNOWLEDGE, **{f"estimated_{signal.port}": signal.port for signal in (ATTITUDE, RATE)})
    more = port_links(
        ESTIMATOR, KNOWLEDGE, "valid", "attitude_covariance", "single_frame_q_inertial_from_body", "single_frame_valid"
    )
    rig.links += [replace(link, optional=True) for link in more]
    rig.beliefs |= {Signal(ESTIMATOR, signal.port): signal for signal in (ATTITUDE, RATE)}
    rig.beliefs[Signal(ESTIMATOR, "attitude_sigma")] = _ERROR
    rig.reviews.append(_LastWord())


class _LastWord(Review):
    """Whether the estimator ends valid, and is right whenever it is."""

    def sampled(self) -> list[Signal]:
        return [_VALID, _ERROR, _SIGMA]

    def warnings(self, run: RunTraces) -> list[str]:
        signals, time_s = run.sampled.signals, run.sampled.time_s
        if _VALID not in signals or _ERROR not in signals:
            return []
        valid, errors_deg, found = signals[_VALID] > 0, np.degrees(signals[_ERROR]), []
        if not valid[-1]:
            since = f"was last valid at t = {time_s[valid][-1]:g} s" if valid.any() else "never was valid"
            found.append(f"The estimator ends invalid, {errors_deg[-1]:.3g} deg from the truth. It {since}.")
        sigmas_deg = np.degrees(np.linalg.norm(signals[_SIGMA], axis=1)) if _SIGMA in signals else np.inf * errors_deg
        wrong = valid & (errors_deg > np.maximum(_OVERCONFIDENT * sigmas_deg, _HARMLESS_DEG))
        if wrong[-1] or (np.diff(time_s) @ (wrong & (errors_deg > _HARMFUL_DEG))[1:]) > _BRIEF_S:
            worst, total_s = np.argmax(wrong * errors_deg), np.diff(time_s) @ wrong[1:]
            found.append(
                f"The estimator is valid but over five sigma from the truth for {total_s:.4g} s. At t = "
                f"{time_s[worst]:g} s it is {errors_deg[worst]:.3g} deg off, with a sigma of {sigmas_deg[worst]:.2g} "
                "deg. The truth has an error that it neither estimates nor allows for."
            )
        return found

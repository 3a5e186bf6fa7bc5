"""The on-board estimator as components: the filter, its own orbit, environment and actuators, and its judge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ....errors import InputError, suggestion
from ....fmus.sources import DeclaredSource
from ....models.core.declaration import Model
from ....models.environment.geomagnetism import magnetic_field
from ....models.environment.sunlight import sun
from ....models.metrics.knowledge import knowledge_error
from ....models.onboard.antenna import antenna_axis
from ....models.onboard.estimator_inputs import command_integrals, orbit_from_fixes
from ....models.onboard.estimator_ports import Suite
from ...cosimulation.system import Component, Link, Signal, System, Wiring
from ...scenario.settings import Settings
from ...wiring.assumptions import assumed_values, rate_noise
from ...wiring.twin import twin_model
from ..actuators.actuator import Magnetorquers, Wheels
from ..actuators.drive import drive_of
from ..keys import SettingError, under
from ..part import Device
from ..sensors.sensor import Gnss, GnssVisibility, Gyro, LightSensors, Magnetometer, SunSensor
from ..signals import ATTITUDE, ESTIMATOR, KNOWLEDGE, POSITION, PROGRAM, RATE, SUN_DIRECTION, VELOCITY
from .estimator import Estimator
from .rig import port_links
from .twin import Twin

_ORBIT, _FIELD, _SUN, _ANTENNA, _COMMANDS = (
    f"{ESTIMATOR}_{part}" for part in ("orbit", "field", "sun", "antenna", "commands")
)
_KINDS: dict[type[Device], str] = {
    Magnetometer: "field",
    Gyro: "gyro",
    SunSensor: "sun",
    LightSensors: "sun",
    GnssVisibility: "antenna",
    Gnss: "fix",
}
_MOUNTED = {"field": "magnetometer", "gyro": "gyro", "sun": "sun_sensor", "antenna": "antenna"}
_LONGEST_PERIOD_S = 1  # by default
_ANTENNA_ERROR_LASTS_S = 30


def estimator_sensors(settings: Settings) -> dict[str, str]:
    """The names of the sensors that give it "field", "gyro", "sun", "antenna" and "fix": the first of each kind."""
    assert settings.estimator
    listed, found = settings.estimator.sensors, dict[str, str]()
    for name in settings.sensors if listed is None else listed:
        if name not in settings.sensors:
            raise SettingError(
                "sensors", f"{name!r} is not listed under `sensors`. {suggestion(name, settings.sensors)}"
            )
        first = found.setdefault(_KINDS[type(settings.sensors[name])], name)
        if listed and first != name:
            raise SettingError("sensors", f"it reads one sensor of each kind. Keep either {first} or {name}.")
    if not {"field", "sun", "antenna"} & set(found):
        raise InputError(
            "has no vector to find the attitude by. "
            "List a magnetometer, a sun_sensor, light_sensors or gnss_visibility under `sensors`."
        )
    return found


def known_on_board(settings: Settings) -> dict[str, Signal]:
    """What stands for each true signal on board, by the name of its port."""
    if not settings.estimator:
        return {}
    sensors = estimator_sensors(settings)
    known = {signal.port: Signal(ESTIMATOR, signal.port) for signal in (ATTITUDE, RATE)}
    known |= {s.port: Signal(_ORBIT, s.port) if "fix" in sensors else s for s in (POSITION, VELOCITY)}
    return known | ({SUN_DIRECTION.port: Signal(_SUN, SUN_DIRECTION.port)} if "sun" in sensors else {})


def estimator_wiring(settings: Settings, hardware_links: Sequence[Link]) -> Wiring:
    """All but the link of the wheels' momentum. `hardware_links` tell what commands the actuators."""
    assert settings.estimator
    board = _Board(settings, settings.estimator)
    board.add_filter()
    board.add_references()
    board.add_commands(hardware_links)
    board.add_judge()
    return Wiring(board.components, board.links)


def steered_by_estimate(settings: Settings, system: System) -> System:
    """The system in which a reorientation's feedback reads the estimator, if there is one, and knows its noise."""
    if not settings.estimator:
        return system
    true = {
        Signal(PROGRAM, s.port): s.port for s in (ATTITUDE, RATE) if f"{PROGRAM}.{s.port}" not in settings.connections
    }
    links = [
        replace(link, source=system.carrier(Signal(ESTIMATOR, true[link.target]))) if link.target in true else link
        for link in system.links
    ]
    noise = {"rate_noise": rate_noise(settings, estimator_sensors(settings))}
    return replace(system, links=links).with_values(PROGRAM, noise | dict(system.components[PROGRAM].values))


class _Board:
    """Gathers the components and links."""

    def __init__(self, settings: Settings, estimator: Estimator) -> None:
        self.settings, self.estimator = settings, estimator
        self.components: list[Component] = []
        self.links: list[Link] = []
        self.sensors = estimator_sensors(settings)
        self.position = known_on_board(settings)[POSITION.port]
        self.actuators = dict(settings.actuators)
        if settings.reorient:
            self.actuators[drive_of(settings).name] = drive_of(settings).device
        self.period_s = self._period_s()

    def add_filter(self) -> None:
        settings, estimator = self.settings, self.estimator
        sensors = {kind: name for kind, name in self.sensors.items() if kind in _MOUNTED}
        light = isinstance(settings.sensors.get(sensors.get("sun", "")), LightSensors)
        suite = Suite(**{kind: kind in sensors for kind in _MOUNTED}, light=light, actuators=bool(self.actuators))
        needs = {"magnetometer": suite.field, "gyro": suite.gyro, "sun": suite.sun, "command_error": suite.actuators}
        for key in estimator.given(*needs):
            if not needs[key]:
                raise SettingError(key, "the estimator has no hardware that this applies to. List some, or remove it.")

        values = assumed_values(settings, sensors, settings.folder) | estimator.values(sensors)
        ports = {"field": "field_sensor", "gyro": "rate_sensor", "sun": "light" if light else "sun_sensor"}
        for kind, name in sensors.items():
            values[f"q_body_from_{_MOUNTED[kind]}"] = settings.sensors[name].values()["q_body_from_sensor"]
            values[f"{kind}_period"] = self._sampling_s(kind)
            if kind in ports:
                self._feed(ESTIMATOR, name, ports[kind], **{f"{kind}_valid": "valid"})
        if suite.antenna:
            values["antenna_repeats"] = max(1, _ANTENNA_ERROR_LASTS_S / max(self._sampling_s("antenna"), self.period_s))
        is_twin = isinstance(estimator, Twin)
        model, own = twin_model(settings, suite, sensors) if is_twin else (estimator.model(suite), {})
        self._add(ESTIMATOR, model, values | own)

    def add_references(self) -> None:
        settings, sensors, epoch = self.settings, self.sensors, {"epoch": self.settings.orbit.date}
        if "fix" in sensors:
            position, velocity = settings.orbit.state()
            start = {"position_inertial_start": position, "velocity_inertial_start": velocity}
            values = start | {"zonal_coefficients": settings.orbit.zonals(), "fix_period": self._sampling_s("fix")}
            self._add(_ORBIT, orbit_from_fixes(), values)
            fix = ("measured_position_inertial", "measured_velocity_inertial")
            self._feed(_ORBIT, sensors["fix"], *fix, fix_valid="valid")
        if "field" in sensors or any(isinstance(device, Magnetorquers) for device in self.actuators.values()):
            self._add(_FIELD, magnetic_field(self.estimator.field_degree or settings.magnetic_field.degree), epoch)
            self._feed(ESTIMATOR, _FIELD, reference_field_inertial="field_inertial")
        if "sun" in sensors:
            self._add(_SUN, sun(), epoch)
            self._feed(ESTIMATOR, _SUN, reference_sun_inertial="sun_inertial", reference_sunlit="sunlit")
        if "antenna" in sensors:
            sheet = settings.sensors[sensors["antenna"]].values()
            values = {key: sheet[key] for key in ("half_angle", "mask_height", "miss_probability")}
            self._add(_ANTENNA, antenna_axis(), values, max(self._sampling_s("antenna"), self.period_s))
            self._feed(_ANTENNA, sensors["antenna"], "visible", visible_valid="valid")
            self._feed(ESTIMATOR, _ANTENNA, "antenna_inertial", "antenna_covariance", antenna_valid="valid")

    def add_commands(self, hardware_links: Sequence[Link]) -> None:
        """A second model of each actuator takes its commands, so the estimator knows its limits but not its faults."""
        settings = self.settings
        if not self.actuators:
            return
        self._add(_COMMANDS, command_integrals(), {}, settings.step_s)
        self._feed(ESTIMATOR, _COMMANDS, "impulse_body", "dipole_integral_body")
        own = [source.link_to(target) for target, sources in settings.connections.items() for source in sources]
        links = [link for link in hardware_links if link.target not in {link.target for link in own}] + own
        drive = drive_of(settings) if settings.reorient else None
        if drive:
            links.append(Link(drive.command, Signal(drive.name, drive.command.port)))
        for name, device in self.actuators.items():
            copy, values = f"{ESTIMATOR}_of_{name}", device.values()
            if drive and name == drive.name:  # whose friction is fed forward, after the program
                values = {key: value for key, value in values.items() if not key.endswith("_friction")}
            if isinstance(device, Magnetorquers):
                fields = [link.source for link in links if link.target == Signal(name, "field_sensor")]
                if fields and (sensor := settings.sensors.get(fields[0].component)):
                    values["q_body_from_magnetometer"] = sensor.values().get("q_body_from_sensor", [1, 0, 0, 0])
                self._feed(_COMMANDS, copy, "dipole_body")
            else:
                self._feed(
                    _COMMANDS, copy, torque_body="wheel_torque_body" if isinstance(device, Wheels) else "torque_body"
                )
            self._add(copy, device.model(), values, device.period_s or settings.step_s)
            taken = [link for link in links if link.target.component == name]
            self.links += [replace(link, target=replace(link.target, component=copy)) for link in taken]

    def add_judge(self) -> None:
        self._add(KNOWLEDGE, knowledge_error(), {})
        self.links += [Link(signal, Signal(KNOWLEDGE, signal.port)) for signal in (ATTITUDE, RATE)]
        estimates = {f"estimated_{signal.port}": signal.port for signal in (ATTITUDE, RATE)}
        self._feed(KNOWLEDGE, ESTIMATOR, **estimates)
        entry = self.settings.components.get(ESTIMATOR)
        if not (entry and entry.given("fmu", "model", "python")):  # a user's own need give no more
            more = ("attitude_covariance", "single_frame_q_inertial_from_body", "single_frame_valid")
            self._feed(KNOWLEDGE, ESTIMATOR, *more)

    def _period_s(self) -> float:
        """One at which no sample is stale. By default it meets every sample, and every step of a controller."""
        settings, clock = self.settings, self.settings.clock
        periods = {name: clock.ticks(settings.sensors[name].period_s) for name in self.sensors.values()}
        if self.estimator.period_s:
            with under("period_s"):
                ticks = clock.ticks(self.estimator.period_s)
                for name, other in periods.items():
                    if ticks % other and other % ticks:
                        raise InputError(
                            f"the samples of {name} would come late. "
                            f"Give a multiple or a whole fraction of its {clock.span(other):g} s."
                        )
            return clock.span(ticks)
        readers = [clock.ticks(settings.controller.period_s)] if settings.controller else []
        readers += [1] if settings.reorient and settings.reorient.feedback else []
        common = math.gcd(*periods.values(), *readers)
        return clock.span(max(n for n in range(1, clock.ticks_within(_LONGEST_PERIOD_S) + 1) if common % n == 0))

    def _sampling_s(self, kind: str) -> float:
        return self.settings.sensors[self.sensors[kind]].period_s or self.settings.step_s

    def _add(self, name: str, model: Model, values: Mapping[str, object], period_s: float | None = None) -> None:
        """A component, with the orbit that is known on board if it takes a position."""
        component = Component.of(name, DeclaredSource(model), values, period_s or self.period_s)
        self.components.append(component)
        if (port := component.ports.get(POSITION.port)) and port.causality == "input":
            self.links.append(Link(self.position, Signal(name, POSITION.port)))

    def _feed(self, target: str, source: str, *alike: str, **renamed: str) -> None:
        self.links += port_links(source, target, *alike, **renamed)

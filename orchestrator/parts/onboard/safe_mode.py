"""The magneto-gyroscopic safe mode: the controller, its magnetic navigator and its judge."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ....errors import InputError, suggestion
from ....models.actuators.channels import DIPOLE_COMMAND, TORQUE_COMMAND
from ....models.actuators.magnetorquers import DIPOLE
from ....models.actuators.reaction_wheels import MOMENTUM_EXCHANGE
from ....models.core.arrays import Array, evaluate
from ....models.core.constants import EARTH_MU
from ....models.environment.geomagnetism import gauss_coefficients
from ....models.metrics.safe_mode import safe_mode_error
from ....models.onboard.navigator import NAVIGATOR_DEGREE, harmonic_navigator, navigator_parameters
from ....models.onboard.safe_mode import SOURCES, pitch_axis, safe_mode_controller
from ....models.sensors.magnetometer import FIELD_VECTOR
from ....reports.page import Block, Cell, Marks, Section, Table
from ....units import DEGREE, KILOMETRE, MINUTE
from ...cosimulation.clock import Clock
from ...cosimulation.master import Trace
from ...cosimulation.system import Signal
from ..actuators.actuator import Actuator, having, stored_momentum_body
from ..keys import OR_SWITCH, Keys, NotNegative, Positive, Quaternion, SettingError, under
from ..part import Review, Role, RunTraces
from ..plant.environment import Degree, OrbitKeys
from ..plant.solar_array import ArrayReview
from ..sensors.gnss import FIX, FIX_PORTS
from ..sensors.sensor import Sensor, measuring
from ..signals import CONTROLLER
from .controller import Controller
from .rig import Rig
from .targets import Target

_JUDGE, _NAVIGATOR = "safe_mode", "navigator"
_MOST_PHASES = 12
_ERRORS = {  # by port: the title, the unit, and its size in SI
    "pointing_error": ("Pointing error", "deg", DEGREE),
    "pitch_axis_error": ("Pitch axis from the orbit normal", "deg", DEGREE),
    "position_error": ("Position error", "km", KILOMETRE),
}
_MOST_DAMPING = 0.5  # of the rate about the lightest axis, in one cycle
_FREE_DAMPING = 0.2  # of the momentum; with more, the pitch axis follows the field's swings
_FILTER_LAG = 0.2  # rad, at the quickest motion


def mean_motion(orbit: OrbitKeys) -> float:
    """The mean orbital rate at the epoch."""
    position, velocity = orbit.state()
    inverse_axis = 2 / np.linalg.norm(position) - velocity @ velocity / EARTH_MU
    if inverse_axis <= 0:
        raise InputError("the safe mode needs a closed orbit, and this one escapes. Lower orbit.velocity_m_s.")
    return float(np.sqrt(EARTH_MU * inverse_axis**3))


class Navigator(Keys):
    warm_start: bool = True
    period_min: Annotated[Positive, Field(ge=85)] | None = None
    inclination_deg: Annotated[NotNegative, Field(le=180)] | None = None
    field_degree: Annotated[Degree, Field(ge=2)] = NAVIGATOR_DEGREE

    def values(self, orbit: OrbitKeys, epoch: float) -> dict[str, Array]:
        """The model's parameters. What is not given of the prior is that of the orbit at its epoch."""
        normal = np.cross(*orbit.state())
        period = MINUTE * self.period_min if self.period_min else 2 * np.pi / mean_motion(orbit)
        inclination = np.arctan2(np.hypot(*normal[:2]), normal[2])
        if self.inclination_deg is not None:
            inclination = np.radians(self.inclination_deg)
        return navigator_parameters(period, float(inclination), epoch, self.field_degree)

    def wire(self, rig: Rig, magnetometer: str, receivers: list[str], period_s: float) -> None:
        if self.warm_start and self.given("warm_start") and not receivers:
            raise SettingError("warm_start", "there is no receiver to start from. List a gnss under `sensors`.")
        rig.add(
            _NAVIGATOR,
            harmonic_navigator(self.field_degree),
            self.values(rig.orbit(_NAVIGATOR), rig.epoch),
            period_s,
            {},
        )
        rig.link(magnetometer, _NAVIGATOR, FIELD_VECTOR.port, "valid")
        for name in receivers if self.warm_start else ():
            rig.link(
                name, _NAVIGATOR, position_inertial=FIX_PORTS[0], velocity_inertial=FIX_PORTS[1], orbit_valid="valid"
            )
        rig.link(_NAVIGATOR, CONTROLLER, "estimated_position_inertial", "field_orbital", "settled")


def _switch_or_keys(value: Any) -> Any:
    return {} if value is True else None if value is False else value


class SafeMode(Controller):
    quaternion: Quaternion = [1, 0, 0, 0]
    momentum_Nms: Positive | None = None
    kp_Nm_rad: NotNegative | None = None
    kd_Nms_rad: Positive | None = None
    free_kd_Nms_rad: Positive | None = None
    filter_s: NotNegative | None = None
    field_degree: Degree | None = None
    navigator: Annotated[Navigator | None, BeforeValidator(_switch_or_keys), OR_SWITCH] = None

    @property
    def pitch_axis_body(self) -> Array:
        return evaluate(pitch_axis, self.quaternion)

    def gains(self, inertia: Array, momentum: float, orbital_rate: float, period_s: float) -> dict[str, float]:
        """The model's gains: those given, and the rest from the spacecraft and its orbit."""
        least, _, most = np.linalg.eigvalsh(inertia)
        kd = self.kd_Nms_rad or min(momentum, _MOST_DAMPING * least / period_s)
        kp = 2 * orbital_rate * kd + 3 * orbital_rate**2 * (most - least) if self.kp_Nm_rad is None else self.kp_Nm_rad
        quickest = max(momentum / least, kd / least, np.sqrt(kp / least))
        return {
            "kp": kp,
            "kd": kd,
            "free_kd": self.free_kd_Nms_rad or min(kd, _FREE_DAMPING * momentum),
            "filter_time": _FILTER_LAG / quickest if self.filter_s is None else self.filter_s,
        }

    def wire(self, rig: Rig) -> None:
        for name in (_JUDGE, _NAVIGATOR):
            if name in (*rig.sensors, *rig.actuators):
                raise InputError(f"the safe mode has a part named {name}. Rename the sensor or actuator of that name.")
        magnetometer = _first(measuring(rig.readable, FIELD_VECTOR.name), "a magnetometer under `sensors`")
        wheels = _first(having(rig.actuators, MOMENTUM_EXCHANGE), "wheels under `actuators`")
        banks, receivers = having(rig.actuators, DIPOLE), measuring(rig.readable, FIX)[:1]
        bank = _first(banks, "magnetorquers under `actuators`")
        if (bank := self.actuator or bank) not in banks:
            raise SettingError(
                "actuator", f"{bank!r} names no magnetorquers under `actuators`. {suggestion(bank, banks)}"
            )

        coils, orbit = rig.actuators[bank], rig.orbit(CONTROLLER)
        rig.assume(CONTROLLER, *(f"actuators.{name}" for name in (bank, *having(rig.actuators, MOMENTUM_EXCHANGE))))
        rig.targets = [Target(mode="nadir", quaternion=self.quaternion)]
        period_s = self._period_s(rig.clock, coils, {name: rig.sensors[name] for name in (magnetometer, *receivers)})
        degree, momentum = self.field_degree or rig.field_degree(CONTROLLER), self._momentum(rig, wheels)
        wanted = {"q_orbital_from_body": self.quaternion}
        values = {
            **wanted,
            **self.gains(rig.inertia(CONTROLLER), momentum, mean_motion(orbit), period_s),
            **{key: coils.parameter(key) for key in ("axes", "failed", "max_dipole", *["deadband"] * coils.is_on_off)},
            "duty": coils.pulsing[0] / sum(coils.pulsing) if coils.pulsing else 1,
            "momentum": momentum,
            "q_body_from_magnetometer": rig.mounting(magnetometer, CONTROLLER),
            "epoch": rig.epoch,
            "gauss_coefficients": gauss_coefficients(rig.epoch, degree),
        }
        rig.add(CONTROLLER, safe_mode_controller(degree, len(coils.unit_axes), coils.is_on_off), values, period_s, {})
        rig.add(_JUDGE, safe_mode_error(), wanted, period_s, role=Role.JUDGE)
        rig.link(magnetometer, CONTROLLER, FIELD_VECTOR.port, field_valid="valid")
        for name in receivers:
            rig.link(name, CONTROLLER, *FIX_PORTS, fix_valid="valid")
        rig.link(CONTROLLER, bank, DIPOLE_COMMAND)
        rig.link(CONTROLLER, wheels, TORQUE_COMMAND)
        rig.link(CONTROLLER, _JUDGE, "known_position_inertial")
        if self.navigator:
            with under("navigator"):
                self.navigator.wire(rig, magnetometer, receivers, period_s)
        rig.feed_momentum(CONTROLLER)
        rig.reviews.append(_SafeModeReview(rig.arrays))

    def _period_s(self, clock: Clock, coils: Actuator, read: Mapping[str, Sensor]) -> float:
        """The coils' cycle, or if they have none, by default the slowest period of the sensors that are `read`."""
        sampling = {name: clock.ticks(sensor.period_s) for name, sensor in read.items()}
        cycle = sum(map(clock.ticks, coils.pulsing or ()))
        with under("period_s"):
            ticks = clock.ticks(self.period_s) if self.period_s else cycle or max(sampling.values())
            if cycle and ticks != cycle:
                raise InputError(
                    f"the safe mode steps once per cycle of the coils, {clock.span(cycle):g} s. Remove this."
                )
        for name, other in sampling.items():
            if ticks % other:
                raise InputError(
                    f"the safe mode needs a fresh sample every {clock.span(ticks):g} s. "
                    f"Give sensors.{name}.period_s that value, or a whole fraction of it."
                )
        return clock.span(ticks)

    def _momentum(self, rig: Rig, name: str) -> float:
        """What the wheels of this name are to hold along the pitch axis, after checking that they can."""
        axis, stored, wheels = self.pitch_axis_body, stored_momentum_body(rig.actuators), rig.actuators[name]
        momentum = self.momentum_Nms or float(axis @ stored)
        if momentum <= 1e-9 * np.linalg.norm(stored):
            raise InputError(
                "the wheels start with no momentum along the positive pitch axis. "
                "Give them an initial_speed_rpm, or give momentum_Nms here."
            )
        working = wheels.unit_axes.T * np.logical_not(wheels.parameter("failed"))
        shares = np.linalg.pinv(working) @ axis
        if np.linalg.norm(working @ shares - axis) > 0.02:
            parts = ", ".join(f"{round(part, 3) + 0:g}" for part in axis)
            raise InputError(
                f"the working wheels cannot hold momentum along the pitch axis, [{parts}]. Check their `axes`."
            )
        load = np.max(np.abs(shares) / wheels.momentum_range[1])
        if self.momentum_Nms and momentum * load > 1 + 1e-9:
            raise SettingError("momentum_Nms", f"the wheels would pass max_speed_rpm. Give at most {1 / load:.4g}.")
        return momentum


def _first(names: list[str], wanted: str) -> str:
    if not names:
        raise InputError(f"the safe mode needs {wanted}. Add that.")
    return names[0]


@dataclass(frozen=True)
class _SafeModeReview(Review):
    """The true errors, as far as they are recorded, in each phase of navigation."""

    arrays: ArrayReview

    def marks(self, run: RunTraces) -> Marks:
        return [(float(run.recorded.time_s[rows.start]), name) for name, rows in _phases(run.recorded)[:_MOST_PHASES]]

    def sections(self, run: RunTraces, marks: Marks) -> list[Section]:
        from ....reports.plots import time_plot  # late: it brings Matplotlib

        time_s, recorded = run.recorded.time_s, run.recorded.signals
        errors = {
            (title, unit): values / size
            for port, (title, unit, size) in _ERRORS.items()
            if (values := recorded.get(Signal(_JUDGE, port))) is not None and (values > 0).any()
        }
        blocks: list[Block] = []
        if phases := _phases(run.recorded):
            peaks = {", ".join(label): values for label, values in errors.items()}
            blocks += _phase_table(time_s, phases, peaks, list(self.arrays.powers(run.recorded).values()))
        for (title, unit), values in errors.items():
            blocks.append(time_plot(time_s, {"": values}, unit, title=title, log=True, marks=marks))
        return [Section("Safe mode", blocks)]


def _phases(trace: Trace) -> list[tuple[str, slice]]:
    """Each source of navigation in turn, with its rows."""
    if (source := trace.signals.get(Signal(CONTROLLER, "source"))) is None:
        return []
    edges = [0, *(np.flatnonzero(np.diff(source)) + 1), len(source)]
    return [
        (dict(enumerate(SOURCES)).get(source[start], "unknown"), slice(start, end)) for start, end in pairwise(edges)
    ]


def _phase_table(
    time_s: Array, phases: list[tuple[str, slice]], errors: dict[str, Array], powers: list[Array]
) -> list[Block]:
    table: list[list[Cell]] = []
    for name, rows in phases[:_MOST_PHASES]:
        late = slice((rows.start + rows.stop) // 2, rows.stop)
        times = [f"{time_s[min(row, len(time_s) - 1)]:.10g}" for row in (rows.start, rows.stop)]
        peaks: list[Cell] = [float(values[late].max()) or "" for values in errors.values()]
        table.append([name, *times, *peaks, *([float(sum(each[rows].mean() for each in powers))] if powers else [])])
    header = ["Phase", "From, s", "Until, s", *errors, *(["Mean power, W"] if powers else [])]
    caption = "Errors are those of the true motion: the largest recorded in the second half of each phase."
    if phases[_MOST_PHASES:]:
        caption += f" These are the first {_MOST_PHASES} of {len(phases)} phases."
    return [Table(header, table), caption]

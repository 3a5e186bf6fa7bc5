"""A scenario's manoeuvre as the planner takes it, and the simulation of a candidate on the FMUs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline

from ...control.planning.manoeuvre import Manoeuvre, Objective, Simulate, SimulatedSlew
from ...control.planning.motion import Slew
from ...control.planning.profiles import ControlProfile
from ...models.core.arrays import Array
from ...models.core.declaration import equations_of
from ...models.spacecraft.plants import rigid_body
from ..cosimulation.clock import Clock
from ..cosimulation.master import Failure, Trace, cosimulate
from ..cosimulation.schedule import Recording
from ..cosimulation.system import Signal, System
from ..parts.actuators.actuator import stored_momentum_body
from ..parts.actuators.drive import Drives
from ..parts.keys import LARGEST
from ..parts.plant.surroundings import plant_values
from ..parts.signals import ATTITUDE, MAGNETIC_FIELD, PLANT, PLANT_TORQUE, POSITION, RATE, VELOCITY
from ..scenario.assembly import assemble
from ..scenario.scenarios import Scenario, folder_of, located, settings_of
from ..scenario.settings import Settings
from .goals import Orbit, cones_of, target_of
from .loading import playing

_MOST_ROWS = 250_000  # peaks are taken from every step of all but the longest runs
_COAST_ROWS = 4000, 20_000  # the fewest, where there are as many steps, and the most
_COAST_EVERY_S = 2.0  # which the splines of the field need


@dataclass(frozen=True)
class Posed:
    """What to plan, and how to simulate a candidate."""

    manoeuvre: Manoeuvre
    simulate: Simulate
    system: System
    variant: Callable[[float, int | None], tuple[Settings, System]]  # that plays such a duration and so many segments


def spacecraft_settings(scenario: Scenario) -> Settings:
    settings = settings_of(scenario)
    assert isinstance(settings, Settings)
    return settings


def posed(scenario: Scenario) -> Posed | Failure:
    """Or why the spacecraft cannot even coast."""
    settings, equations = spacecraft_settings(scenario), equations_of(rigid_body())

    @cache
    def variant(duration: float, segments: int | None) -> tuple[Settings, System]:
        changes = changes_for(settings, duration, segments)
        own = spacecraft_settings(scenario.changed(changes)) if changes else settings
        with located(scenario):
            return own, assemble(own, folder_of(scenario), judged=False).system

    def simulate(profile: ControlProfile, duration: float) -> SimulatedSlew | None:
        own, system = variant(duration, profile.segments)
        run = cosimulate(playing(own.drives, system, profile), own.clock, [slew_recording(own, system)])
        return None if run.failure else slew_of(own.drives, run.traces[0])

    with located(scenario):
        system = variant(settings.duration_s, segments_of(settings))[1]
    inputs = _carried(system, [v.name for v in equations.having("input") if v.name != PLANT_TORQUE.port])
    recording = coast_recording(settings.clock, [ATTITUDE, RATE, POSITION, VELOCITY, *inputs])
    if failure := (coast := cosimulate(system, settings.clock, [recording])).failure:
        return failure
    trace = coast.traces[0]
    start = np.append(trace.signals[ATTITUDE][0], trace.signals[RATE][0])
    surroundings = Splines(trace, held=inputs, step_s=settings.step_s)
    return Posed(manoeuvre_of(settings, settings.drives, start, surroundings), simulate, system, variant)


def segments_of(settings: Settings) -> int | None:
    assert settings.reorient
    step = settings.drives.first.device.period_s or settings.step_s
    return settings.reorient.segment_count(step, settings.duration_s) if settings.reorient.control == "free" else None


def changes_for(settings: Settings, duration: float, segments: int | None) -> dict[str, object]:
    """With which the scenario plays a profile of this duration and so many segments, or a series."""
    changes: dict[str, object] = {} if duration == settings.duration_s else {"duration_s": duration}
    if segments != segments_of(settings):
        changes |= {"reorient.control": "free", "reorient.segments": segments}
    return changes


def manoeuvre_of(settings: Settings, drives: Drives, start: Array, surroundings: Orbit) -> Manoeuvre:
    """On our rigid body."""
    reorient, plant, first = settings.reorient, rigid_body(), drives.first
    assert reorient
    values, weights = plant_values(settings, stored_momentum_body(settings.actuators)), reorient.weights

    def impulse_range(key: str) -> Array:
        stored, capacity = first.device.momentum_range
        capacity = np.where(first.device.speed_limits_rpm < LARGEST, capacity, np.inf)
        most, others = np.minimum(reorient.momentum_limits(key, drives), capacity), len(drives.channels) - len(stored)
        return np.hstack([[stored - most, stored + most], np.outer([-np.inf, np.inf], np.ones(others))])

    worth = np.ones(len(drives.channels))
    if drives.each[1:]:  # a dipole counts as the torque that it gives across the mean field
        field = surroundings(np.linspace(0, settings.duration_s, 100)).get(MAGNETIC_FIELD.port, np.ones((1, 1)))
        worth[len(first.channels) :] = np.linalg.norm(field, axis=1).mean()
    final = reorient.max_final_wheel_momentum_Nms
    return Manoeuvre(
        plant=plant,
        parameters={
            v.name: np.asarray(values[v.name], float)
            for v in equations_of(plant).having("parameter")
            if v.name in values
        },
        surroundings=surroundings,
        start=start,
        target=target_of(settings, surroundings),
        duration=settings.duration_s,
        working=drives.working,
        harmonics=reorient.harmonics,
        max_torque=drives.limits,
        max_rate=np.radians(reorient.max_rate_deg_s or np.inf),
        attitude_tolerance=np.radians(reorient.tolerance_deg),
        rate_tolerance=np.radians(reorient.rate_tolerance_deg_s),
        seed=reorient.seed,
        inputs=tuple(drive.effect.port for drive in drives),
        axes=drives.axes,
        segments=segments_of(settings),
        impulse_range=impulse_range("max_wheel_momentum_Nms") if first.effect.stores_momentum else None,
        final_impulse_range=impulse_range("max_final_wheel_momentum_Nms") if final else None,
        impulse_tolerance=np.radians(reorient.rate_tolerance_deg_s) * np.max(settings.spacecraft.inertia_kg_m2),
        max_axis_rates=np.radians(reorient.max_axis_rate_deg_s or [np.inf] * 3),
        cones=cones_of(settings, surroundings),
        objective=Objective(weights.effort, weights.time, weights.peak_torque, weights.fuel),
        worth=worth,
        step=first.device.period_s or settings.step_s,
    )


def coast_recording(clock: Clock, signals: list[Signal]) -> Recording:
    """Rows close enough for `Splines`."""
    return Recording(signals, clock.last // int(np.clip(clock.duration / _COAST_EVERY_S, *_COAST_ROWS)) + 1)


def dense_recording(clock: Clock, *others: Signal) -> Recording:
    """The motion and these signals, at every step."""
    return Recording(list(dict.fromkeys([ATTITUDE, RATE, *others])), clock.last // _MOST_ROWS + 1)


def slew_recording(settings: Settings, system: System) -> Recording:
    """What `slew_of` needs."""
    drives, signals = settings.drives, []
    for drive in drives:
        taken = drive.command.port in system.component(drive.name).ports
        signals.append(Signal(drive.name, drive.command.port) if taken else drive.command)
    speeds = drives.first.outputs[1:] * drives.first.effect.stores_momentum
    return dense_recording(settings.clock, *signals, *(each for each in speeds if each in drives.outputs_in(system)))


def commands_of(drives: Drives, trace: Trace) -> Array:
    """What each channel was asked for, a row per time."""
    taken = [trace.signals.get(Signal(drive.name, drive.command.port)) for drive in drives]
    return np.hstack(
        [d.shares(trace.signals[d.command] if t is None else t) for d, t in zip(drives, taken, strict=True)]
    )


def slew_of(drives: Drives, trace: Trace) -> SimulatedSlew:
    """A run as the planner takes it."""
    motion, first = Slew(trace.time_s, np.hstack([trace.signals[ATTITUDE], trace.signals[RATE]])), drives.first
    impulses = None
    if first.effect.stores_momentum and (speeds := trace.signals.get(first.outputs[-1])) is not None:
        stored = first.device.momenta(speeds.reshape(len(speeds), -1))
        impulses = (stored[0] - stored) @ drives.rows(first)
    return SimulatedSlew(motion, np.abs(commands_of(drives, trace)).max(axis=0), impulses)


def _carried(system: System, names: list[str]) -> list[Signal]:
    """The signals with these values of the planning plant. A plant of the user's may lack some."""
    ports, found = system.component(PLANT).ports, []
    for name in names:
        if name in ports or Signal(PLANT, name) in system.shown:
            found.append(Signal(PLANT, name))
        elif name == MAGNETIC_FIELD.port and MAGNETIC_FIELD.component in system.components:
            found.append(MAGNETIC_FIELD)
    return found


class Splines:
    """A trace's signals by their ports, but for the attitude and the rate, at any times.

    A value that is `held` over a step acts as if it belonged to the middle of that step.
    """

    def __init__(self, trace: Trace, held: list[Signal], step_s: float) -> None:
        self._splines = {}
        for signal in trace.signals.keys() - {ATTITUDE, RATE}:
            times, values = trace.time_s + (signal in held) * step_s / 2, trace.signals[signal]
            rows = slice(None) if np.ptp(values, axis=0).any() else slice(1)
            values = values.reshape(len(times), -1)[rows]
            self._splines[signal.port] = make_interp_spline(times[rows], values, k=min(3, len(values) - 1))

    def __call__(self, times: Array) -> Mapping[str, Array]:
        return {name: np.asarray(spline(times), dtype=float) for name, spline in self._splines.items()}

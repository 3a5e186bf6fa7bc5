"""A scenario's manoeuvre as the planner takes it, and a plan judged by its run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline

from ...control.planning.manoeuvre import Attitude, ControlProfile, FourierProfile, Manoeuvre, Simulate, SimulatedSlew
from ...models.core.arrays import Array, evaluate
from ...models.core.declaration import equations_of
from ...models.core.rotations import angle_between
from ...models.spacecraft.plants import rigid_body
from ...units import RPM
from ..cosimulation.clock import Clock
from ..cosimulation.master import Failure, Trace, cosimulate
from ..cosimulation.schedule import Recording
from ..cosimulation.system import Signal, System
from ..parts.actuators.actuator import stored_momentum_body
from ..parts.actuators.drive import Drive
from ..parts.onboard.reorient import Reorient
from ..parts.plant.surroundings import plant_values
from ..parts.signals import ATTITUDE, MAGNETIC_FIELD, PLANT, PLANT_TORQUE, POSITION, RATE, TORQUE, VELOCITY
from ..scenario.settings import Settings
from .loading import playing
from .results import DipoleSeries, FourierReorientation, FourierSeries, FreeReorientation, Reorientation

_MOST_ROWS = 250_000  # peaks are taken from every step of all but the longest runs
_USABLE_SPEED = 0.999  # of a wheel's limit, which would cut off the torque of a run that strays onto it
_COAST_ROWS = 20_000
_LIMIT_SLACK = 1 + 1e-9  # rounding, when a run starts or ends on a limit


def dense_recording(clock: Clock, *others: Signal) -> Recording:
    """What `judge` needs of a run. For a listed actuator, add its `Drive.outputs`."""
    signals = [ATTITUDE, RATE, POSITION, VELOCITY, TORQUE, *others]
    return Recording(list(dict.fromkeys(signals)), clock.last // _MOST_ROWS + 1)


def manoeuvre_and_simulator(settings: Settings, system: System) -> tuple[Manoeuvre, Simulate] | Failure:
    """What to plan and how to simulate a candidate, or why the spacecraft cannot even coast."""
    reorient, clock, drive = settings.reorient, settings.clock, settings.drive
    assert reorient
    plant = rigid_body()
    equations = equations_of(plant)
    states = _carried(system, [variable.name for variable in equations.having("state")])
    inputs = _carried(system, [v.name for v in equations.having("input") if v.name != PLANT_TORQUE.port])
    coast = cosimulate(system, clock, [coast_recording(clock, [*states, *inputs])])
    if coast.failure:
        return coast.failure
    orbit = coast.traces[0].signals

    def simulate(profile: ControlProfile) -> SimulatedSlew | None:
        run = cosimulate(playing(settings.drive, system, profile), clock, [slew_recording(settings, system)])
        return None if run.failure else slew_of(settings, run.traces[0])

    values = plant_values(settings, stored_momentum_body(settings.actuators))
    manoeuvre = Manoeuvre(
        plant=plant,
        parameters={
            v.name: np.asarray(values[v.name], float) for v in equations.having("parameter") if v.name in values
        },
        surroundings=interpolated(coast.traces[0], held=inputs, step_s=settings.step_s),
        start=Attitude(orbit[ATTITUDE][0], orbit[RATE][0]),
        target=Attitude(*reorient.target.inertial(orbit[POSITION][-1], orbit[VELOCITY][-1])),
        duration=settings.duration_s,
        working=drive.working,
        harmonics=reorient.harmonics,
        max_torque=drive.limits,
        max_rate=np.radians(reorient.max_rate_deg_s or np.inf),
        attitude_tolerance=np.radians(reorient.tolerance_deg),
        rate_tolerance=np.radians(reorient.rate_tolerance_deg_s),
        seed=reorient.seed,
        control_input=drive.effect.port,
        axes=drive.axes,
        segments=reorient.segments if reorient.control == "free" else None,
        impulse_range=drive.device.impulse_range(_USABLE_SPEED),
    )
    return manoeuvre, simulate


def coast_recording(clock: Clock, signals: list[Signal]) -> Recording:
    """Rows close enough for `interpolated`."""
    return Recording(signals, clock.last // _COAST_ROWS + 1)


def slew_recording(settings: Settings, system: System) -> Recording:
    """What `slew_of` needs."""
    drive = settings.drive
    command = Signal(drive.name, drive.command.port)
    command = command if command.port in system.component(drive.name).ports else drive.command
    return replace(dense_recording(settings.clock), signals=[ATTITUDE, RATE, command])


def slew_of(settings: Settings, trace: Trace) -> SimulatedSlew:
    """A candidate's run as the planner takes it."""
    attitudes, rates, commands = trace.signals.values()
    peaks = np.abs(settings.drive.shares(commands)).max(axis=0)
    return SimulatedSlew(Attitude(attitudes[-1].copy(), rates[-1].copy()), peaks, _peak_rate(trace))


def errors_from_target(reorient: Reorient, trace: Trace) -> tuple[Array, Array]:
    """Per row, the angle (deg) and the rate (deg/s) between the body and the target in the target's frame."""
    q, rate = reorient.target.inertial(trace.signals[POSITION], trace.signals[VELOCITY])
    angle = evaluate(angle_between, q, trace.signals[ATTITUDE])[:, 0]
    return np.degrees(angle), np.degrees(np.linalg.norm(trace.signals[RATE] - rate, axis=1))


def judge(reorient: Reorient, profile: ControlProfile, run: Trace, drive: Drive) -> Reorientation:
    """The figures of a whole run, recorded by `dense_recording`."""
    end = Trace(run.time_s[-1:], {signal: rows[-1:] for signal, rows in run.signals.items()})
    angle, rate = (float(error[0]) for error in errors_from_target(reorient, end))
    peak_rate = float(np.degrees(_peak_rate(run)))
    torque = run.signals[TORQUE]
    dipole, speeds = (run.signals.get(Signal(drive.name, port)) for port in ("dipoles", "speeds"))
    return _with_program(profile, drive)(
        reached=angle <= reorient.tolerance_deg
        and rate <= reorient.rate_tolerance_deg_s
        and peak_rate <= (reorient.max_rate_deg_s or np.inf) * _LIMIT_SLACK,
        attitude_error_deg=angle,
        rate_error_deg_s=rate,
        peak_torque_Nm=float(np.abs(torque).max()),
        peak_rate_deg_s=peak_rate,
        effort_N2m2s=float(np.sum(torque[:-1] ** 2, axis=1) @ np.diff(run.time_s)),
        duration_s=float(run.time_s[-1]),
        failed=drive.failed,
        actuator=drive.name,
        peak_dipole_Am2=None if dipole is None else float(np.abs(dipole).max()),
        peak_wheel_speed_rpm=None if speeds is None else float(np.abs(speeds).max() / RPM),
    )


def _with_program(profile: ControlProfile, drive: Drive) -> Callable[..., Reorientation]:
    if not isinstance(profile, FourierProfile):
        return partial(FreeReorientation, free=dict(zip(drive.channels, profile.coefficients, strict=True)))
    kind: Callable[[float, Array, Array], FourierSeries | DipoleSeries]
    kind = DipoleSeries if drive.effect.magnetic else FourierSeries
    terms = zip(drive.channels, profile.a0.tolist(), profile.amplitudes, profile.phases, strict=True)
    return partial(FourierReorientation, fourier={name: kind(a0, a, theta) for name, a0, a, theta in terms})


def _carried(system: System, names: list[str]) -> list[Signal]:
    """The signals with these values of the planning plant. A plant of the user's may lack some."""
    ports, found = system.component(PLANT).ports, []
    for name in names:
        if name in ports or Signal(PLANT, name) in system.shown:
            found.append(Signal(PLANT, name))
        elif name == MAGNETIC_FIELD.port and MAGNETIC_FIELD.component in system.components:
            found.append(MAGNETIC_FIELD)
    return found


def _peak_rate(trace: Trace) -> float:
    return float(np.linalg.norm(trace.signals[RATE], axis=1).max())


def interpolated(trace: Trace, held: list[Signal], step_s: float) -> Callable[[Array], Mapping[str, Array]]:
    """A value that is `held` over a step acts as if it belonged to the middle of that step."""
    splines = {}
    for signal, values in trace.signals.items():
        times = trace.time_s + (signal in held) * step_s / 2
        if signal in held and signal.component == PLANT:  # a row shows the plant's inputs of the step before
            times, values = times[1:] - step_s, values[1:]
        splines[signal.port] = make_interp_spline(times, values.reshape(len(times), -1), k=min(3, len(times) - 1))
    return lambda times: {name: np.asarray(spline(times), dtype=float) for name, spline in splines.items()}

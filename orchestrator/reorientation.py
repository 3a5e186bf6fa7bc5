"""Planning a scenario's manoeuvre, and judging the plan by its flight."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from ..control.manoeuvre import Attitude, Flight, FourierProgram, Manoeuvre, Plan
from ..control.planner import plan
from ..models.arrays import Array, evaluate
from ..models.declaration import equations_of
from ..models.rotations import angle_between
from .clock import Clock
from .master import Failure, Trace, cosimulate
from .results import FourierSeries, Reorientation
from .schedule import Recording
from .settings.reorient import AXES, Reorient
from .settings.scenario import Settings
from .signals import ATTITUDE, COMMAND, PLANT, POSITION, PROGRAM, RATE, TORQUE, VELOCITY
from .surroundings import planning_plant, plant_values
from .system import Signal, System

_MOST_ROWS = 250_000  # peaks are taken from every step of all but the longest flights
_COAST_ROWS = 20_000
_LIMIT_SLACK = 1 + 1e-9  # rounding, when a flight starts or ends on a limit


@dataclass(frozen=True)
class Planned:
    """A plan, and the system that flies it."""

    plan: Plan
    system: System


def dense_recording(clock: Clock) -> Recording:
    """What `judge` needs of a flight."""
    return Recording([ATTITUDE, RATE, POSITION, VELOCITY, COMMAND, TORQUE], clock.last // _MOST_ROWS + 1)


def plan_manoeuvre(settings: Settings, system: System, progress: Callable[[str], None]) -> Planned | Failure:
    """The best plan found, or why the spacecraft cannot even coast for the duration."""
    reorient, clock = settings.reorient, settings.clock
    assert reorient
    equations = equations_of(planning_plant(settings))
    others = [
        Signal(PLANT, variable.name)
        for variable in (*equations.having("state"), *equations.having("input"))
        if variable.name not in (ATTITUDE.port, RATE.port, "torque_body")
    ]
    coast = cosimulate(system, clock, [Recording(others, clock.last // _COAST_ROWS + 1)])
    if coast.failure:
        return coast.failure
    orbit = coast.traces[0].signals

    def fly(program: FourierProgram) -> Flight | None:
        flight = cosimulate(_playing(system, program), clock, [dense_recording(clock)])
        if flight.failure:
            return None
        signals = flight.traces[0].signals
        end = Attitude(signals[ATTITUDE][-1].copy(), signals[RATE][-1].copy())
        return Flight(end, np.abs(signals[COMMAND]).max(axis=0), _peak_rate(flight.traces[0]))

    values = plant_values(settings)
    manoeuvre = Manoeuvre(
        plant=planning_plant(settings),
        parameters={
            v.name: np.asarray(values[v.name], float) for v in equations.having("parameter") if v.name in values
        },
        surroundings=_interpolated(coast.traces[0]),
        start=Attitude(*settings.initial.inertial(orbit[POSITION][0], orbit[VELOCITY][0])),
        target=Attitude(*reorient.target.inertial(orbit[POSITION][-1], orbit[VELOCITY][-1])),
        duration=settings.duration_s,
        working=tuple(index for index, axis in enumerate(AXES) if axis not in reorient.failed),
        harmonics=reorient.harmonics,
        max_torque=np.array(reorient.max_torque_Nm or [np.inf] * 3),
        max_rate=np.radians(reorient.max_rate_deg_s or np.inf),
        attitude_tolerance=np.radians(reorient.tolerance_deg),
        rate_tolerance=np.radians(reorient.rate_tolerance_deg_s),
        seed=settings.seed,
    )
    found = plan(manoeuvre, fly, progress)
    return Planned(found, _playing(system, found.program))


def errors_from_target(reorient: Reorient, trace: Trace) -> tuple[Array, Array]:
    """Per row, the angle (deg) and the rate (deg/s) between the body and the target in the target's frame."""
    q, rate = reorient.target.inertial(trace.signals[POSITION], trace.signals[VELOCITY])
    angle = evaluate(angle_between, q, trace.signals[ATTITUDE])[:, 0]
    return np.degrees(angle), np.degrees(np.linalg.norm(trace.signals[RATE] - rate, axis=1))


def judge(reorient: Reorient, found: Plan, flight: Trace) -> Reorientation:
    """The figures of a whole flight, recorded by `dense_recording`."""
    end = Trace(flight.time_s[-1:], {signal: rows[-1:] for signal, rows in flight.signals.items()})
    angle, rate = (float(error[0]) for error in errors_from_target(reorient, end))
    peak_rate = float(np.degrees(_peak_rate(flight)))
    torque, program = flight.signals[TORQUE], found.program
    return Reorientation(
        reached=angle <= reorient.tolerance_deg
        and rate <= reorient.rate_tolerance_deg_s
        and peak_rate <= (reorient.max_rate_deg_s or np.inf) * _LIMIT_SLACK,
        attitude_error_deg=angle,
        rate_error_deg_s=rate,
        peak_torque_Nm=float(np.abs(torque).max()),
        peak_rate_deg_s=peak_rate,
        effort_N2m2s=float(np.sum(torque[:-1] ** 2, axis=1) @ np.diff(flight.time_s)),
        failed=tuple(reorient.failed),
        fourier={
            axis: FourierSeries(float(program.a0[row]), program.amplitudes[row], program.phases[row])
            for row, axis in enumerate(AXES)
        },
    )


def _playing(system: System, program: FourierProgram) -> System:
    return system.with_values(PROGRAM, {"a0": program.a0, "a": program.amplitudes, "theta": program.phases})


def _peak_rate(trace: Trace) -> float:
    return float(np.linalg.norm(trace.signals[RATE], axis=1).max())


def _interpolated(trace: Trace) -> Callable[[Array], Mapping[str, Array]]:
    rows = len(trace.time_s)
    splines = {
        signal.port: make_interp_spline(trace.time_s, values.reshape(rows, -1), k=min(3, rows - 1))
        for signal, values in trace.signals.items()
    }
    return lambda times: {name: np.asarray(spline(times), dtype=float) for name, spline in splines.items()}

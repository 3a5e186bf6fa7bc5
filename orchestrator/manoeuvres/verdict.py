"""A reorientation, judged by its run: on the true motion, along the true orbit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...control.planning.diagnosis import Diagnosis, diagnose
from ...control.planning.judging import judge
from ...control.planning.manoeuvre import Manoeuvre, Plan
from ...control.planning.profiles import ControlProfile, FourierProfile, PiecewiseProfile
from ...models.core.arrays import Array
from ...units import RPM
from ..cosimulation.master import Trace
from ..cosimulation.schedule import Recording
from ..cosimulation.system import Signal, System
from ..parts.actuators.drive import Drives
from ..parts.onboard.feedback import REPLANS
from ..parts.signals import ATTITUDE, ESTIMATOR, POSITION, RATE, TORQUE, VELOCITY
from ..scenario.settings import Settings
from .goals import Orbit
from .planning import Planned
from .reorientation import commands_of, dense_recording, manoeuvre_of, slew_of, slew_recording
from .results import DipoleSeries, FourierReorientation, FourierSeries, FreeReorientation, Reorientation

_ESTIMATED = [Signal(ESTIMATOR, signal.port) for signal in (ATTITUDE, RATE)]
_SEGMENTS = 480  # in which the commands of the feedback are diagnosed


def judging_recording(settings: Settings, system: System) -> Recording:
    """What `judged` needs of the run."""
    parts = system.components
    of_feedback = [REPLANS, *_ESTIMATED] if REPLANS.port in parts[REPLANS.component].ports else []
    some = [each for each in of_feedback if each.component in parts and each.port in parts[each.component].ports]
    own = [*slew_recording(settings, system).signals, *settings.drives.outputs_in(system)]
    return dense_recording(settings.clock, POSITION, VELOCITY, TORQUE, *own, *some)


def orbit_of(trace: Trace) -> Orbit:
    """Exact at its rows."""

    def orbit(times: Array) -> Mapping[str, Array]:
        rows = np.minimum(np.searchsorted(trace.time_s, times), len(trace.time_s) - 1)
        return {signal.port: trace.signals[signal][rows] for signal in (POSITION, VELOCITY)}

    return orbit


def judged(settings: Settings, planned: Planned, run: Trace) -> Reorientation:
    """The plan and the figures of its run."""
    reorient, drives = settings.reorient, settings.drives
    assert reorient
    true = reorient.drives(settings.actuators)
    slew = slew_of(true, run)
    manoeuvre = manoeuvre_of(settings, true, slew.motion.states[0], orbit_of(run))
    outcome = judge(manoeuvre, planned.profile, replace(slew, peak_torque=0 * slew.peak_torque))  # which are clipped
    diagnosis = planned.diagnosis
    if reorient.feedback and not outcome.reached and not diagnosis:
        diagnosis = _of_feedback(
            settings, replace(manoeuvre, surroundings=planned.manoeuvre.surroundings), outcome, run
        )

    torque, motion = run.signals[TORQUE], slew.motion
    dipoles, speeds = (
        next((run.signals[Signal(d.name, port)] for d in drives if Signal(d.name, port) in run.signals), None)
        for port in ("dipoles", "speeds")
    )
    stored = None if speeds is None else np.abs(true.first.device.momenta(speeds.reshape(len(speeds), -1)))
    clearances = [float(np.degrees(cone.clearance(motion.times, motion.states).min())) for cone in manoeuvre.cones]
    replans = np.flatnonzero(np.diff(run.signals.get(REPLANS, []), prepend=0))
    return _with_program(planned.profile, drives)(
        reached=outcome.reached,
        attitude_error_deg=float(np.degrees(outcome.attitude_error)),
        rate_error_deg_s=float(np.degrees(outcome.rate_error)),
        peak_torque_Nm=float(np.abs(torque).max()),
        peak_rate_deg_s=float(np.degrees(motion.peak_rate)),
        effort_N2m2s=float(np.sum(torque[:-1] ** 2, axis=1) @ np.diff(run.time_s)),
        duration_s=motion.duration,
        failed=drives.failed,
        actuator=drives.name,
        peak_dipole_Am2=None if dipoles is None else float(np.abs(dipoles).max()),
        peak_wheel_speed_rpm=None if speeds is None else float(np.abs(speeds).max() / RPM),
        replanned_at_s=tuple(run.time_s[replans].tolist()),
        sensitivity=planned.sensitivity,
        diagnosis=diagnosis,
        longer_duration_s=planned.longer_duration_s,
        fuel_Nms=float(np.sum(np.abs(torque[:-1]), axis=1) @ np.diff(run.time_s)),
        peak_axis_rate_deg_s=tuple(np.degrees(np.abs(run.signals[RATE]).max(axis=0)).tolist()),
        cone_clearance_deg=min(clearances, default=None),
        peak_wheel_momentum_Nms=None if stored is None else float(stored.max()),
        final_wheel_momentum_Nms=None if stored is None else float(stored[-1].max()),
        broken_limits=outcome.broken,
        cost=planned.cost,
        free_control_cost=planned.free_cost,
        search_cut_short=planned.cut_short,
    )


def _of_feedback(settings: Settings, true: Manoeuvre, outcome: Plan, run: Trace) -> Diagnosis:
    """Of the commands that it gave, on the true spacecraft with the channels that are left."""
    assert settings.reorient
    drives, lost = settings.drives, settings.reorient.fails_at_s
    rows = np.searchsorted(run.time_s, (np.arange(_SEGMENTS) + 0.5) / _SEGMENTS * true.duration)
    given = PiecewiseProfile(commands_of(drives, run)[rows].T)
    working = tuple(index for index in true.working if drives.channels[index].lower() not in lost)
    estimated = np.hstack([run.signals[each][-1] for each in _ESTIMATED]) if _ESTIMATED[-1] in run.signals else None
    left = replace(true, working=working, segments=_SEGMENTS)
    return diagnose(left, replace(outcome, profile=given), under_feedback=True, estimated=estimated)


def _with_program(profile: ControlProfile, drives: Drives) -> Callable[..., Reorientation]:
    if not isinstance(profile, FourierProfile):
        return partial(FreeReorientation, free=dict(zip(drives.channels, profile.coefficients, strict=True)))
    kinds = [DipoleSeries if drive.effect.magnetic else FourierSeries for drive, _ in drives.owners]
    terms = zip(drives.channels, kinds, profile.a0.tolist(), profile.amplitudes, profile.phases, strict=True)
    return partial(FourierReorientation, fourier={name: kind(a0, a, theta) for name, kind, a0, a, theta in terms})

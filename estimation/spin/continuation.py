"""A reconstructed arc's full motion, propagated from its parameters for the averaged one to be fitted to."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...models.core.arrays import evaluate
from ...models.spacecraft.spin import momentum_and_nutation
from ...telemetry.records import Orbit
from ...telemetry.spin_records import Arc
from ...units import MINUTE
from ..attitude.environment import Environment
from ..attitude.euler_motion import EulerMotion
from ..attitude.hypothesis import Hypothesis
from ..attitude.path import ATTITUDE, RATE, quaternions
from ..smoothing.unknowns import Trial
from .averaging import FullMotion

_LONGEST_STEP, _PRECESSION_PER_STEP = 60.0, 0.35  # s and rad, between rows
_ANGLE_PER_STEP, _LARGEST_ANGLE = 0.1, 20_000.0  # rad, in one step of the integration and in all
_POSITION_VELOCITY_DENSITY = [0, 1, 2, 3, 4, 5, 9]  # of the surroundings


def continued(arc: Arc, orbit: Orbit, span: float, f107: float, ap: float) -> FullMotion:
    """The reconstruction's model in principal axes, for `span` seconds from the arc's start."""
    known = arc.parameters
    ratio, aero, spin_up = (known[name].item() for name in ("inertia_ratio", "aero_m_kg", "spin_up_rad_s2"))
    rate = known["initial_rate_rad_s"]
    if not (0 < ratio <= 2 and rate.any()):
        raise InputError(f"{arc.where}: the inertia ratio is impossible, or the body is at rest. Choose another --arc.")
    fastest = float(max(np.linalg.norm(rate), np.linalg.norm(rate + np.array([spin_up * span, 0, 0]))))
    if fastest * span > _LARGEST_ANGLE:
        raise InputError(
            f"{arc.where}: at {math.degrees(fastest):.3g} °/s the body turns too often in {span / MINUTE:g} min to "
            f"follow. Give --span-min {math.floor(_LARGEST_ANGLE / fastest / MINUTE)} or less."
        )
    attitude, axes = (Rotation.from_rotvec(known[name]) for name in ("initial_attitude_rad", "principal_axes_rad"))
    start = Trial(np.zeros(1), {ATTITUDE: quaternions(attitude * axes)[None], RATE: rate[None]}, {})
    start = start.having(ratio=ratio, aero=aero, spin_up=spin_up, clock=0, dipole=np.zeros(3))
    start = start.having(**dict.fromkeys(("tilt", "asymmetry", "side_aero"), np.zeros(2)))

    precession = evaluate(momentum_and_nutation, rate[0], np.hypot(*rate[1:]), ratio)[0]
    steps = math.ceil(span / min(_LONGEST_STEP, _PRECESSION_PER_STEP / precession))
    with_midpoints = np.linspace(0, span, 2 * steps + 1)
    times = with_midpoints[::2]
    environment = Environment.around(orbit, arc.start, with_midpoints, shifting=False, f107=f107, ap=ap)
    motion = EulerMotion(environment=environment, angle_per_step=_ANGLE_PER_STEP * np.linalg.norm(rate) / fastest)
    states = Hypothesis((motion,), (), start).states(times)
    if not np.isfinite(states).all():
        raise InputError(f"{arc.where}: the motion diverges, so its torques cannot be right. Choose another --arc.")
    along = environment.for_torques(with_midpoints)[:, _POSITION_VELOCITY_DENSITY]
    return FullMotion(arc.start + times, states[:, :4], states[:, 4:], along, ratio, aero, spin_up)

"""What a simulation proves of a profile."""

import math
from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array
from .costs import cost_of
from .limits import limits_of
from .manoeuvre import Manoeuvre, Plan, SimulatedSlew
from .profiles import ControlProfile
from .transcription import TORQUE_LIMITS

IMPULSE_LIMITS = "max_wheel_momentum_Nms", "max_final_wheel_momentum_Nms"


def judge(manoeuvre: Manoeuvre, profile: ControlProfile, slew: SimulatedSlew) -> Plan:
    motion = replace(slew.motion, profile=profile)
    errors = manoeuvre.target.errors(motion.times[-1:], motion.states[-1:])
    attitude_error, rate_error = np.linalg.norm(errors.reshape(2, 3), axis=1).tolist()
    broken = [TORQUE_LIMITS] * bool(np.any(slew.peak_torque > manoeuvre.max_torque))
    broken += [each.name for each in limits_of(manoeuvre) if not each.excess(motion).max() <= each.rounding]
    excesses = zip(IMPULSE_LIMITS, impulse_excesses(manoeuvre, slew), strict=True)
    broken += [name for name, excess in excesses if excess.max() > manoeuvre.impulse_tolerance]
    on_target = bool(attitude_error <= manoeuvre.attitude_tolerance and rate_error <= manoeuvre.rate_tolerance)
    reached, cost = on_target and not broken, cost_of(manoeuvre, motion)
    return Plan(profile, slew, reached, tuple(broken), attitude_error, rate_error, cost)


def impulse_excesses(manoeuvre: Manoeuvre, slew: SimulatedSlew) -> Array:
    """(2, channels): along the way and at the end."""
    found = np.zeros((2, len(manoeuvre.max_torque)))
    for row, first, ends in zip(found, (0, -1), (manoeuvre.impulse_range, manoeuvre.final_impulse_range), strict=True):
        if ends is not None and slew.impulses is not None:
            row[:] = np.maximum(ends[0] - slew.impulses[first:], slew.impulses[first:] - ends[1]).max(axis=0).clip(0)
    return found


def error_in_tolerances(manoeuvre: Manoeuvre, plan: Plan) -> float:
    return max(plan.attitude_error / manoeuvre.attitude_tolerance, plan.rate_error / manoeuvre.rate_tolerance)


def shortfall(manoeuvre: Manoeuvre, rate_scale: float, plan: Plan) -> tuple[float, ...]:
    """Least for the best simulation of one solution. Keeping the limits counts for more than coming close."""
    if plan.reached:
        return 0, error_in_tolerances(manoeuvre, plan)
    return 1 + len(plan.broken), math.fsum([plan.attitude_error, plan.rate_error / rate_scale / 10])

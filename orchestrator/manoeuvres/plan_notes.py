"""The warnings that go with a plan."""

import math

from ...control.planning.budget import Budget
from ...control.planning.judging import judge
from ...control.planning.manoeuvre import Manoeuvre, Plan
from ...control.planning.prediction import simulate_on_model
from ...control.planning.profiles import ControlProfile
from ..parts.onboard.reorient import Reorient

_MUCH_MORE = 0.2  # of a free control's cost
_MUCH_LESS = 0.3  # of the plan's
_FEWEST_STEPS = 4


def notes_on_plan(manoeuvre: Manoeuvre, best: Plan) -> tuple[str, ...]:
    notes = [] if best.reached else list(_on_failure(manoeuvre, best))
    if not best.converged:
        notes.append("IPOPT did not converge on this plan. It reaches the target, but one nearby may cost less.")
    if (least := best.least_seen) is not None and least < best.cost - _MUCH_LESS * abs(best.cost):
        notes.append(
            f"The search saw a motion that costs {least:.4g}, against this plan's {best.cost:.4g}, but could not bring "
            "it onto the target within the limits. Try more search_work, another seed, or smoother constraints."
        )
    if not best.profile.segments and (steps := best.duration / manoeuvre.harmonics) < _FEWEST_STEPS * manoeuvre.step:
        notes.append(
            f"The actuator takes only {steps / manoeuvre.step:.2g} commands in a period of the highest harmonic, so "
            "they differ from the series and its cost. Take fewer harmonics, a shorter step, or `control: free`."
        )
    return (*notes, *_on_free_control(best))


def notes_on_budget(budget: Budget) -> tuple[str, ...]:
    note = (
        f"reorient.search_s ended the search after {budget.seconds or 0:g} s, before its work was done. Another "
        "machine may find another plan. Remove search_s, and bound the search by search_work."
    )
    return (note,) * budget.cut_short


def notes_on_settings(reorient: Reorient, profile: ControlProfile) -> tuple[str, ...]:
    """`harmonics` is no error in a profile of segments, since a scenario may have inherited it."""
    notes = []
    if profile.segments and reorient.harmonics != Reorient.model_fields["harmonics"].default:
        notes.append("reorient.harmonics has no effect with `control: free`, whose detail is set by reorient.segments.")
    if reorient.given("segments") and not reorient.plan and profile.segments != reorient.segments:
        notes.append(
            f"reorient.segments is {profile.segments}, since the slew has no more steps. A shorter step_s keeps it."
        )
    return tuple(notes)


def _on_free_control(best: Plan) -> tuple[str, ...]:
    if (free := best.free_cost) is None or (best.reached and best.cost <= free + _MUCH_MORE * abs(free)):
        return ()
    if not best.reached:
        return (f"With `control: free` the planner's model does reach the target, at a cost of {free:.4g}.",)
    share = f", {100 * (best.cost / free - 1):.0f} % more than" if free > 0 else ", against"
    return (f"This Fourier series costs {best.cost:.4g}{share} the {free:.4g} of `control: free`.",)


def notes_on_tuning(manoeuvre: Manoeuvre, best: Plan) -> tuple[str, ...]:
    if (continuous := simulate_on_model(manoeuvre, best.profile, best.duration)) is None:
        return ()
    own = judge(manoeuvre, best.profile, continuous)
    if own.attitude_error <= manoeuvre.attitude_tolerance and own.rate_error <= manoeuvre.rate_tolerance:
        return ()
    return (
        "The profile is tuned to this simulation, which holds the controls over each step and may have parts that the "
        "planner's rigid body lacks. Played continuously on that body, it misses by "
        f"{math.degrees(own.attitude_error):.2g} deg and {math.degrees(own.rate_error):.2g} deg/s. "
        "A shorter step_s removes the share of the holding.",
    )


def _on_failure(manoeuvre: Manoeuvre, best: Plan) -> tuple[str, ...]:
    if not manoeuvre.able:
        return ("No channel can give torque, so the spacecraft coasts.",)
    notes = [
        f"The {name} rate, {math.degrees(rate):.4g} deg/s, is above the rate limit of "
        f"{math.degrees(manoeuvre.max_rate):.4g} deg/s."
        for name, rate in manoeuvre.end_rates.items()
        if rate > manoeuvre.max_rate
    ]
    if notes:
        return tuple(notes)
    notes.append(
        "No control profile was found that reaches the target within the limits; this is the closest. One may still "
        "exist. Try a longer duration, more harmonics, wider limits, more search_work or another seed."
    )
    return (*notes, *[f"No plan kept to {' and '.join(best.broken)}."] * bool(best.broken))

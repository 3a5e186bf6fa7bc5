"""Plans over several durations: each span in which the cones let a slew end, and longer ones after a miss."""

from collections.abc import Callable
from dataclasses import replace

from ...control.planning.budget import Budget
from ...control.planning.diagnosis import diagnose
from ...control.planning.judging import shortfall
from ...control.planning.manoeuvre import Manoeuvre, Plan, Simulate
from ...control.planning.planner import SIDE_WORK, Planner, plan
from ...control.planning.problem import make_problem
from ...progress import Progress, prefixed
from .goals import clear_spans

_MOST_STRETCH, _MOST_ANGLE = 16, 120  # times the duration that missed, and rad at the rate scale


def in_best_span(planner: Planner, manoeuvre: Manoeuvre, simulate: Simulate) -> Plan:
    """A free duration cannot slide across the times at which a moving cone covers the target."""
    plans: list[Plan] = []
    for begin, end in clear_spans(manoeuvre) if manoeuvre.objective.time else []:
        if manoeuvre.own_terms or not any(p.reached and p.cost <= manoeuvre.objective.time * begin for p in plans):
            plans.append(planner(replace(manoeuvre, duration=end, shortest=begin), simulate))
    plans, rate_scale = plans or [planner(manoeuvre, simulate)], 1 / manoeuvre.duration
    return min(plans, key=lambda each: (0, each.cost) if each.reached else shortfall(manoeuvre, rate_scale, each))


def longer(
    at: Callable[[float], tuple[Manoeuvre, Simulate]], duration: float, progress: Progress, budget: Budget
) -> float | None:
    """A duration that reaches the target, from this one on. Each trial is what the diagnosis of the last suggests."""
    trial: float | None = duration
    while trial and trial < _MOST_STRETCH * duration and not budget.out_of_time():
        manoeuvre, simulate = at(trial)
        if make_problem(manoeuvre).rate_scale * trial > _MOST_ANGLE:
            break
        told = prefixed(f"trying {manoeuvre.duration:g} s, ", progress)
        side = replace(budget, work=SIDE_WORK * budget.work * duration / trial)
        if (found := plan(manoeuvre, simulate, progress=told, budget=side, first=True)).reached:
            return manoeuvre.duration
        trial = diagnose(manoeuvre, found).suggested_duration_s
    return None

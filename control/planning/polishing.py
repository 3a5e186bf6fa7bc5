"""From a motion that a search found to the optimum beside it, in the manoeuvre's own form and on whole steps."""

import math
from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array
from .manoeuvre import Manoeuvre
from .mesh import Mesh
from .motion import Slew
from .ocp import Aim, Ocp, Solution, loads
from .problem import make_problem, no_control
from .profiles import ControlProfile
from .transcription import Transcription

_ITERATIONS, _WARM_ITERATIONS = 400, 80
_CLOSE_TO_LIMIT = 0.8  # of a limit, from which it is imposed at once
_STRIDE, _MOST_STRIDES = 0.6, 30  # of the duration, in one solve
_SETTLED = 2e-3  # a stretch that leaves the trends of the conditions exact enough
_FINER = 1.5  # a mesh for a motion is taken in place of the search's if it has so many times the nodes
_MOST_LENGTHENINGS = 8
NEAR, _DEARER = 3e-3, 4  # a `miss` that may be only a saving of cost, and how much its price then rises at a time


def on_mesh(manoeuvre: Manoeuvre, form: ControlProfile, guess: Slew, *, rough: bool = False) -> Ocp:
    """For motions like this one, with only the limits that it comes near."""
    problem = make_problem(replace(manoeuvre, duration=guess.duration))
    far = [
        name
        for name, load in loads(manoeuvre, guess).items()
        if load < _CLOSE_TO_LIMIT and not manoeuvre.objective.time
    ]
    mesh = Mesh.fitting(form, max(guess.peak_rate, problem.rate_scale) * guess.duration)
    return Ocp(problem, Transcription(problem, form, mesh, without=far, rough=rough))


def with_all_limits(solution: Solution, aim: Aim, checks: Array | None = None) -> Solution:
    problem, layout = solution.ocp.problem, solution.ocp.layout
    if not layout.without and checks is None:
        return solution
    whole = Transcription(problem, layout.form, layout.mesh, rough=layout.rough, checks=checks)
    return Ocp(problem, whole).solve(solution.motion, aim, _ITERATIONS)


def stretches(manoeuvre: Manoeuvre, duration: float, stride: float = _STRIDE) -> Aim:
    ends = np.array([max(manoeuvre.shortest, 2 * manoeuvre.step), manoeuvre.longest or manoeuvre.duration])
    return Aim(stretches=tuple(np.clip(ends / duration - 1, [-stride, 0], [0, stride])))


def settled(manoeuvre: Manoeuvre, form: ControlProfile, guess: Slew, *, rough: bool = False) -> Solution:
    """A free duration is solved for again from its last value until it stays, for the conditions move with it."""
    stride, last, solution = _STRIDE, 0.0, None
    for _ in range(_MOST_STRIDES):
        aim = stretches(manoeuvre, guess.duration, stride)
        if solution and abs(last) < _STRIDE / 10:
            found = solution.again(_WARM_ITERATIONS, aim, solution.ocp.lasting(guess.duration))
        if not solution or abs(last) >= _STRIDE / 10 or not found.outcome.converged:
            found = on_mesh(manoeuvre, form, guess, rough=rough).solve(guess, aim, _ITERATIONS)
            found = with_all_limits(found, aim) if found.breaks_what_it_lacks else found
        if not found.outcome.feasible:
            return solution or found
        stretch = found.motion.duration / guess.duration - 1
        stride, last, solution, guess = abs(last) / 2 if stretch * last < 0 else stride, stretch, found, found.motion
        if abs(stretch) < _SETTLED * (1 + 20 * rough):
            break
    assert solution
    return solution


def polished(manoeuvre: Manoeuvre, found: Solution) -> Solution:
    """The optimum of the whole problem next to a rough one."""
    form, layout, motion = _form_for(manoeuvre, found.motion.duration), found.ocp.layout, found.motion
    mesh = Mesh.fitting(form, motion.peak_rate * motion.duration)
    sampled = layout.limits or not (form.segments or layout.program.constraints.keys() == {"dynamics", "target"})
    same = form.size == layout.form.size and len(mesh.nodes) < _FINER * len(layout.mesh.nodes)
    if same and not sampled and not layout.free_time and found.outcome.converged:
        return found
    solution = settled(manoeuvre, form, motion)
    if solution.ocp.layout.free_time and solution.outcome.feasible:
        if (fewer := _form_for(manoeuvre, solution.motion.duration)).size < form.size:
            solution = settled(manoeuvre, fewer, solution.motion)
        return _on_whole_steps(solution, manoeuvre.duration)
    return solution


def insisting(solution: Solution) -> Solution:
    """Where the target can only be approached, the error is traded against the cost. Raise its price until it fits."""
    manoeuvre, scales = solution.ocp.manoeuvre, solution.ocp.problem.error_scales
    allowed = min(manoeuvre.attitude_tolerance / scales[0], manoeuvre.rate_tolerance / scales[3]) * 0.8
    last = math.inf if not solution.on_target and solution.miss < NEAR else 0
    while allowed < solution.miss < 0.8 * last:
        last, dearer = solution.miss, replace(solution.aim, prices=tuple(_DEARER * np.array(solution.aim.prices)))
        solution = min(solution, solution.again(_ITERATIONS, dearer), key=lambda each: each.miss)
    return solution


def _form_for(manoeuvre: Manoeuvre, duration: float) -> ControlProfile:
    """No segment is shorter than a step."""
    steps = max(2, math.floor(duration / manoeuvre.step + 1e-9)) if manoeuvre.step else math.inf
    return no_control(replace(manoeuvre, segments=manoeuvre.segments and int(min(manoeuvre.segments, steps))))


def lengthened(solution: Solution) -> Solution:
    """After a change of its aim, a free duration may need another step."""
    duration, longest = solution.motion.duration, solution.ocp.manoeuvre.longest or solution.motion.duration
    aim = replace(solution.aim, stretches=(0, min(_STRIDE, longest / duration - 1)))
    return _on_whole_steps(solution.again(_WARM_ITERATIONS, aim), longest) if duration < longest else solution


def _on_whole_steps(solution: Solution, longest: float) -> Solution:
    step, aim = solution.ocp.manoeuvre.step or 1e-6 * longest, replace(solution.aim, stretches=(0, 0))
    steps = max(math.ceil(solution.motion.duration / step - 1e-6), solution.ocp.layout.form.segments or 1)
    for more in range(_MOST_LENGTHENINGS):
        duration = min(whole(steps + 2**more - 1, step), longest)
        found = solution.again(_WARM_ITERATIONS, aim, ocp := solution.ocp.lasting(duration))
        found = found if found.outcome.converged else ocp.solve(solution.motion, aim, _ITERATIONS, solution.weights)
        if found.on_target or not solution.on_target or duration == longest:
            break
    return found


def whole(steps: int, step: float) -> float:
    """Their duration, without the noise of the product: 0.3 and not 0.30000000000000004."""
    return float(f"{steps * step:.15g}")

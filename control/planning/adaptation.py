"""Planning for a plant that can only be simulated: fit our model to it, plan on that, and refine on the plant."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...progress import Progress
from .identification import ObservedStates, adjusted, prior_sigmas_of, refit
from .limits import terminal_error
from .manoeuvre import Manoeuvre, Plan, SimulatedSlew
from .motion import Slew
from .planner import Planner
from .prediction import Grid, simulate_on_model
from .problem import make_problem
from .profiles import ControlProfile

_PRIOR_SIGMAS = {"inertia": 0.3, "drag": 1.0, "gravity_gradient": 1.0}
_FIT_ITERATIONS, _MOST_FITS = 4, 2
_CORRECTABLE = 0.05  # a scaled terminal error that needs no further fit


@dataclass(frozen=True)
class Observed:
    slew: SimulatedSlew
    samples: Slew  # some hundreds, with all the states of the planner's model


Observe = Callable[[ControlProfile, float], Observed | None]


def plan_adapted(
    manoeuvre: Manoeuvre, observe: Observe, planner: Planner, progress: Progress
) -> tuple[Manoeuvre, Plan]:
    """The fitted model, and the plan."""
    prior_sigmas = prior_sigmas_of(manoeuvre, **_PRIOR_SIGMAS)
    model, offsets = manoeuvre, np.zeros(len(prior_sigmas))
    for _ in range(_MOST_FITS):
        on_model = planner(model, partial(simulate_on_model, model))
        progress("simulating on the plant", None)
        if (seen := observe(on_model.profile, on_model.duration)) is None:
            break
        lasting, samples = replace(manoeuvre, duration=on_model.duration), seen.samples
        inputs = Grid.following(lasting, samples.times, samples.peak_rate).inputs(on_model.profile)
        observations = ObservedStates(samples.times, samples.states, inputs, 1e-7 * samples.peak_rate)
        for _ in range(_FIT_ITERATIONS):
            offsets = refit(manoeuvre, prior_sigmas, observations, offsets)
        model = adjusted(manoeuvre, prior_sigmas, offsets)
        if np.linalg.norm(terminal_error(make_problem(lasting), samples.states[-1])) < _CORRECTABLE:
            break
    return model, planner(model, lambda *plan: run.slew if (run := observe(*plan)) else None)

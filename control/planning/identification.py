"""Fitting the planner's plant to an observed motion.

Between two observations the plant is integrated from the first, and its rate is held against the second.
Such short spans keep the fit nearly linear, however unstable the whole motion is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...models.core.arrays import Array
from ...models.core.declaration import equations_of
from ...models.spacecraft.plants import rigid_body
from .dynamics import dynamics_of
from .manoeuvre import Manoeuvre
from .motion import RATE
from .prediction import Grid

PriorSigma = Mapping[str, Array]
"""One standard deviation of one unknown, as changes of the plant's parameters."""


@dataclass(frozen=True)
class ObservedStates:
    """States at rising times, and the plant's input between them."""

    times: Array  # (spans + 1,)
    states: Array  # (spans + 1, states)
    inputs: Array  # (spans, steps, 3 × inputs): at the start, middle and end of each of a span's Runge-Kutta steps
    rate_noise: float  # rad/s: of an observation, or else of the model over a span


def prior_sigmas_of(
    manoeuvre: Manoeuvre, *, inertia: float, drag: float, gravity_gradient: float = 0
) -> list[PriorSigma]:
    """Relative, of each element of the inertia and of the environment's torques."""
    tensor = parameter(manoeuvre, "inertia").reshape(3, 3)
    moments = np.diag(tensor)
    prior_sigmas: list[PriorSigma] = []
    for row, column in zip(*np.triu_indices(3), strict=True):
        change = np.zeros((3, 3))
        change[row, column] = change[column, row] = inertia * min(moments[row], moments[column])
        prior_sigmas.append({"inertia": change})
    for name, size in (("aerodynamic_on", drag), ("gravity_gradient_on", gravity_gradient)):
        prior_sigmas += [{name: np.array(size)}] * (size > 0)
    return prior_sigmas


def parameter(manoeuvre: Manoeuvre, name: str) -> Array:
    """Flat. For a plant of the user's it is the scenario's, which that plant does not read."""
    return np.ravel(manoeuvre.parameters.get(name, np.asarray(equations_of(rigid_body()).variables[name].start)))


def adjusted(manoeuvre: Manoeuvre, prior_sigmas: Sequence[PriorSigma], offsets: Array) -> Manoeuvre:
    """The manoeuvre with each unknown moved by so many standard deviations."""
    parameters = {name: parameter(manoeuvre, name) for sigma in prior_sigmas for name in sigma}
    for sigma, offset in zip(prior_sigmas, offsets, strict=True):
        parameters |= {name: parameters[name] + offset * np.ravel(change) for name, change in sigma.items()}
    return replace(manoeuvre, parameters={**manoeuvre.parameters, **parameters})


def refit(manoeuvre: Manoeuvre, prior_sigmas: Sequence[PriorSigma], seen: ObservedStates, offsets: Array) -> Array:
    """One Gauss-Newton step from `offsets` towards the most probable ones."""
    residuals, jacobian = _linearised(adjusted(manoeuvre, prior_sigmas, offsets), prior_sigmas, seen)
    if not np.isfinite(jacobian).all():
        return offsets
    # What the unknowns cannot explain counts as noise too, so a plant of another kind is not fitted wildly.
    unexplained = residuals - jacobian @ np.linalg.lstsq(jacobian, residuals)[0]
    noise = np.hypot(seen.rate_noise, np.sqrt(np.mean(unexplained**2)))
    rows, values = np.vstack([jacobian / noise, np.eye(len(offsets))]), np.append(residuals / noise, offsets)
    return np.asarray(offsets - np.linalg.lstsq(rows, values)[0])


def direction_of(manoeuvre: Manoeuvre, change: PriorSigma) -> Array:
    """A change of parameters, as one of the time and the givens."""
    parts = [np.ravel(change.get(given.name, np.zeros(given.size))) for given in dynamics_of(manoeuvre).givens]
    return np.concatenate([[0], *parts])


def _linearised(manoeuvre: Manoeuvre, prior_sigmas: Sequence[PriorSigma], seen: ObservedStates) -> tuple[Array, Array]:
    """The residuals of the rates, and their exact derivatives."""
    grid, count = Grid(manoeuvre, seen.times, seen.inputs.shape[1]), len(prior_sigmas)
    directions = np.array([direction_of(manoeuvre, sigma) for sigma in prior_sigmas])[:, None, None]
    states = np.tile(np.hstack([seen.states[:-1], 0 * seen.states[:-1]]), (count, 1))
    for step in range(grid.steps):
        givens = np.concatenate(np.broadcast_arrays(grid.givens[None, :, step], directions), axis=-1)
        inputs = np.tile(seen.inputs[:, step], (count, 1))
        states = dynamics_of(manoeuvre).varied[0](states, inputs, givens, np.tile(grid.lengths, count))
    ends, slopes = np.split(states.reshape(count, len(grid.lengths), -1), 2, axis=-1)
    return (ends[0] - seen.states[1:])[:, RATE].ravel(), slopes[..., RATE].reshape(count, -1).T

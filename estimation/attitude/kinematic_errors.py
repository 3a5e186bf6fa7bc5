"""The uncertainty of a kinematic fit, with allowance for field errors that are correlated in time."""

from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array
from ..covariance import covariance
from ..least_squares import Mask
from .kinematic_problem import KinematicArc, KinematicSolution, Trial, solve
from .kinematic_stages import MOUNTING


@dataclass(frozen=True)
class Errors:
    covariance: Array  # of all parameters, with zeros for those that were not fitted
    attitude: Array  # (n, 3, 3): covariances of small rotations about the inertial axes
    degrees_of_freedom: float  # degrees of freedom left to each component of the residual
    widening: float  # the most by which correlation widened a parameter's standard deviation


def degrees_of_freedom_of(solution: KinematicSolution, used: Mask) -> float:
    """Samples minus unknowns, per component. An attitude that may walk counts by how far it follows the samples."""
    by_attitude, by_parameters = solution.samples[..., :3], _by_parameters(solution)
    unknowns = np.sum(by_attitude @ solution.step.conditional_covariances() * by_attitude)
    unknowns += np.sum(by_parameters @ solution.step.covariance * by_parameters)
    return float(max(used.sum() - unknowns / 3, 1))


def errors_of(arc: KinematicArc, trial: Trial, prior: Array, noise: Array, used: Mask) -> Errors:
    """From the problem's linearisation at `trial`."""
    solution = solve(arc, trial, prior, noise, used=used, iterations=1)
    step, times = solution.step, arc.times[used]
    conditional, by_attitude = step.conditional_covariances(), solution.samples[..., :3]
    walking = float(np.sum(by_attitude @ conditional * by_attitude))  # the unknowns that the attitudes amount to
    widening = _widening(solution.samples[used, :, -1], _by_parameters(solution)[used], times)
    free = np.flatnonzero(prior)
    white = _without_false_slews(step.covariance, (free >= MOUNTING.start) & (free < MOUNTING.stop), walking)
    # What the prior alone determines, no error of the field can widen.
    sigmas = np.sqrt(np.diag(white))
    widening = np.maximum(1, np.minimum(widening, prior[free] / sigmas))
    of_free = white * np.outer(widening, widening)
    of_all = np.zeros((len(prior), len(prior)))
    of_all[np.ix_(free, free)] = of_free

    # A walking attitude absorbs slow errors across the field, but those along it stay to be seen. They matter
    # for as many samples as they last, or as the attitude is averaged over.
    along = np.sum(solution.residuals * arc.measured, axis=1)[used] / np.linalg.norm(arc.measured[used], axis=1)
    lasting = _widening(along[:, None], np.ones((len(along), 1, 1)), times).item() ** 2
    slow_share = max(0, along[1:] @ along[:-1] / (along @ along))
    averaged = 2 * len(times) / walking
    attitude = min(lasting, 1 + slow_share * averaged) * conditional + step.coupling @ of_free @ step.coupling.mT
    return Errors(of_all, attitude, degrees_of_freedom_of(solution, used), float(widening.max()))


def _without_false_slews(spread: Array, mounting: Mask, walking: float) -> Array:
    """The covariance, minus what the fit only seems to know of the mounting.

    Where the attitude follows the noise, its wiggles look like slews. Each unknown spent on them adds about
    1 / rad² to the information, even in a steady spin that shows nothing of the mounting. Twice that is taken off.
    """
    variances, axes = np.linalg.eigh(spread[np.ix_(mounting, mounting)])
    wider = np.maximum(variances, 1 / np.maximum(1 / variances - 2 * walking, 1))
    following = spread[:, mounting] @ axes / variances
    return np.asarray(spread + following * (wider - variances) @ following.T)


def _by_parameters(solution: KinematicSolution) -> Array:
    """The samples' derivatives by the parameters, with the attitudes following them."""
    return solution.samples[..., 3:-1] + solution.samples[..., :3] @ solution.step.coupling


def _widening(residuals: Array, jacobian: Array, times: Array) -> Array:
    """Each parameter's standard deviation, over what it would be if the residuals were white."""
    unordered = covariance(residuals, jacobian, times[:0])  # without times, no correlation is looked for
    return np.asarray(np.sqrt(np.maximum(1, np.diag(covariance(residuals, jacobian, times)) / np.diag(unordered))))

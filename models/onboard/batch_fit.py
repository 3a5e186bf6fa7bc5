"""The batch fit of the motion to a window of samples of one vector, for a start with no gyro.

One vector leaves the angle about it, and the angular velocity along it, to the dynamics. A filter that guesses them
badly can stay wrong for half an orbit. So the whole window is fitted from many angles, and from the path so far, each
time by Gauss-Newton steps on the trajectory and the inertia, with process noise. An iterated Kalman smoother takes
those steps, and its innovations give each minimum's likelihood.

The functions here are called, not expanded, so they compile to loops, and cost nothing in a step that needs no fit.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache

import casadi as ca
import numpy as np

from ..core.rotations import angle_between, conjugate, multiply, quaternion_from_vector, rotation_between
from ..sensors.measurement import VectorSample
from .mekf import FilterState, observed, solved, symmetric
from .mekf_prediction import Forcing, propagated

NODES = 64  # in the window
_SEARCH, _CHECK = 24, 6  # angles that it starts from; one in eight or so leads to the right minimum
_SETTINGS = 22  # numbers in `FitSettings`
_ITERATIONS = 3  # after the first pass, which is an extended Kalman filter
_OUTLIER = 16  # normalised innovation beyond which a sample's weight falls
_AGREEING = math.radians(10)  # minima that end this close are one
_BEATEN = 25  # by which -2 log likelihood of any other minimum must be worse: odds of 270,000 to one
_SIZE, _MOTION = 12, 6  # errors of the attitude, the angular velocity and the inertia; of the first two
_DIVERGED = 1e9  # the cost of a fit that has, whose numbers may not even be finite
_PATH = slice(11, 18)  # of a node's column
_ACTUATOR_ERROR = 0.15  # 5 % that lasts some 10 s, as white noise


@dataclass(frozen=True)
class Node:
    """A sample, and what moved the body since the node before. Vectors of the surroundings are those at the sample."""

    duration: ca.SX
    weight: ca.SX  # 1 / the variance of the direction; 0 for padding
    body: ca.SX  # unit vectors
    inertial: ca.SX
    position: ca.SX
    path: ca.SX  # the attitude and angular velocity: the filter's then, or those of the last search
    field: ca.SX  # these four are empty with no actuators
    wheel_momentum: ca.SX
    torque: ca.SX  # means
    dipole: ca.SX

    @property
    def column(self) -> ca.SX:
        return ca.vertcat(*vars(self).values())

    @classmethod
    def of(cls, column: ca.SX) -> "Node":
        edges = np.minimum([0, 1, 2, 5, 8, _PATH.start, *range(_PATH.stop, 31, 3)], column.numel())
        return cls(*ca.vertsplit(column, edges.tolist()))


@dataclass(frozen=True)
class FitSettings:
    inertia: ca.SX
    inertia_errors: ca.SX  # the filter's
    torque_noise: ca.SX  # about each axis
    gravity_gradient_on: ca.SX
    rate_sigma: ca.SX
    inertia_sigma: ca.SX
    first_angle: ca.SX

    @property
    def column(self) -> ca.SX:
        return ca.vertcat(*map(ca.vec, vars(self).values()))

    @classmethod
    def of(cls, column: ca.SX) -> "FitSettings":
        return cls(ca.reshape(column[:9], 3, 3), column[9:15], column[15:18], *ca.vertsplit(column[18:]))

    @property
    def prior(self) -> FilterState:
        rate, inertia = (ca.SX.zeros(3), self.rate_sigma), (ca.SX.zeros(6), self.inertia_sigma)
        return FilterState.prior(rate_body=rate, inertia_errors=inertia)


@dataclass(frozen=True)
class WindowFit:
    state: FilterState  # at the last node
    misfit: ca.SX  # the mean normalised innovation per degree of freedom, about 1 for a good fit
    unique: ca.SX  # 1 if no other minimum fits nearly as well


class BatchTask(IntEnum):
    """What a step does. Each but the first adds a node."""

    REST, ADD, CHECK, SEARCH = range(4)


def window_and_fit(
    window: ca.SX, task: ca.SX, node: Node, first: ca.SX, settings: FitSettings
) -> tuple[ca.SX, WindowFit]:
    """The window (a column per node) after a `BatchTask`, and its fit if there was one. The `first` node clears it."""
    window, found = _step(window.size1())(task, window, node.column, first, settings.column)
    mean, triangle, (misfit, unique) = found[:13], found[13:-2], ca.vertsplit(found[-2:])
    return window, WindowFit(_state(mean, triangle), misfit, unique)


@cache
def _step(width: int) -> ca.Function:
    window, node = ca.MX.sym("window", width, NODES), ca.MX.sym("node", width)
    first, settings, task = ca.MX.sym("first"), ca.MX.sym("settings", _SETTINGS), ca.MX.sym("task")
    padding = ca.repmat(ca.vertcat(0, 0, node[2:]), 1, NODES - 1)
    grown, fit = ca.horzcat(ca.if_else(first, padding, window[:, 1:]), node), _fit(width)

    def best_of(angles: int) -> tuple[ca.MX, ca.MX]:
        """The path and the fit."""
        starts = ca.DM(np.arange(angles + 1) * math.tau / angles).T, ca.DM([1, *[0] * angles]).T
        paths, fits = fit.map(angles + 1)(grown, settings, *starts)
        place, unique = _best(angles + 1)(fits)
        path, found = (
            ca.vec(each)[place * size + ca.DM(range(size))] for each, size in ((paths, 7 * NODES), (fits, fits.size1()))
        )
        return ca.reshape(path, 7, NODES), ca.vertcat(found[:-1], unique)

    path, found = best_of(_SEARCH)
    searched, nothing = ca.vertcat(grown[: _PATH.start, :], path, grown[_PATH.stop :, :]), ca.MX.zeros(found.shape)
    outcomes = [window, nothing], [grown, nothing], [grown, best_of(_CHECK)[1]], [searched, found]
    arguments = [window, node, first, settings]
    *cases, default = (ca.Function(f"batch_{task.name.lower()}", arguments, outcomes[task]) for task in BatchTask)
    by_task = ca.Function.conditional("batch_tasks", cases, default)
    return ca.Function("batch_step", [task, *arguments], by_task(task, *arguments), {"never_inline": True})


def _fit(width: int) -> ca.Function:
    """From one angle, or if `warm` from the window's path.

    Gives the path, and the last node's mean and covariance with the misfit and -2 log likelihood.
    """
    window, settings, angle = ca.MX.sym("window", width, NODES), ca.MX.sym("settings", _SETTINGS), ca.MX.sym("angle")
    path, inertia, filtering = ca.MX.sym("path", 7, NODES), ca.MX.sym("inertia", 6), ca.MX.sym("filtering")
    begin, forward, end = _forward(width)
    carried, kept = forward.mapaccum(NODES, {"base": 8})(
        begin(path[:, 0], inertia, window[:, 0], settings), window, path, settings, filtering
    )
    smoothed = _backward().mapaccum(NODES, {"base": 8})(ca.MX.zeros(_SIZE), kept[:, ::-1])[1][:, ::-1]
    found = end(carried[:, -1])
    one_pass = ca.Function("batch_pass", [path, inertia, window, settings, filtering], [smoothed, found[7:13], found])

    warm, guess = ca.MX.sym("warm"), ca.repmat(_guess(width)(window[:, 0], settings, angle), 1, NODES)
    trial = [ca.if_else(warm, window[_PATH, :], guess), ca.if_else(warm, FitSettings.of(settings).inertia_errors, 0)]
    for iteration in range(_ITERATIONS + 1):
        *trial, found = one_pass(*trial, window, settings, 1 - warm if iteration == 0 else 0)
    sound = ca.logic_and(ca.sumsqr(trial[0]) < _DIVERGED, ca.logic_and(found[-1] >= 0, found[-1] < _DIVERGED))
    results = [ca.if_else(sound, trial[0], guess), ca.vertcat(found[:-2], ca.if_else(sound, found[-2:], _DIVERGED))]
    return ca.Function("batch_fit", [window, settings, angle, warm], results)


def _guess(width: int) -> ca.Function:
    """An attitude that fits the first sample, at rest."""
    column, settings, angle = ca.SX.sym("node", width), ca.SX.sym("settings", _SETTINGS), ca.SX.sym("angle")
    node = Node.of(column)
    about = quaternion_from_vector((angle + FitSettings.of(settings).first_angle) * node.inertial)
    q = multiply(about, rotation_between(node.body, node.inertial))
    return ca.Function("batch_guess", [column, settings, angle], [ca.densify(ca.vertcat(q, ca.SX(3, 1)))])


def _forward(width: int) -> tuple[ca.Function, ca.Function, ca.Function]:
    """The start, one node and the end of a Kalman filter on the errors of a path.

    It carries the path's state, the estimate of its error, their covariance, three sums, and the node before.
    While `filtering` there is no path yet, and its own prediction is taken for one.
    """
    sizes = [13, _SIZE, _SIZE * (_SIZE + 1) // 2, 3, width]
    carried, column, on_path = ca.SX.sym("carried", sum(sizes)), ca.SX.sym("node", width), ca.SX.sym("path", 7)
    given, inertia, filtering = ca.SX.sym("settings", _SETTINGS), ca.SX.sym("inertia", 6), ca.SX.sym("filtering")
    mean, error, triangle, sums, before = ca.vertsplit(carried, np.cumsum([0, *sizes]).tolist())
    state, node, settings = _state(mean, triangle), Node.of(column), FitSettings.of(given)
    cost, misfit, samples = ca.vertsplit(sums)

    # A path is far better than its covariance says, so it needs none of the process noise that covers linearising.
    linearised_at = replace(state, covariance=filtering * state.covariance)
    forcing = _forcing(Node.of(before), replace(node, duration=node.duration * (samples > 0)), settings)
    moved, transition, half_noise = propagated(linearised_at, forcing)
    reference = _state(ca.vertcat(ca.if_else(filtering, _mean(moved)[:7], on_path), mean[7:]), triangle)
    apart = multiply(moved.q_inertial_from_body, conjugate(reference.q_inertial_from_body))
    defect = ca.vertcat(ca.if_else(apart[0] < 0, -2, 2) * apart[1:], moved.rate_body - reference.rate_body, ca.SX(6, 1))
    predicted = transition @ error + defect
    covariance = symmetric(transition @ (state.covariance + half_noise) @ transition.T + half_noise)

    valid, variance = node.weight > 0, 1 / ca.fmax(node.weight, 1)
    residual, matrix, _ = observed(reference, VectorSample(node.body, variance, valid, node.inertial))
    across = ca.SX.eye(3) - node.inertial @ node.inertial.T
    innovation, crossed = across @ residual - matrix @ predicted, matrix @ covariance
    spread = crossed @ matrix.T + variance * ca.SX.eye(3)
    normalised = ca.dot(innovation, solved(spread, innovation))
    excess = ca.fmax(normalised / _OUTLIER, 1)
    weighted = solved(excess * spread, ca.horzcat(innovation, crossed))
    gain = weighted[:, 1:].T
    corrected, covariance = predicted + gain @ innovation, symmetric(covariance - gain @ crossed)
    fit = normalised / excess + _OUTLIER * ca.log(excess)
    sums = ca.vertcat(cost + fit + ca.log(ca.det(spread / variance)), misfit + fit, samples + valid)

    onward = ca.if_else(filtering, _mean(reference.plus(corrected)), _mean(reference))
    after = ca.vertcat(onward, (1 - filtering) * corrected, _triangle(covariance), sums, column)
    parts = transition[:_MOTION, :], (gain @ matrix)[:, :3], (matrix.T @ weighted[:, 0])[:3], covariance[:_MOTION, :]
    kept = ca.vertcat(*(ca.vec(ca.densify(part)) for part in parts), _mean(reference)[:7], corrected[:_MOTION])

    # The prior's mean is at rest and at the nominal inertia, but at the path's own attitude.
    to_prior = ca.vertcat(ca.SX(3, 1), -on_path[4:], -inertia)
    start = ca.vertcat(on_path, inertia, to_prior, _triangle(settings.prior.covariance), ca.SX(3, 1), column)
    result = ca.vertcat(_mean(state.plus(error)), triangle, misfit / (2 * samples), cost)
    return (
        ca.Function("batch_begin", [on_path, inertia, column, given], [ca.densify(start)]),
        ca.Function("batch_forward", [carried, column, on_path, given, filtering], ca.cse([ca.densify(after), kept])),
        ca.Function("batch_end", [carried], [result]),
    )


def _backward() -> ca.Function:
    """One node of the smoother in its adjoint form: the adjoint of the node before, and the path's better state."""
    sizes = [_MOTION * _SIZE, _SIZE * 3, 3, _MOTION * _SIZE, 7, _MOTION]
    adjoint, kept = ca.SX.sym("adjoint", _SIZE), ca.SX.sym("kept", sum(sizes))
    transition, gained, pull, covariance, on_path, error = ca.vertsplit(kept, np.cumsum([0, *sizes]).tolist())
    error += ca.reshape(covariance, _MOTION, _SIZE) @ adjoint
    better = ca.vertcat(multiply(quaternion_from_vector(error[:3]), on_path[:4]), on_path[4:] + error[3:])
    before = ca.vertcat(adjoint[:3] + pull - ca.reshape(gained, _SIZE, 3).T @ adjoint, adjoint[3:])
    earlier = ca.reshape(transition, _MOTION, _SIZE).T @ before[:_MOTION] + ca.vertcat(
        ca.SX(_MOTION, 1), before[_MOTION:]
    )
    return ca.Function("batch_backward", [adjoint, kept], [earlier, better])


def _best(count: int) -> ca.Function:
    """Which of all fits is the likeliest, and whether it is unique."""
    fits = ca.SX.sym("fits", 13 + _SIZE * (_SIZE + 1) // 2 + 2, count)
    costs = fits[-1, :]
    place, best = ca.SX(0), ca.vertcat(fits[:4, 0], fits[-2, 0], costs[0])
    for index in range(1, count):
        better, other = costs[index] < best[-1], ca.vertcat(fits[:4, index], fits[-2, index], costs[index])
        place, best = ca.if_else(better, index, place), ca.if_else(better, other, best)
    limit = best[-1] + _BEATEN * ca.fmax(best[-2], 1)
    others = [(angle_between(best[:4], fits[:4, index]) > _AGREEING) * (costs[index] < limit) for index in range(count)]
    return ca.Function(f"batch_best_of_{count}", [fits], [place, ca.logic_not(sum(others))])


def _forcing(before: Node, node: Node, settings: FitSettings) -> Forcing:
    def both_ends(name: str) -> ca.SX:
        return ca.horzcat(getattr(before, name), getattr(node, name)) if getattr(node, name).numel() else ca.SX(3, 2)

    torque, dipole, field = both_ends("torque")[:, 1], both_ends("dipole")[:, 1], both_ends("field")
    commanded = ca.sumsqr(torque) + ca.sumsqr(dipole) * ca.sumsqr(field[:, 1])
    noise = ca.sqrt(settings.torque_noise**2 + _ACTUATOR_ERROR**2 * commanded)
    surroundings = both_ends("position"), both_ends("wheel_momentum"), field
    return Forcing(
        node.duration,
        settings.inertia,
        settings.gravity_gradient_on,
        *surroundings,
        torque,
        dipole,
        noise,
        ca.SX(0, 1),
        ca.SX(0),
    )


def _state(mean: ca.SX, triangle: ca.SX) -> FilterState:
    none, covariance = ca.SX(0, 1), ca.triu2symm(ca.SX(ca.Sparsity.upper(_SIZE), triangle))
    return FilterState(mean[:4], mean[4:7], mean[7:], none, none, none, none, covariance)


def _mean(state: FilterState) -> ca.SX:
    return ca.vertcat(state.q_inertial_from_body, state.rate_body, state.inertia_errors)


def _triangle(covariance: ca.SX) -> ca.SX:
    return ca.vertcat(*ca.triu(ca.densify(covariance)).nonzeros())

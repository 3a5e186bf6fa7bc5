"""When an attitude from one vector may be believed: with a gyro once that vector has moved, and else by a batch fit."""

import math
from collections.abc import Sequence
from dataclasses import replace

import casadi as ca

from ..core.declaration import Model
from ..core.rotations import angle_between, conjugate, multiply, unit, vector_from_quaternion
from ..sensors.measurement import VectorSample
from .batch_fit import NODES, BatchTask, FitSettings, Node, window_and_fit
from .fdir_tests import both, either, memory
from .mekf import RATE_ROWS, FilterState, solved
from .mekf_prediction import Forcing

NEXT_GUESS = math.radians(137.5)  # about a lone vector: the golden angle, which never repeats a guess
_LEAST_SWEEP = math.radians(10)  # of the reference vector, below which nothing shows the angle about it
_MOST_SWEEP = math.radians(60)  # that is asked for when a gyro's bias could mimic it; the field's path bends by then
_NODE_ANGLE, _NODE_TIME = math.radians(20), 15  # after either the window takes a node; one Runge-Kutta step spans it
_FIRST_FIT, _FIT_EVERY, _CHECK_EVERY = 16, 6, 24  # nodes; the last once the attitude is proven
_AGREEMENTS = 3  # with one, a false minimum passed in about one start of a hundred
_LARGEST_MISFIT = 2  # a right fit gives 1, to within 0.13
_AGREEING = math.radians(10)
_AT_ODDS = 6  # of the filter's normalised distance from a fit, with six degrees of freedom and the inflation
_LASTS = 100, 1500  # s, the least and the most for which a disturbance keeps its direction: two radians of the tumble
_INFLATION = 2  # of a fit's covariance, for the disturbances that it only takes as noise


def first_valid(vectors: Sequence[VectorSample]) -> VectorSample:
    """The first that is valid, as unit vectors."""
    lone = VectorSample(ca.SX([1, 0, 0]), ca.SX(1), ca.SX(0), ca.SX([1, 0, 0]))
    for vector in reversed(vectors):
        parts = unit(vector.measured), 1 / vector.weight, unit(vector.inertial), vector.repeats
        others = lone.measured, lone.variance, lone.inertial, lone.repeats
        measured, variance, inertial, repeats = (
            ca.if_else(vector.valid, *pair) for pair in zip(parts, others, strict=True)
        )
        lone = VectorSample(measured, variance, either(vector.valid, lone.valid), inertial, repeats=repeats)
    return lone


def has_swept(m: Model, name: str, lone: VectorSample, anew: ca.SX, bias_sigma: ca.SX | float = 0) -> ca.SX:
    """1 once the reference vector has moved farther since `anew` than a gyro's bias could account for."""
    last = memory(m, f"{name}_sweep", "The reference vector at first, the time then, and 1 once it has moved", 5)
    kept = ca.if_else(anew, 0, last)
    first, since = (
        ca.if_else(ca.sumsqr(kept[:3]) > 0, old, new)
        for old, new in ((kept[:3], lone.valid * lone.inertial), (kept[3], m.time))
    )
    needed = ca.fmin(_LEAST_SWEEP + 3 * bias_sigma * (m.time - since), _MOST_SWEEP)
    swept = either(kept[4], both(lone.valid, ca.dot(first, lone.inertial) < ca.cos(needed)))
    m.update(last, ca.vertcat(first, since, swept))
    return swept


def batch_start(
    m: Model,
    estimate: FilterState,
    prior: FilterState,
    forcing: Forcing,
    lone: VectorSample,
    active: ca.SX,
    proven: ca.SX,
    actuators: bool,
) -> tuple[FilterState, ca.SX, ca.SX]:
    """While `active`, gather samples and fit them now and then. Once the filter is `proven`, that is only a check.

    Returns the fitted state, 1 if it is a good one that the filter is at odds with, and 1 if it settles the attitude:
    in several fits in a row no other minimum did as well, and the filter, which began from the fit before, agreed.
    """
    nodes = memory(m, "batch_nodes", "How many the window has taken")
    gathered = memory(m, "batch_sums", "Time, samples, impulse and dipole integral since the last node", 8)
    node_size = 30 if actuators else 18
    window = m.state("batch_window", ca.SX.zeros(node_size, NODES), doc="A column for each node", output=False)
    count, last = active * nodes, Node.of(window[:, -1])
    sums = gathered + ca.vertcat(
        forcing.duration, lone.valid, forcing.duration * ca.vertcat(forcing.torque_body, forcing.dipole_body)
    )
    cosine = ca.fmin(ca.dot(last.body, lone.measured), ca.dot(last.inertial, lone.inertial))
    adding = both(active, lone.valid, either(count == 0, sums[0] >= _NODE_TIME, cosine < math.cos(_NODE_ANGLE)))
    swept, every = has_swept(m, "batch", lone, 1 - active), ca.if_else(proven, _CHECK_EVERY, _FIT_EVERY)
    fitting = both(adding, swept, count >= _FIRST_FIT, ca.fmod(count - _FIRST_FIT, every) == 0)

    duration = ca.fmax(sums[0], 1e-9)
    weight = 1 / (lone.variance * ca.fmax(lone.repeats / sums[1], 1))
    column = ca.vertcat(
        sums[0],
        weight,
        lone.measured,
        lone.inertial,
        forcing.position_inertial[:, 1],
        estimate.q_inertial_from_body,
        estimate.rate_body,
        forcing.field_inertial[:, 1],
        forcing.wheel_momentum_body[:, 1],
        sums[2:] / duration,
    )
    arms = prior.variances(prior.rows("drag_moment_body"))
    if prior.residual_dipole_body.numel():
        arms += prior.variances(prior.rows("residual_dipole_body")) * ca.sumsqr(forcing.field_inertial[:, 1])
    steady = (ca.sum1(arms) - arms) / 3  # the mean square of their torque about each axis
    tumble = 2 * (1 - cosine) / duration**2  # squared, as the samples show it
    lasts = ca.fmax(ca.fmin(2 / ca.sqrt(ca.fmax(tumble, 0)), _LASTS[1]), _LASTS[0])
    settings = FitSettings(
        forcing.inertia,
        estimate.inertia_errors,
        ca.sqrt(forcing.torque_noise**2 + lasts * steady),
        forcing.gravity_gradient_on,
        ca.sqrt(prior.variances(RATE_ROWS)[0] + tumble),
        ca.sqrt(prior.variances(prior.rows("inertia_errors"))[0]),
        count * NEXT_GUESS,
    )
    task = ca.if_else(
        fitting, ca.if_else(proven, int(BatchTask.CHECK), int(BatchTask.SEARCH)), adding * int(BatchTask.ADD)
    )
    grown, fit = window_and_fit(window, task, Node.of(column[:node_size]), count == 0, settings)
    m.update(window, grown)
    m.update(nodes, count + adding)
    m.update(gathered, ca.if_else(either(adding, 1 - active), 0, sums))

    size, found = fit.state.covariance.size1(), fit.state
    covariance = ca.diagcat(_INFLATION * ca.fmax(fit.misfit, 1) * found.covariance, prior.covariance[size:, size:])
    own = {name: getattr(found, name) for name in ("q_inertial_from_body", "rate_body", "inertia_errors")}
    good = both(fitting, fit.misfit < _LARGEST_MISFIT)
    agrees = angle_between(found.q_inertial_from_body, estimate.q_inertial_from_body) < _AGREEING
    apart = ca.vertcat(
        vector_from_quaternion(multiply(estimate.q_inertial_from_body, conjugate(found.q_inertial_from_body))),
        estimate.rate_body - found.rate_body,
    )
    # A filter that agrees has seen more samples than the window holds, and so is better.
    at_odds = ca.logic_not(ca.dot(apart, solved(covariance[:6, :6], apart)) < _AT_ODDS)
    row = memory(m, "batch_agreements", "Fits in a row that were unique, and that the filter agreed with")
    m.update(row, in_a_row := active * ca.if_else(fitting, both(good, fit.unique, agrees) * (row + 1), row))
    return (
        replace(prior, **own, covariance=covariance),
        both(good, at_odds, either(1 - proven, both(fit.unique, 1 - agrees))),
        both(fitting, in_a_row >= _AGREEMENTS),
    )

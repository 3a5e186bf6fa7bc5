"""The on-board attitude filter."""

import math
from collections.abc import Callable
from dataclasses import replace

import casadi as ca

from ...errors import InputError, suggestion
from ..core.declaration import Model, library_model
from ..core.rotations import angle_between
from .estimator_ports import Suite, declare_estimate, declare_ports, publish
from .hypotheses import declare_contest, step_rivals
from .mekf import (
    FilterState,
    GyroSample,
    Innovation,
    SingleFrame,
    VectorSample,
    correct_with_gyro,
    correct_with_vector,
    predict,
    single_frame,
    start,
)
from .wahba import METHODS

# The mismatch is a running mean of the normalised innovation per degree of freedom, and 1 in a healthy filter.
_MEMORY = 20  # samples
_MOST_PER_SAMPLE = 25  # so that a few wild samples restart nothing
_SUSPECT, _DIVERGED = 1.8, 5
_FADING = 0.01  # growth of the covariance in a sample, per mismatch above the suspect level
_OUTLIER = 100  # normalised innovation beyond which a healthy filter leaves a sample out
_TRUSTED_SIGMA = math.radians(5)


@library_model
def attitude_filter(
    field: bool = True,
    gyro: bool = True,
    sun: bool = True,
    light: bool = False,
    antenna: bool = False,
    actuators: bool = False,
    method: str = "quest",
) -> Model:
    """Attitude, rate and gyro bias by a multiplicative Kalman filter, which a single-frame solution starts.

    It predicts with the equations of `rigid_body`, under the gravity gradient and the commanded torque and dipole, and
    corrects with each new sample whose switch `use_...` is on. The gyro is a measurement like the others.

    Two vectors over 10° apart start it, by QUEST or SVD. With one vector it starts too, and learns the angle about that
    vector as the vector turns; with no gyro, four filters start at different angles and the best fit leads. A
    single-frame solution that disagrees starts a filter anew that began with one vector or is not yet certain.
    Innovations that stay too large make it forget faster, and at last start it anew. It is `valid` while they are as
    expected, the attitude's deviation is under 5° and no other angle fits as well.
    """
    if method not in METHODS:
        raise InputError(f"There is no single-frame method {method!r}. {suggestion(method, METHODS)}")
    if not (field or sun or antenna):
        raise InputError("attitude_filter needs a vector. Switch on field, sun or antenna.")
    m = Model("attitude_filter", "Multiplicative Kalman filter on attitude, rate and gyro bias")
    ports = declare_ports(m, Suite(field, gyro, sun, light, antenna, actuators))
    last = declare_estimate(m, ports)
    stage = m.state("stage", ca.SX(0), doc="0 at first, 1 once started by one vector, 2 by two", output=False)
    mismatch = m.state("mismatch", ca.SX(1), doc="Running mean of the normalised innovations", output=False)
    contest = declare_contest(m, ports, last) if field and not gyro else None
    earlier = ca.if_else(contest.overtaken, 1, mismatch) if contest else mismatch

    estimate = predict(contest.leader if contest else last, ports.motion)
    vectors = list(ports.vectors.values())
    frame = single_frame(vectors, METHODS[method])
    starting, keep_rate = _must_start(estimate, vectors, frame, stage, earlier)
    estimate = start(estimate, vectors, frame, ports.prior, starting, keep_rate)
    m.update(stage, ca.if_else(frame.valid, 2, ca.if_else(starting, 1, stage)))

    corrections: list[tuple[str, Callable[..., tuple[FilterState, Innovation]], GyroSample | VectorSample]]
    corrections = [("gyro", correct_with_gyro, ports.gyro)] if ports.gyro else []
    corrections += [(name, correct_with_vector, v.switched(1 - starting)) for name, v in ports.vectors.items()]
    misfit, samples = ca.SX(0), ca.SX(0)
    for name, correct, sample in corrections:
        use = m.parameter(f"use_{name}", 1, doc="1 corrects the filter with this measurement, 0 not")
        _, innovation = correct(estimate, sample, 0)
        wild = (earlier < _SUSPECT) * (innovation.normalised > _OUTLIER)
        estimate, _ = correct(estimate, sample, ca.logic_and(use, 1 - wild))
        misfit += ca.if_else(use, ca.fmin(innovation.normalised / innovation.freedom, _MOST_PER_SAMPLE), 0)
        samples += ca.logic_and(use, sample.valid)
        if contest and name == "field":
            lone = starting * use * ports.vectors[name].valid * (1 - frame.valid)
            step_rivals(m, ports, contest, estimate, innovation.normalised, lone, ca.logic_or(starting, frame.valid))

    latest = ca.if_else(starting, 1, earlier + (misfit - samples * earlier) / _MEMORY)
    m.update(mismatch, latest)
    fading = 1 + _FADING * (samples > 0) * ca.fmax(latest - _SUSPECT, 0)
    estimate = replace(estimate, covariance=fading * estimate.covariance)
    publish(m, last, estimate, frame, _is_certain(estimate) * (latest < _SUSPECT) * (contest.decided if contest else 1))
    return m


def _must_start(
    estimate: FilterState, vectors: list[VectorSample], frame: SingleFrame, stage: ca.SX, mismatch: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """With the first vector, after divergence, and when the single frame overrules a filter that may be wrong.

    The second switch is on if the filter has only drifted, so that what it has learned of the rate still holds.
    """
    scatter = ca.sqrt(sum(ca.if_else(vector.valid, 1 / vector.weight, 0) for vector in vectors))
    apart = angle_between(estimate.q_inertial_from_body, frame.q_inertial_from_body) / scatter
    certain = _is_certain(estimate)
    in_doubt = 1 - certain * (mismatch < _SUSPECT)
    overruled = ca.if_else(stage == 1, ca.logic_or(1 - certain, apart > 3), in_doubt * (apart > 5))
    seen = ca.logic_any(ca.vertcat(*(vector.valid for vector in vectors)))
    starting = seen * ca.logic_any(ca.vertcat(stage == 0, mismatch > _DIVERGED, frame.valid * overruled))
    return starting, (mismatch < _SUSPECT) * ca.logic_or(stage == 2, (stage == 1) * (apart <= 3))


def _is_certain(estimate: FilterState) -> ca.SX:
    return ca.trace(estimate.covariance[:3, :3]) < _TRUSTED_SIGMA**2

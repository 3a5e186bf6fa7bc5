"""The on-board attitude filter."""

import math
from dataclasses import replace
from functools import cache

import casadi as ca

from ...errors import InputError, suggestion
from ..core.declaration import Model, library_model
from ..core.rotations import angle_between
from ..sensors.gnss_visibility import ANTENNA_AXIS
from ..sensors.gyro import BODY_RATE
from ..sensors.light_sensors import SUN_ON_FACES
from ..sensors.magnetometer import FIELD_VECTOR
from ..sensors.measurement import VectorSample
from ..sensors.sun_sensor import SUN_VECTOR
from .estimator_ports import Suite, declare_ports, declare_state, publish
from .hypotheses import declare_hypotheses, step_hypotheses
from .mekf import FilterState, SingleFrame, correct, single_frame, start
from .mekf_prediction import predict
from .wahba import METHODS

# The mismatch is a running mean of the normalised innovation per degree of freedom, and 1 in a healthy filter.
_MEMORY = 20  # samples
_MOST_PER_SAMPLE = 25  # so that a few outliers restart nothing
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
    """Attitude, angular velocity and gyro bias by an MEKF, which a single-frame solution starts.

    It predicts with the equations of `rigid_body`, under the gravity gradient and the commanded torque and dipole, and
    corrects with each new sample whose switch `use_...` is on. The gyro is a measurement like the others.

    Two vectors over 10° apart start it, by QUEST or SVD. With one vector it starts too, and learns the angle about that
    vector as the vector turns; with no gyro, four filters start at different angles and the best fit leads. A
    single-frame solution that disagrees starts a filter anew that began with one vector or is not yet certain.
    Innovations that stay too large make it forget faster, and at last start it anew. It is `valid` while they are as
    expected, the attitude's sigma is under 5° and no other angle fits as well.
    """
    if not (field or sun or antenna):
        raise InputError("attitude_filter needs a vector. Switch on field, sun or antenna.")
    fitted = {FIELD_VECTOR: field, BODY_RATE: gyro, SUN_ON_FACES if light else SUN_VECTOR: sun, ANTENNA_AXIS: antenna}
    return filter_for(Suite(tuple(each for each in fitted if fitted[each]), actuators), method)


@cache
def filter_for(suite: Suite, method: str) -> Model:
    """`attitude_filter` for any sensors."""
    if method not in METHODS:
        raise InputError(f"There is no single-frame method {method!r}. {suggestion(method, METHODS)}")
    m = Model("attitude_filter", "MEKF on attitude, angular velocity and gyro bias")
    ports = declare_ports(m, suite)
    last = declare_state(m, ports.prior)
    stage = m.state("stage", ca.SX(0), doc="0 at first, 1 once started by one vector, 2 by two", output=False)
    mismatch = m.state("mismatch", ca.SX(1), doc="Running mean of the normalised innovations", output=False)
    ambiguous = FIELD_VECTOR in suite.measurements and BODY_RATE not in suite.measurements
    bank = declare_hypotheses(m, ports.prior, last) if ambiguous else None

    earlier = ca.if_else(bank.overtaken, 1, mismatch) if bank else mismatch
    estimate = predict(bank.leader if bank else last, ports.forcing)
    vectors = [vector for inlet in ports.inlets.values() for vector in inlet.sample.vectors]
    frame = single_frame(vectors, METHODS[method])
    starting, keep_rate = _must_start(estimate, vectors, frame, stage, earlier)
    estimate = start(estimate, vectors, frame, ports.prior, starting, keep_rate)
    m.update(stage, ca.if_else(frame.valid, 2, ca.if_else(starting, 1, stage)))

    misfit, samples = ca.SX(0), ca.SX(0)
    for name, inlet in ports.inlets.items():
        use = m.parameter(f"use_{name}", 1, doc="1 corrects the filter with this measurement, 0 not")
        sample = inlet.sample.switched(1 - starting) if inlet.sample.vectors else inlet.sample
        _, innovation = correct(estimate, sample, 0)
        outlier = (earlier < _SUSPECT) * (innovation.normalised > _OUTLIER)
        estimate, _ = correct(estimate, sample, ca.logic_and(use, 1 - outlier))
        misfit += ca.if_else(use, ca.fmin(innovation.normalised / sample.degrees_of_freedom, _MOST_PER_SAMPLE), 0)
        samples += ca.logic_and(use, sample.valid)
        if bank and inlet.measurement == FIELD_VECTOR:
            (field,) = inlet.sample.vectors
            opening, closing = starting * use * field.valid * (1 - frame.valid), ca.logic_or(starting, frame.valid)
            step_hypotheses(m, bank, ports.forcing, field, estimate, innovation.normalised, opening, closing)

    latest = ca.if_else(starting, 1, earlier + (misfit - samples * earlier) / _MEMORY)
    m.update(mismatch, latest)
    fading = 1 + _FADING * (samples > 0) * ca.fmax(latest - _SUSPECT, 0)
    estimate = replace(estimate, covariance=fading * estimate.covariance)
    publish(m, last, estimate, frame, _is_certain(estimate) * (latest < _SUSPECT) * (bank.decided if bank else 1))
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
    uncertain = 1 - certain * (mismatch < _SUSPECT)
    overruled = ca.if_else(stage == 1, ca.logic_or(1 - certain, apart > 3), uncertain * (apart > 5))
    seen = ca.logic_any(ca.vertcat(*(vector.valid for vector in vectors)))
    starting = seen * ca.logic_any(ca.vertcat(stage == 0, mismatch > _DIVERGED, frame.valid * overruled))
    return starting, (mismatch < _SUSPECT) * ca.logic_or(stage == 2, (stage == 1) * (apart <= 3))


def _is_certain(estimate: FilterState) -> ca.SX:
    return estimate.sigma() < _TRUSTED_SIGMA

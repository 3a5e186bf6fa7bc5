"""The judge of an estimator, which alone compares it with the truth."""

import math

import casadi as ca
import numpy as np

from ..core.constants import IDENTITY, ZERO
from ..core.declaration import Model, library_model
from ..core.rotations import angle_between, difference, vector_from_quaternion


@library_model
def knowledge_error() -> Model:
    """The error of an attitude estimate, with running figures whose last values sum up a run.

    The estimate has converged from the first sample since which its error has stayed under `threshold`. While the
    error is above it, `convergence_time` is the time of the next sample. `mean_error` and `mean_nees` are means of
    every sample since the estimate was first `valid`, whatever its error; until then, of all samples.

    The normalised estimation error squared (NEES) is eᵀ P⁻¹ e, of the attitude's error e and its covariance P. Its mean
    is 3 if the covariance is right.
    """
    m = Model("knowledge_error", "The error of an attitude estimate, and when it converged")
    threshold = m.parameter("threshold", math.radians(1), unit="rad", doc="Error that counts as converged", minimum=0)
    true = m.input("q_inertial_from_body", IDENTITY, doc="True attitude")
    true_rate = m.input("rate_body", ZERO, unit="rad/s", frame="body", doc="True rate")
    estimated = m.input("estimated_q_inertial_from_body", IDENTITY, doc="Estimated attitude")
    rate = m.input("estimated_rate_body", ZERO, unit="rad/s", frame="body", doc="Estimated rate")
    covariance = m.input("attitude_covariance", np.eye(3), unit="rad2", frame="body", doc="Of the estimate")
    valid = m.input("valid", 1, doc="1 while the estimator calls its estimate valid, else 0")
    frame = m.input("single_frame_q_inertial_from_body", IDENTITY, doc="Single-frame attitude")
    frame_valid = m.input("single_frame_valid", 0, doc="1 if that is of this sample, else 0")

    def running_mean(name: str, value: ca.SX, counts: ca.SX, goes_on: ca.SX) -> ca.SX:
        last = m.state(f"{name}_sums", ca.SX.zeros(2), doc="Sum and number of the samples", output=False)
        sums = ca.if_else(goes_on, last, 0) + ca.if_else(counts, ca.vertcat(value, 1), 0)
        m.update(last, sums)
        return ca.if_else(sums[1] > 0, sums[0] / sums[1], math.pi)

    error, vector = angle_between(estimated, true), vector_from_quaternion(difference(true, estimated))
    nees = ca.bilin(ca.inv(covariance), vector)
    within = error < threshold
    last_time = m.state("converged_at", m.time, unit="s", doc="The convergence time so far", output=False)
    time = ca.if_else(within, last_time, m.time + m.step)
    m.update(last_time, time)
    counting = m.state("counting", ca.SX(0), doc="1 once the estimate has been valid", output=False)
    m.update(counting, begun := ca.logic_or(counting, valid))
    goes_on = begun == counting
    frame_error = running_mean("single_frame", angle_between(frame, true), frame_valid, ca.SX(1))

    m.output("error", error, unit="rad", doc="Angle between the estimated and the true attitude")
    m.output("error_body", vector, unit="rad", frame="body", doc="Rotation vector from the true to the estimated")
    m.output("rate_error", ca.norm_2(rate - true_rate), unit="rad/s", doc="Length of the rate's error")
    m.output("nees", nees, doc="Normalised error squared of the attitude, with 3 degrees of freedom")
    m.output("convergence_time", time, unit="s", doc="Since when the error has stayed under the threshold")
    m.output("mean_error", running_mean("error", error, ca.SX(1), goes_on), unit="rad", doc="Mean of the error")
    m.output("mean_nees", running_mean("nees", nees, ca.SX(1), goes_on), doc="Mean of the NEES")
    m.output("single_frame_mean_error", frame_error, unit="rad", doc="Of all single-frame attitudes; pi if none")
    return m

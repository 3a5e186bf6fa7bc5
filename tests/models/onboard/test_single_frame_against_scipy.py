"""QUEST and SVD against SciPy's `align_vectors`, and the antenna's axis against simulated skies."""

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitwin.models.core.arrays import evaluate
from attitwin.models.onboard.antenna import axis_from_visibility
from attitwin.models.onboard.mekf import single_frame
from attitwin.models.onboard.wahba import METHODS, attitude_profile
from attitwin.models.sensors.measurement import VectorSample


def directions(rng, *shape):
    vectors = rng.normal(size=(*shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def misses(method, body, inertial, weights):
    def solve(b, r, w):
        return METHODS[method](attitude_profile(ca.reshape(b, 3, -1), ca.reshape(r, 3, -1), w))

    q = evaluate(solve, body.reshape(len(body), -1), inertial.reshape(len(body), -1), weights)
    wanted = Rotation.concatenate(
        [Rotation.align_vectors(*case)[0] for case in zip(inertial, body, weights, strict=True)]
    )
    return (Rotation.from_quat(q, scalar_first=True) * wanted.inv()).magnitude()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [2, 3, 7])
@pytest.mark.parametrize("noise", [0, 0.05, 1])
def test_any_turn_and_half_turns(method, count, noise):
    rng = np.random.default_rng(count)
    turns = np.vstack([np.pi * np.eye(3), np.zeros(3), np.pi * directions(rng, 20), rng.normal(size=(30, 3))])
    inertial = directions(rng, len(turns), count)
    body = inertial @ Rotation.from_rotvec(turns).as_matrix() + noise * rng.normal(size=inertial.shape)
    body /= np.linalg.norm(body, axis=-1, keepdims=True)
    assert misses(method, body, inertial, rng.uniform(0.1, 10, (len(turns), count))).max() < 1e-9


@pytest.mark.parametrize(("method", "most"), [("quest", 1e-4), ("svd", 1e-7)])  # QUEST's polynomial costs digits
def test_one_weight_a_million_times_the_other(method, most):
    rng = np.random.default_rng(1)
    inertial = directions(rng, 100, 2)
    inertial = inertial[np.abs(np.sum(inertial[:, 0] * inertial[:, 1], axis=1)) < 0.98]
    body = inertial @ Rotation.random(len(inertial), rng).as_matrix() + 0.02 * rng.normal(size=inertial.shape)
    body /= np.linalg.norm(body, axis=-1, keepdims=True)
    assert misses(method, body, inertial, np.tile([1e6, 1], (len(body), 1))).max() < most


def test_vectors_within_ten_degrees_of_parallel_give_no_attitude():
    def valid(angle):
        pair = [ca.SX([1, 0, 0]), ca.vertcat(ca.cos(angle), ca.sin(angle), 0)]
        return single_frame([VectorSample(vector, ca.SX(1), ca.SX(1), vector) for vector in pair]).valid

    assert evaluate(valid, np.radians([[9], [11], [169], [171]])).ravel().tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(("half_angle", "missing"), [(90, 0), (70, 0), (90, 0.2)])
def test_the_antennas_covariance_describes_its_error(half_angle, missing):
    rng = np.random.default_rng(2)
    sky, axis = directions(rng, 1000, 24), directions(rng, 1000)
    unhidden = sky[..., 2] > -0.4
    in_cone = np.einsum("nsi,ni->ns", sky, axis) > np.cos(np.radians(half_angle))
    seen = unhidden & in_cone & (rng.random(in_cone.shape) >= missing)

    def solve(rows, visible, clear):
        mean, covariance = axis_from_visibility(
            ca.reshape(rows, 3, -1).T, visible, clear, np.radians(half_angle), missing
        )
        return ca.vertcat(mean, ca.trace(covariance))

    enough = seen.sum(axis=1) >= 2
    found = evaluate(solve, sky.reshape(len(sky), -1), seen, unhidden)[enough]
    errors = np.arccos(np.sum(found[:, :3] * axis[enough], axis=1))
    assert np.degrees(errors.mean()) < 20
    assert 0.5 < np.mean(errors**2 / found[:, 3]) < 1.5

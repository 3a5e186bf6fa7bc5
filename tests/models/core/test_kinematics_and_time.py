"""The attitude increment against SciPy's integration, and sidereal time against ERFA."""

import erfa
import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from attitwin.models.core.arrays import evaluate
from attitwin.models.core.rotations import rotation_over_step
from attitwin.models.core.time import sidereal_angle


def test_the_rotation_vector_of_a_coning_step_is_right_to_fourth_order():
    def rate(time):
        return np.array([0.3 * np.cos(time), 0.3 * np.sin(time), 0.2])

    def slope(time, matrix):
        return np.cross(matrix.reshape(3, 3), rate(time)).ravel()

    def error(length):
        end = solve_ivp(slope, (0, length), np.eye(3).ravel(), "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
        gauss_points = length * (1 + np.polynomial.legendre.leggauss(2)[0]) / 2
        ours = evaluate(rotation_over_step, *map(rate, gauss_points), length)
        return np.linalg.norm(ours - Rotation.from_matrix(end.reshape(3, 3)).as_rotvec())

    assert error(0.2) < 1e-6  # the coning term is 7e-5
    assert 30 < error(0.2) / error(0.1) < 34


def test_sidereal_time_against_erfa():
    days = np.random.default_rng(0).uniform(-100, 100, 200) * 365.25
    apart = evaluate(sidereal_angle, 86400 * days[:, None]).ravel() - erfa.gmst82(2451545.0, days)
    assert np.abs(erfa.anpm(apart)).max() < 2e-10

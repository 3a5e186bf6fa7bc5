"""The errors of an estimate, against SciPy's rotations."""

import numpy as np
import pytest
from fmu_ports import sampled
from scipy.spatial.transform import Rotation


def test_attitude_error_rate_error_and_nees():
    true, error = Rotation.from_rotvec([0.4, -1.1, 0.7]), np.array([0.02, -0.01, 0.03])
    covariance = 1e-4 * np.array([[4, 1, -1], [1, 2, 0.5], [-1, 0.5, 3]])
    found = sampled(
        "knowledge_error",
        ["error", "rate_error", "nees"],
        q_inertial_from_body=true.as_quat(scalar_first=True),
        estimated_q_inertial_from_body=(true * Rotation.from_rotvec(error)).as_quat(scalar_first=True),
        rate_body=[0.1, 0.2, 0.3],
        estimated_rate_body=[0.13, 0.2, 0.26],
        attitude_covariance=covariance,
    )
    assert np.ravel(found) == pytest.approx([np.linalg.norm(error), 0.05, error @ np.linalg.solve(covariance, error)])

"""The allocation among actuators against NumPy, and the reaction of wheels against its closed form."""

import numpy as np
from fmu_ports import sampled


def test_the_gyroscopic_torque_is_that_of_the_middle_of_the_step():
    torque = np.array([1e-3, -2e-3, 3e-3])

    def rate(time):
        return np.array([0.1, 0.2, -0.1]) + time * np.array([0.03, -0.02, 0.01])

    def momentum(time):
        return np.array([0.02, 0.01, -0.03]) - time * torque

    ports = {"wheel_torque_body": torque, "wheel_momentum_body": momentum, "rate_body": rate}
    (ours,) = sampled("wheel_reaction", ["torque_body"], samples=4, step=0.5, **ports)
    wanted = [torque - np.cross(rate(time), momentum(time)) for time in (0.75, 1.25, 1.75)]
    np.testing.assert_allclose(ours[1:], wanted, rtol=1e-12)


def test_a_command_is_shared_among_skewed_coils_to_rounding_error():
    axes, command = np.array([[1, 0, 0], [0.6, 0.8, 0], [0, 0.8, 0.6]]), [0.01, -0.02, 0.03]
    (dipoles,) = sampled("magnetorquers", ["dipoles"], axes=axes, dipole_command_body=command)
    np.testing.assert_allclose(dipoles[0], np.linalg.solve(axes.T, command), rtol=1e-12)

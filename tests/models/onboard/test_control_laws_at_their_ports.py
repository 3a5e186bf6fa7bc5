"""Single terms of the control laws, which feedback would hide in a closed loop, against closed forms and SciPy."""

import numpy as np
import pytest
from fmu_ports import sampled
from scipy.spatial.transform import Rotation


def test_pointing_leaves_a_linear_error_equation_while_the_target_accelerates():
    """With no attitude gain, the command must give J d(w - r)/dt = -kd (w - r), for the target's rate r."""
    inertia, kd = np.array([[0.05, 0.002, -0.001], [0.002, 0.07, 0.003], [-0.001, 0.003, 0.08]]), 1e-5 * np.eye(3)
    position, velocity = np.array([7e6, 1e6, -2e6]), np.array([1500, 7000, 2500])
    attitude, rate, momentum = Rotation.from_rotvec([0.4, -1.1, 0.7]), np.array([2e-3, -1e-3, 3e-3]), [1e-4, 0, -2e-4]

    def target_rate(time):
        inertial = np.cross(position, velocity) / np.sum((position + time * velocity) ** 2)
        return (attitude * Rotation.from_rotvec(time * rate)).apply(inertial, inverse=True)

    ports = {"position_inertial": position, "velocity_inertial": velocity, "wheel_momentum_body": momentum}
    ports |= {"q_inertial_from_body": attitude.as_quat(scalar_first=True), "rate_sensor": rate}
    (command,) = sampled(
        "pointing_controller", ["command_body"], inertia=inertia, kp=0 * kd, kd=kd, target_modes=1, **ports
    )
    acceleration = np.linalg.solve(inertia, command[0] - np.cross(rate, inertia @ rate + momentum))
    relative = acceleration - (target_rate(0.01) - target_rate(-0.01)) / 0.02
    np.testing.assert_allclose(inertia @ relative, -kd @ (rate - target_rate(0)), rtol=1e-6)


def test_the_bdot_filter_answers_a_ramp_with_its_time_constant():
    change = np.array([1e-7, -2e-7, 3e-7])
    ports = {"gain": 1e5, "damping": 0, "filter_time": 2, "field_sensor": lambda time: 2e-5 + time * change}
    (dipole,) = sampled("bdot_controller", ["dipole_command_body"], samples=500, step=0.02, **ports)
    np.testing.assert_allclose(dipole, np.outer(np.expm1(-0.02 * np.arange(500) / 2), 1e5 * change), rtol=0.006)


def test_the_safe_modes_pulses_give_the_bdot_torque_on_average():
    """The field turns at `rate` about z, so the coils must drag the body after it with the torque free_kd · rate."""
    rate, duty, limit = 1e-3, 0.6, 250

    def field(time):
        return 4e-5 * np.array([np.cos(rate * time), np.sin(rate * time), 0])

    ports = {"kp": 0, "free_kd": 3, "filter_time": 0, "duty": duty, "max_dipole": [limit] * 3, "field_sensor": field}
    (command,) = sampled("safe_mode_controller", ["dipole_command_body"], samples=1000, deadband=[125] * 3, **ports)
    pulses = limit * np.sign(command) * (np.abs(command) > 125)
    torque = duty * np.cross(pulses, [field(time) for time in range(1000)]).mean(axis=0)
    assert torque == pytest.approx([0, 0, 3 * rate], abs=0.01 * 3 * rate)


def test_a_held_fourier_series_turns_a_body_as_the_continuous_one_does():
    duration, step, phases = 100, 0.5, np.array([0.5, 2, -1])
    third = np.eye(8)[2]
    series = {"duration": duration, "a": np.outer(np.ones(3), third), "theta": np.outer(phases, third)}
    (held,) = sampled("torque_program", ["command_body"], samples=200, step=step, **series)
    angle = step * (duration - step * (np.arange(200) + 0.5)) @ held
    wanted = -duration * np.sin(phases) / (2 * np.pi * 3 / duration)
    np.testing.assert_allclose(angle, wanted, rtol=2e-5)  # the samples alone, held, are 4e-4 off

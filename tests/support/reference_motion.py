"""Orbit and attitude by SciPy's DOP853, written without any of attitwin's code.

Everything is SI. Quaternions are scalar first and take body vectors to the reference frame.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

MU = 3.986004418e14
EARTH_RADIUS = 6378137.0
EARTH_RATE = 7.292115146706979e-5


@dataclass(frozen=True)
class Spacecraft:
    """A rigid body and its air. With no density there is no aerodynamic torque."""

    inertia: np.ndarray  # three principal moments, or the tensor
    gravity_gradient: bool = True
    density: float = 0.0
    drag_area: float = 0.01
    drag_coefficient: float = 2.2
    centre_of_pressure: np.ndarray = field(default_factory=lambda: np.zeros(3))
    corotating: bool = False

    @property
    def tensor(self):
        return np.diag(self.inertia) if np.ndim(self.inertia) == 1 else np.asarray(self.inertia)


@dataclass(frozen=True)
class State:
    """One state, or a row per time. The rate is relative to inertial space, in body axes."""

    q_inertial_from_body: np.ndarray
    rate_body: np.ndarray
    position: np.ndarray
    velocity: np.ndarray

    def __getitem__(self, index):
        return State(
            self.q_inertial_from_body[index], self.rate_body[index], self.position[index], self.velocity[index]
        )


def circular_orbit(altitude, inclination, raan, argument_of_latitude):
    """Position and velocity on a circular orbit."""
    radius = EARTH_RADIUS + altitude
    plane = Rotation.from_euler("ZXZ", [raan, inclination, argument_of_latitude])
    return plane.apply([radius, 0, 0]), plane.apply([0, np.sqrt(MU / radius), 0])


def from_orbital_frame(q_orbital_from_body, position, velocity):
    """q_inertial_from_body of an attitude in the orbital frame: Z along the radius, Y along the orbit normal."""
    z = position / np.linalg.norm(position)
    y = np.cross(position, velocity)
    y /= np.linalg.norm(y)
    frame = Rotation.from_matrix(np.column_stack([np.cross(y, z), y, z]))
    return (frame * _rotation(q_orbital_from_body)).as_quat(scalar_first=True)


def angle_between(p, q):
    """The angle between two attitudes, with q and -q alike."""
    return (_rotation(p).inv() * _rotation(q)).magnitude()


def fourier_torque(a0, a, theta, period):
    """The function of time a0/2 + sum of a_n cos(2 pi n t / T + theta_n). `a` and `theta` have a row per axis."""
    a0, a, theta = np.asarray(a0), np.asarray(a), np.asarray(theta)
    frequencies = 2 * np.pi / period * np.arange(1, a.shape[1] + 1)
    return lambda t: a0 / 2 + np.sum(a * np.cos(frequencies * np.asarray(t)[..., None, None] + theta), axis=-1)


def propagate(spacecraft: Spacecraft, start: State, times, torque: Callable = lambda t: 0.0, rtol=3e-14) -> State:
    """The states at `times`, from `start` at the first of them, on a point-mass orbit."""
    inertia = spacecraft.tensor
    inverse = np.linalg.inv(inertia)
    drag_factor = spacecraft.density * spacecraft.drag_coefficient * spacecraft.drag_area / 2
    air_rate = np.array([0, 0, EARTH_RATE * spacecraft.corotating])

    def derivative(t, state):
        q, rate, position, velocity = state[:4], state[4:7], state[7:10], state[10:]
        axis = _cross_matrix(q[1:])
        body_from_inertial = np.eye(3) + 2 / (q @ q) * (axis @ axis - q[0] * axis)
        radius = np.linalg.norm(position)
        vertical = body_from_inertial @ position / radius
        air = body_from_inertial @ (velocity - _cross_matrix(air_rate) @ position)
        total = (
            torque(t)
            + spacecraft.gravity_gradient * 3 * MU / radius**3 * _cross_matrix(vertical) @ inertia @ vertical
            - drag_factor * np.linalg.norm(air) * _cross_matrix(spacecraft.centre_of_pressure) @ air
            - _cross_matrix(rate) @ inertia @ rate
        )
        q_rate = [-q[1:] @ rate / 2], (q[0] * rate + axis @ rate) / 2
        return np.concatenate([*q_rate, inverse @ total, velocity, -MU / radius**3 * position])

    first = np.concatenate([start.q_inertial_from_body, start.rate_body, start.position, start.velocity])
    sizes = np.repeat([1, 1e-3, 1e7, 1e4], [4, 3, 3, 3])
    result = solve_ivp(derivative, (times[0], times[-1]), first, "DOP853", times, rtol=rtol, atol=rtol * sizes)
    assert result.success, result.message
    q, rate, position, velocity = np.split(result.y.T, [4, 7, 10], axis=1)
    return State(q / np.linalg.norm(q, axis=1, keepdims=True), rate, position, velocity)


def _rotation(q):
    return Rotation.from_quat(q, scalar_first=True)


def _cross_matrix(vector):
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])

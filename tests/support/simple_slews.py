"""Slews for the planner to solve, and their simulation by SciPy."""

from dataclasses import replace

import numpy as np
import reference_motion as reference

from attitwin.control.planning.manoeuvre import Attitude, Manoeuvre, SimulatedSlew
from attitwin.models.spacecraft.plants import rigid_body

INERTIA = np.array([0.0138, 0.0729, 0.0714])
POSITION, VELOCITY = reference.circular_orbit(550e3, 1.7, 1.0, 0.0)
ORBIT_RATE = np.linalg.norm(VELOCITY) / np.linalg.norm(POSITION)
DURATION, ANGLE = 600.0, 1.0
AT_REST = Attitude(np.array([1.0, 0, 0, 0]), np.zeros(3))


def orbit(times):
    cosine, sine = np.cos(ORBIT_RATE * times)[:, None], np.sin(ORBIT_RATE * times)[:, None]
    return {
        "position_inertial": POSITION * cosine + VELOCITY / ORBIT_RATE * sine,
        "velocity_inertial": VELOCITY * cosine - POSITION * ORBIT_RATE * sine,
    }


def turn(*, inertia=None, gravity_gradient=False, **changes):
    """Rest to rest about the axis of least inertia, without limits, unless `changes` say otherwise."""
    manoeuvre = Manoeuvre(
        plant=rigid_body(),
        parameters={
            "inertia": np.diag(INERTIA) if inertia is None else inertia,
            "gravity_gradient_on": np.array(float(gravity_gradient)),
        },
        surroundings=orbit,
        start=AT_REST,
        target=Attitude(np.array([np.cos(ANGLE / 2), np.sin(ANGLE / 2), 0, 0]), np.zeros(3)),
        duration=DURATION,
        working=(0, 1, 2),
        harmonics=4,
        max_torque=np.full(3, np.inf),
        max_rate=np.inf,
        attitude_tolerance=np.radians(1e-4),
        rate_tolerance=np.radians(1e-6),
    )
    return replace(manoeuvre, **changes)


def tumble(**changes):
    return turn(
        inertia=np.diag(INERTIA) + 1e-3 * (1 - np.eye(3)),
        gravity_gradient=True,
        start=Attitude(np.array([0.5, -0.5, 0.5, 0.5]), np.radians([0.1, -0.05, 0.1])),
        duration=2000.0,
        **changes,
    )


def flown_by_scipy(manoeuvre, gain=1.0):
    """A `Simulate` whose actuator gives `gain` times the program."""
    spacecraft = reference.Spacecraft(manoeuvre.parameters["inertia"], manoeuvre.parameters["gravity_gradient_on"])
    start = reference.State(manoeuvre.start.q_inertial_from_body, manoeuvre.start.rate_body, POSITION, VELOCITY)
    times = np.linspace(0, manoeuvre.duration, 4001)

    def fly(program):
        torque = reference.fourier_torque(gain * program.a0, gain * program.amplitudes, program.phases, times[-1])
        states = reference.propagate(spacecraft, start, times, torque, rtol=1e-11)
        end = Attitude(states.q_inertial_from_body[-1], states.rate_body[-1])
        return SimulatedSlew(end, np.abs(torque(times)).max(axis=0), np.linalg.norm(states.rate_body, axis=1).max())

    return fly

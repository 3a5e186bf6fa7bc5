"""Slews for the planner to solve, and their simulation by SciPy."""

from dataclasses import replace

import numpy as np
import reference_motion as reference

from attitwin.control.planning.budget import Budget
from attitwin.control.planning.manoeuvre import Goal, Manoeuvre, SimulatedSlew
from attitwin.control.planning.motion import Slew
from attitwin.control.planning.planner import plan
from attitwin.models.spacecraft.plants import rigid_body
from attitwin.progress import quiet

INERTIA = np.array([0.0138, 0.0729, 0.0714])
POSITION, VELOCITY = reference.circular_orbit(550e3, 1.7, 1.0, 0.0)
ORBIT_RATE = np.linalg.norm(VELOCITY) / np.linalg.norm(POSITION)
DURATION, ANGLE = 600.0, 1.0
AT_REST = np.eye(7)[0]


def fixed(state):
    return Goal(lambda times: np.tile(state, (len(times), 1)))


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
        target=fixed(np.pad([np.cos(ANGLE / 2), np.sin(ANGLE / 2)], (0, 5))),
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
        start=np.append([0.5, -0.5, 0.5, 0.5], np.radians([0.1, -0.05, 0.1])),
        duration=2000.0,
        **changes,
    )


def by_scipy(manoeuvre, gain=1.0):
    """A `Simulate` of a series, whose actuator gives `gain` times the profile."""
    spacecraft = reference.Spacecraft(manoeuvre.parameters["inertia"], manoeuvre.parameters["gravity_gradient_on"])
    start = reference.State(manoeuvre.start[:4], manoeuvre.start[4:], POSITION, VELOCITY)

    def simulate(profile, duration):
        times = np.linspace(0, duration, 4001)
        torque = reference.fourier_torque(gain * profile.a0, gain * profile.amplitudes, profile.phases, duration)
        states = reference.propagate(spacecraft, start, times, torque, rtol=1e-11)
        motion = Slew(times, np.hstack([states.q_inertial_from_body, states.rate_body]))
        return SimulatedSlew(motion, np.abs(torque(times)).max(axis=0))

    return simulate


def planned(manoeuvre, simulate=None, *, progress=quiet, **budget):
    return plan(manoeuvre, simulate or by_scipy(manoeuvre), progress=progress, budget=Budget(**budget), compared=False)

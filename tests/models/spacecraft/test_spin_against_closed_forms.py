"""The spin-up law and the aerodynamic drift of a spin, against closed forms."""

import numpy as np
import pytest

from attitwin.models.core.arrays import evaluate
from attitwin.models.spacecraft.spin import momentum_drift, spin_after


@pytest.mark.parametrize("damping", [-9e-9, 1e-12, 9e-9, 2e-8, 1e-3])
def test_the_spin_up_is_exponential_however_weak_the_damping(damping):
    wanted = -2e-5 / damping * np.expm1(-1000 * damping)
    assert evaluate(spin_after, 1000, 0, 2e-5, damping)[0] == pytest.approx(wanted, rel=1e-13, abs=0)


def test_a_spinning_sphere_precesses_about_the_wind_of_an_atmosphere_that_turns_with_the_earth():
    axis, position, velocity = np.array([0.6, 0, 0.8]), np.array([6.7e6, 0, 0]), np.array([0, 3500, 6900])
    spin, lever, density = 0.02, 3e-4, 2e-11
    wind = velocity - np.cross([0, 0, 7.292115e-5], position)
    wanted = lever * density * np.linalg.norm(wind) * np.cross(wind, axis) / spin
    assert evaluate(momentum_drift, axis, spin, 0, 1, lever, position, velocity, density) == pytest.approx(wanted)

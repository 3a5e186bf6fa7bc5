"""Temperature, rounding and missed satellites, against their definitions."""

import numpy as np
import pytest
from fmu_ports import sampled


def test_the_magnetometers_bias_follows_the_given_temperature():
    field, slope = np.array([2e-5, -1e-5, 3e-5]), np.array([1e-8, -2e-8, 5e-9])
    ports = {"field_inertial": field, "temperature_coefficient": slope, "temperature_change": 12}
    (measured,) = sampled("magnetometer", ["field_sensor"], **ports)
    np.testing.assert_allclose(measured[0], field + 12 * slope, rtol=1e-12)


def test_a_fix_is_rounded_to_its_resolution():
    (fix,) = sampled("gnss", ["measured_position_inertial"], position_inertial=[6928127, -14, 26], resolution=10)
    assert fix[0].tolist() == [6928130, -10, 30]


def test_satellites_in_view_are_missed_with_the_given_probability():
    (in_view,), (seen,) = (sampled("gnss_visibility", ["visible"], samples=1000, miss_probability=p) for p in (0, 0.3))
    assert np.all(seen <= in_view)
    assert seen.sum() / in_view.sum() == pytest.approx(0.7, abs=0.02)

"""Slews that a model does not expect, and sensors that are late, stale or coarse, on simulated arcs."""

from dataclasses import replace

import numpy as np
import pytest
from rough_arcs import rough_arc
from scipy.spatial.transform import Rotation
from simulated_arcs import tle_lines

import attitwin

pytestmark = pytest.mark.slow


@pytest.fixture
def fit(tmp_path):
    def run(arc, model=None, **changes):
        """The result, and its errors in sigmas."""
        (path := tmp_path / "orbit.tle").write_text("\n".join(tle_lines(*arc.plane)))
        result = attitwin.reconstruct(replace(arc.telemetry, **changes), attitwin.read_orbit(path), model=model)
        return result, np.abs(arc.errors(result.motion.q_inertial_from_body) / result.motion.attitude_sigma)

    return run


def with_a_slew(arc, at_s, degrees):
    """Out and back about the body's z axis, in 100 s each."""
    (sensor,) = arc.telemetry.magnetometers

    def turn(dates):
        shares = np.interp(dates - sensor.dates[0] - at_s, [0, 100, 300, 400], [0, 1, 1, 0])
        return Rotation.from_rotvec(np.outer(1 - np.cos(np.pi * shares), [0, 0, degrees / 2]), degrees=True)

    offset = sensor.values.mean(axis=0) - arc.field.mean(axis=0)
    field = turn(sensor.dates).inv().apply(sensor.values - offset) + offset
    trackers = [
        replace(
            each,
            values=(Rotation.from_quat(each.values, scalar_first=True) * turn(each.dates)).as_quat(scalar_first=True),
        )
        for each in arc.telemetry.trackers
    ]
    telemetry = replace(arc.telemetry, magnetometers=(replace(sensor, values=field),), trackers=tuple(trackers))
    return replace(arc, telemetry=replace(telemetry, gyro=None), attitude=arc.attitude * turn(sensor.dates))


def test_a_slew_that_only_the_field_shows_fails_the_controlled_model(fit):
    result, _ = fit(with_a_slew(rough_arc(0, sky="", minutes=70), 2000, 40), "controlled")
    assert not result.passed and "cut" in result.warnings[0]


def test_a_slew_that_blinds_the_star_tracker_is_flagged_and_within_its_sigmas(fit):
    arc = with_a_slew(rough_arc(0, sky="tracker", minutes=30), 800, 8)
    (tracker,) = arc.telemetry.trackers
    seen = np.abs(tracker.dates - tracker.dates[0] - 1000) > 220
    result, off = fit(
        arc, "controlled", trackers=(replace(tracker, dates=tracker.dates[seen], values=tracker.values[seen]),)
    )
    assert result.passed and off.max() < 5
    assert np.array_equal(result.motion.flags == 3, ~seen)


@pytest.mark.parametrize(("late_s", "gyro"), [(2, True), (-18, False)])
def test_a_star_tracker_on_another_clock_and_with_stale_readings(fit, late_s, gyro):
    arc = rough_arc(4, sky="tracker", minutes=40, mounting="parallel")
    (tracker,) = arc.telemetry.trackers
    stale = tracker.values.copy()
    stale[40:50] = stale[39] + 1e-10 * np.arange(10)[:, None]
    changes = {"trackers": (replace(tracker, dates=tracker.dates + late_s, values=stale),)}
    result, off = fit(arc, **changes) if gyro else fit(arc, "controlled", gyro=None, **changes)
    assert result.passed and off.max() < 5
    assert "10 samples of tracker repeat" in " ".join(result.warnings)
    assert "stamps of tracker are off" in " ".join(result.warnings)
    delay = result.motion.parameters["tracker_delay_s"]
    assert abs(delay.value + late_s) < 4 * delay.sigma < abs(late_s)


def test_a_gyro_whose_steps_are_far_above_its_noise(fit):
    arc, step = rough_arc(4, sky="", minutes=60, mounting="parallel"), np.radians(0.2)
    gyro = arc.telemetry.gyro
    result, off = fit(arc, gyro=replace(gyro, values=step * np.round(gyro.values / step)))
    assert result.passed and off.max() < 5

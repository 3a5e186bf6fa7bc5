"""Plans flown on the FMUs, and the reported series flown again by SciPy alone."""

import json

import numpy as np
import pytest
import reference_motion as reference
from scipy.spatial.transform import Rotation

import attitwin

SHIPPED = {"no-failure": "", "demo": "x", "y-failed": "y", "z-failed": "z"}
CUBESAT = reference.Spacecraft(
    np.array([0.0138, 0.0729, 0.0714]), density=2e-13, centre_of_pressure=np.array([-0.06, 0, 0])
)


def scipy_errors(fourier, q_start=(0.579, 0.579, 0.554, 0.1485), rate_start=(0.1, 0.1, 0.1), q_target=(0, 1, 0, 0)):
    """Final errors (deg, deg/s) of the continuous series on the published orbit, and its peak torque."""
    position, velocity = reference.circular_orbit(550e3, np.radians(97.57), np.radians(60), 0)
    q = reference.from_orbital_frame(q_start, position, velocity)
    parts = ([fourier[axis][key] for axis in "xyz"] for key in ("a0_Nm", "a_Nm", "theta_rad"))
    torque = reference.fourier_torque(*parts, 7100)
    start = reference.State(q, np.radians(rate_start), position, velocity)
    end = reference.propagate(CUBESAT, start, [0, 7100], torque)[-1]
    target = reference.from_orbital_frame(q_target, end.position, end.velocity)
    return (
        np.degrees(reference.angle_between(target, end.q_inertial_from_body)),
        np.degrees(np.linalg.norm(end.rate_body)),
        np.abs(torque(np.linspace(0, 7100, 20001))).max(),
    )


@pytest.mark.parametrize(
    ("name", "failed"),
    [pytest.param(name, failed, marks=[] if name == "demo" else pytest.mark.slow) for name, failed in SHIPPED.items()],
)
def test_published_problem(name, failed, tmp_path):
    (result,) = attitwin.run(None, [name], out=tmp_path)
    flown = json.loads((tmp_path / name / "result.json").read_text())["reorient"]
    assert result.passed and flown["reached"] and not result.warnings
    assert flown["attitude_error_deg"] <= 1e-4
    assert flown["rate_error_deg_s"] <= 1e-6
    assert flown["peak_torque_Nm"] <= 5e-7
    for axis in failed:
        assert not np.any(result.signals["actuator.torque_body"][:, "xyz".index(axis)])
        assert not np.any([flown["fourier"][axis]["a0_Nm"], *flown["fourier"][axis]["a_Nm"]])

    angle, rate, peak = scipy_errors(flown["fourier"])
    assert angle <= 1e-4
    assert rate <= 1e-6
    assert peak == pytest.approx(flown["peak_torque_Nm"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_random_start_and_target(seed):
    random = np.random.default_rng(seed)
    start, target = Rotation.random(2, random).as_quat()
    rate = random.uniform(-0.1, 0.1, 3)
    changes = {
        "initial.quaternion": start,
        "initial.rate_deg_s": rate,
        "reorient.target.quaternion": target,
        "reorient.failed": [["x"], ["y"], ["z"], []][seed % 4],
    }
    flown = attitwin.simulate(attitwin.load_scenarios()["demo"].changed(changes)).reorient
    assert flown.reached
    assert flown.peak_torque_Nm <= 1.5e-6 and flown.peak_rate_deg_s <= 2
    angle, rate_error, _ = scipy_errors({k: vars(v) for k, v in flown.fourier.items()}, start, rate, target)
    assert angle <= 1e-4
    assert rate_error <= 1e-6


def test_shipped_scenarios_are_the_published_cases(shared):
    published = attitwin.load_scenarios(shared / "cases/reorient.yaml", ["x-failed"])["x-failed"]
    ours, theirs = attitwin.run()[0], attitwin.simulate(published)
    np.testing.assert_array_equal(ours.signals["plant.rate_body"], theirs.signals["plant.rate_body"])


@pytest.mark.slow
def test_unreachable_target_exits_1_with_the_best_flight(cli, tmp_path):
    (tmp_path / "weak.yaml").write_text(
        """
        scenarios:
          weak:
            duration_s: 100
            spacecraft: {inertia_kg_m2: [1, 1, 1]}
            orbit: {altitude_km: 550}
            reorient: {target: {quaternion: [1, 0, 0, 1]}, max_torque_Nm: 1e-5, harmonics: 2, search_s: 0}
        """
    )
    done = cli("run", "weak.yaml")
    flown = json.loads((tmp_path / "results/weak/result.json").read_text())["reorient"]
    assert done.returncode == 1
    assert "not reached" in done.stdout and "not reached" in (tmp_path / "results/weak/report.html").read_text()
    assert not flown["reached"] and flown["search_cut_short"] and "search_s ended" in done.stdout + done.stderr
    assert flown["peak_torque_Nm"] <= 1e-5
    assert 90 - np.degrees(1e-5 * 100**2 / 2) < flown["attitude_error_deg"] <= 90  # no turn is longer than a t²/2

"""The field, the Sun, the atmosphere and the orbit, against ppigrf, ERFA, pymsis and SciPy."""

from datetime import datetime, timedelta

import erfa
import fmpy
import numpy as np
import ppigrf
import pymsis
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from scipy.special import eval_legendre

import attitwin
from attitwin.errors import InputError
from attitwin.fmus.build import build_fmu
from attitwin.models.core.arrays import evaluate
from attitwin.models.environment.atmosphere import constant_atmosphere
from attitwin.models.environment.geomagnetism import field_along, field_earth_fixed, gauss_coefficients, magnetic_field
from attitwin.models.environment.sunlight import sun, sun_position, sunlit_fraction
from attitwin.models.spacecraft.plants import flexible_body, orbit

MU, RADIUS, AU = 3.986004418e14, 6378137.0, 1.495978707e11
ZONALS = {2: 1.08262668e-3, 3: -2.53265649e-6, 4: -1.61962159e-6, 5: -2.27296083e-7, 6: 5.40681239e-7}
NOON = datetime(2000, 1, 1, 12)
BODY = {"inertia_kg_m2": [0.1, 0.16, 0.2]}
DRAGGED = BODY | {"mass_kg": 4, "drag": {"area_m2": 0.1}}
POLAR = {"altitude_km": 450, "inclination_deg": 97, "raan_deg": 60}


def fly(**settings):
    result = attitwin.simulate(
        attitwin.Scenario("flight", {"duration_s": 100, "step_s": 1, "spacecraft": BODY, "orbit": POLAR} | settings)
    )
    assert result.passed, result.summary
    return result


def earth_turn(dates):
    """From Earth-fixed axes to TEME."""
    return Rotation.from_rotvec(np.outer(erfa.gmst82(2451545.0, np.asarray(dates) / 86400), [0, 0, 1]))


def south_east_up(colatitude, longitude):
    return Rotation.from_euler("ZY", np.column_stack([longitude, colatitude]))


def ppigrf_field(positions, dates, degree):
    """In TEME, with the coefficients of the first date."""
    x, y, z = earth_turn(dates).inv().apply(positions).T
    colatitude, longitude = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    up, south, east = ppigrf.igrf_gc(
        np.linalg.norm(positions, axis=1) / 1000,
        *np.degrees([colatitude, longitude]),
        NOON + timedelta(seconds=dates[0]),
        max_degree=degree,
    )
    return (earth_turn(dates) * south_east_up(colatitude, longitude)).apply(1e-9 * np.vstack([south, east, up]).T)


@pytest.mark.parametrize(("year", "degree"), [(1903, 13), (1997, 13), (2024, 13), (2029, 13), (2025, 1)])
def test_field_against_ppigrf(year, degree):
    start = datetime(year, 12, 31, 23)  # so that 2024 runs into the next interval
    result = fly(
        duration_s=6000,
        record_s=60,
        orbit=POLAR | {"epoch": start},
        magnetic_field={"degree": degree},
        record=["field.field_inertial"],
    )
    positions, dates = result.signals["plant.position_inertial"], (start - NOON).total_seconds() + result.time_s
    ours = result.signals["field.field_inertial"]
    np.testing.assert_allclose(ours, ppigrf_field(positions, dates, degree), atol=0.5e-9, rtol=0)
    np.testing.assert_allclose(field_along(positions, dates, degree), ours, atol=1e-15, rtol=0)


def test_field_against_the_geological_surveys_values(shared):
    for year, colatitude, longitude, radius, *expected in np.loadtxt(
        shared / "data/reference/igrf14_values.csv", delimiter=",", skiprows=1
    ):
        local = south_east_up(*np.radians([[colatitude], [longitude]]))[0]
        coefficients = gauss_coefficients((year - 2000) * 365.25 * 86400)
        field = local.inv().apply(evaluate(field_earth_fixed, local.apply([0, 0, 1000 * radius]), coefficients))
        np.testing.assert_allclose(1e9 * field * [-1, 1, -1], expected, atol=0.02, rtol=0)


def test_field_is_continuous_at_the_poles_and_between_epochs():
    for z in (-7e6, 7e6):
        np.testing.assert_allclose(*field_along([[0, 0, z], [1e-3, 0, z]], 0), atol=1e-13, rtol=0)
    for year in (1995, 2000, 2025, 2030):
        dates = (year - 2000) * 365.25 * 86400 + np.array([-1e-4, 1e-4])
        np.testing.assert_allclose(*field_along([5e6, 3e6, 4e6], dates), atol=1e-12, rtol=0)


def test_residual_dipole_torque_against_ppigrf():
    dipole = [0.02, -0.01, 0.03]
    result = fly(
        duration_s=20, step_s=0.01, spacecraft=BODY | {"residual_dipole_Am2": dipole}, torques="residual_dipole"
    )
    dates = (datetime(2025, 1, 1) - NOON).total_seconds() + result.time_s
    attitude = Rotation.from_quat(result.signals["plant.q_inertial_from_body"], scalar_first=True)
    torque = np.cross(attitude.apply(dipole), ppigrf_field(result.signals["plant.position_inertial"], dates, 13))
    np.testing.assert_allclose(attitude.apply(result.signals["plant.magnetic_torque_body"]), torque, atol=1e-10)
    momentum = attitude.apply(result.signals["plant.rate_body"] * BODY["inertia_kg_m2"])
    np.testing.assert_allclose(momentum[-1], np.trapezoid(torque, result.time_s, axis=0), rtol=1e-3)


def test_sun_against_erfa():
    days = np.random.default_rng(0).uniform(-50, 50, 500) * 365.25
    terrestrial = days + 69 / 86400
    true_of_date = erfa.rxp(erfa.pnm80(2451545.0, terrestrial), -erfa.epv00(2451545.0, terrestrial)[0]["p"])
    theirs = AU * erfa.rxp(erfa.rz(erfa.eqeq94(2451545.0, terrestrial), np.eye(3)), true_of_date)
    ours = evaluate(sun_position, 86400 * days[:, None])
    assert np.degrees(erfa.sepp(ours, theirs)).max() < 0.02
    np.testing.assert_allclose(np.linalg.norm(ours, axis=1), np.linalg.norm(theirs, axis=1), rtol=2e-4)


@pytest.mark.parametrize("distance", [6.9e6, 4.2e7, 2e9])  # from the last, the Earth looks smaller than the Sun
def test_shadow_against_counted_rays(distance):
    y, z = np.random.default_rng(1).uniform(-1, 1, (2, 100_000))
    disc = np.column_stack([np.full_like(y, AU), 6.957e8 * y, 6.957e8 * z])[np.hypot(y, z) < 1]
    for angle in [0, np.pi, *(np.arcsin(RADIUS / distance) + np.linspace(-0.006, 0.006, 7))]:
        position = distance * np.array([-np.cos(angle), np.sin(angle), 0])
        rays = (disc - position) / np.linalg.norm(disc - position, axis=1, keepdims=True)
        blocked = (rays @ position < 0) & (np.linalg.norm(np.cross(rays, position), axis=1) < RADIUS)
        ours = evaluate(sunlit_fraction, position, [AU, 0, 0] - position)[0]
        assert ours == pytest.approx(1 - blocked.mean(), abs=0.006 if 0 < blocked.mean() < 1 else 0)


def test_eclipse_at_the_equinox_lasts_as_geometry_says():
    period = 2 * np.pi * np.sqrt((RADIUS + 5e5) ** 3 / MU)
    result = fly(duration_s=period, orbit={"altitude_km": 500, "epoch": "2025-03-20T09:01:00Z"}, record=["sun.sunlit"])
    assert 1 - result.signals["sun.sunlit"].mean() == pytest.approx(
        np.arcsin(RADIUS / (RADIUS + 5e5)) / np.pi, abs=1e-3
    )


def test_density_against_pymsis_at_the_middle_of_each_hold():
    weather = {"f107": 180, "f107_mean": 120, "ap": 30}
    result = fly(duration_s=3000, record_s=5, spacecraft=DRAGGED, atmosphere=weather)
    seconds, positions = result.time_s[1::2], result.signals["plant.position_inertial"][1::2]
    fixed = earth_turn((datetime(2025, 1, 1) - NOON).total_seconds() + seconds).inv().apply(positions)
    longitude, latitude, height = erfa.gc2gd(1, fixed)
    times, each = np.datetime64("2025-01-01") + seconds.astype("timedelta64[s]"), np.ones(len(seconds))
    place = np.degrees(longitude), np.degrees(latitude), height / 1000
    theirs = pymsis.calculate(times, *place, 180 * each, 120 * each, np.full((len(each), 7), 30), version=0)[:, 0]
    np.testing.assert_allclose(result.signals["atmosphere.density"][1::2], theirs, rtol=1e-4)


@pytest.mark.parametrize("degree", [3, 6])
def test_zonals_and_drag_against_scipy(degree):
    result = fly(
        duration_s=6000,
        record_s=1000,
        spacecraft=DRAGGED,
        orbit=POLAR | {"eccentricity": 0.01, "perturbations": ["zonal", "drag"], "zonal_degree": degree},
        atmosphere={"density_kg_m3": 5e-12},
    )

    def disturbing_potential(points):
        r = np.linalg.norm(points, axis=1)
        terms = (ZONALS[n] * (RADIUS / r) ** n * eval_legendre(n, points[:, 2] / r) for n in range(2, degree + 1))
        return -MU / r * sum(terms)

    def slope(_, state):
        r, v = state[:3], state[3:]
        zonal = (disturbing_potential(r + 50 * np.eye(3)) - disturbing_potential(r - 50 * np.eye(3))) / 100
        air = v - np.cross([0, 0, 7.292115e-5], r)
        return [*v, *(zonal - MU * r / np.linalg.norm(r) ** 3 - 5e-12 * 2.2 * 0.1 / 8 * np.linalg.norm(air) * air)]

    ours = np.hstack([result.signals["plant.position_inertial"], result.signals["plant.velocity_inertial"]])
    theirs = solve_ivp(slope, (0, 6000), ours[0], "DOP853", result.time_s, rtol=1e-12, atol=1e-9).y.T
    np.testing.assert_allclose(ours, theirs, atol=2e-3, rtol=0)


def test_node_of_a_sun_synchronous_orbit_follows_the_sun():
    orbit = {"altitude_km": 550, "inclination_deg": 97.59, "argument_of_latitude_deg": 45, "perturbations": "zonal"}
    result = fly(duration_s=2 * 86400, step_s=600, orbit=orbit, torques=[])
    normal = np.cross(result.signals["plant.position_inertial"], result.signals["plant.velocity_inertial"])
    drift = np.polyfit(result.time_s, np.arctan2(normal[:, 0], -normal[:, 1]), 1)[0]
    assert drift == pytest.approx(2 * np.pi / (365.2422 * 86400), rel=0.005)


def test_plant_with_attitude_alone_gets_the_same_orbit_and_the_density(tmp_path):
    (tmp_path / "still.py").write_text(
        "class Still:\n"
        "    inputs = {'density': (0, 'kg/m3')}\n"
        "    outputs = {'q_inertial_from_body': ([1, 0, 0, 0], '1'), 'rate_body': ([0, 0, 0], 'rad/s'),\n"
        "               'felt': (0, 'kg/m3')}\n"
        "    def step(self, time, step):\n"
        "        self.felt = self.density\n"
    )
    for air in ({}, {"density_kg_m3": 2e-12}):
        settings = {"spacecraft": DRAGGED, "orbit": POLAR | {"perturbations": ["zonal", "drag"]}, "atmosphere": air}
        ours = fly(**settings, record=["atmosphere.density"]).signals
        lent = fly(**settings, components={"plant": {"python": f"{tmp_path}/still.py:Still"}}).signals
        np.testing.assert_allclose(lent["plant.position_inertial"], ours["plant.position_inertial"], atol=1e-6, rtol=0)
        np.testing.assert_allclose(lent["plant.felt"][1:], ours["atmosphere.density"][:-1], rtol=1e-6)


@pytest.mark.parametrize("declare", [orbit, flexible_body, magnetic_field, sun, constant_atmosphere])
def test_fmu_runs_alone_in_fmpy(declare):
    rows = fmpy.simulate_fmu(str(build_fmu(declare(), 3)), stop_time=1)
    assert rows["time"][-1] == 1
    assert all(np.isfinite(rows[name]).all() for name in rows.dtype.names)


def test_field_fmu_refuses_a_date_out_of_range():
    with pytest.raises(fmpy.fmi1.FMICallException):
        fmpy.simulate_fmu(str(build_fmu(magnetic_field(1), 3)), stop_time=1, start_values={"epoch": 2e9})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"orbit": POLAR | {"perturbations": ["drag"]}}, "needs spacecraft.drag"),
        ({"orbit": POLAR | {"perturbations": "drag"}, "spacecraft": DRAGGED | {"mass_kg": None}}, "mass_kg"),
        ({"orbit": POLAR | {"perturbations": ["zonals"]}}, "Did you mean 'zonal'"),
        ({"torques": ["residual_dipole"]}, "residual_dipole_Am2"),
        ({"atmosphere": {"density_kg_m3": 1e-12, "ap": 4}}, "atmosphere.ap.*together"),
        ({"magnetic_field": {"degree": 14}}, "at most 13"),
        ({"orbit": POLAR | {"epoch": "2040-01-01"}, "record": ["field.field_inertial"]}, "orbit.epoch.*1900 to 2035"),
        ({"duration_s": 4e8, "record": ["field.field_inertial"]}, "duration_s.*1900 to 2035"),
    ],
)
def test_bad_settings_are_refused_by_key(settings, message):
    with pytest.raises(InputError, match=message):
        fly(**settings)


def test_data_that_nothing_uses_are_named():
    result = fly(
        spacecraft=DRAGGED | {"residual_dipole_Am2": [0, 0, 1]},
        orbit=POLAR | {"zonal_degree": 2},
        atmosphere={"f107": 100},
        magnetic_field={"degree": 3},
        torques=[],
    )
    assert {warning.split()[0] for warning in result.warnings} == {
        *("spacecraft.drag", "spacecraft.mass_kg", "spacecraft.residual_dipole_Am2"),
        *("atmosphere", "magnetic_field", "orbit.zonal_degree"),
    }
    assert not fly(spacecraft=DRAGGED, orbit=POLAR | {"perturbations": "drag"}).warnings

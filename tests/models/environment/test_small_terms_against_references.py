"""Terms too small for a comparison of whole runs to show: of the mean orbit against sgp4, of the Sun against ERFA."""

import erfa
import numpy as np
import pytest
from sgp4.api import WGS84, Satrec

from attitwin.models.core.arrays import evaluate
from attitwin.models.environment.mean_orbit import advanced, state_from_mean
from attitwin.models.environment.sunlight import sun_position


def satellite(inclination_deg, eccentricity):
    """An orbit of 100 minutes, and the same in our mean elements."""
    perigee, anomaly, node, inclination = 0.7, 1.9, 2.5, np.radians(inclination_deg)
    theirs = Satrec()
    theirs.sgp4init(WGS84, "i", 1, 27000, 0, 0, 0, eccentricity, perigee, inclination, anomaly, 2 * np.pi / 100, node)
    rate = (theirs.mdot + theirs.argpdot) / 60
    along, across = eccentricity * np.cos(perigee), eccentricity * np.sin(perigee)
    return theirs, np.array([perigee + anomaly, node, rate, inclination, along, across])


@pytest.mark.parametrize("inclination_deg", [28.5, 51.6, 98.77])
def test_node_and_perigee_drift_at_the_secular_rates_of_sgp4(inclination_deg):
    theirs, elements = satellite(inclination_deg, 0.003)
    later = evaluate(advanced, elements, 86400)
    perigee = complex(*later[4:]) / complex(*elements[4:])
    assert later[1] - elements[1] == pytest.approx(1440 * theirs.nodedot, rel=0.005)
    assert np.angle(perigee) == pytest.approx(1440 * theirs.argpdot, rel=0.005)
    assert abs(perigee) == pytest.approx(1)


@pytest.mark.parametrize("inclination_deg", [10, 98.77])
def test_mean_radius_and_radial_velocity_against_sgp4(inclination_deg):
    theirs, elements = satellite(inclination_deg, 0.003)
    times = np.arange(100) / 100 * 2 * np.pi / elements[2]
    _, position, velocity = theirs.sgp4_array(np.full(100, theirs.jdsatepoch), theirs.jdsatepochF + times / 86400)
    # SGP4 adds the eccentricity that J3 freezes into an orbit.
    elements[5] -= theirs.j3oj2 / 2 * np.sin(elements[3]) / theirs.a
    ours = evaluate(state_from_mean, evaluate(advanced, elements, times[:, None]))
    radius, their_radius = np.linalg.norm(ours[:, :3], axis=1), 1000 * np.linalg.norm(position, axis=1)
    assert radius.mean() == pytest.approx(their_radius.mean(), abs=100)  # J2 moves it by 4 to 9 km
    climb, their_climb = (ours[:, :3] * ours[:, 3:]).sum(1) / radius, 1e6 * (position * velocity).sum(1) / their_radius
    np.testing.assert_allclose(climb, their_climb, atol=4)  # m/s of 25; J2 swings it by 3 twice an orbit


def test_the_suns_apparent_longitude_has_no_steady_or_half_yearly_error():
    days = np.random.default_rng(0).uniform(-30, 30, 2000) * 365.25
    terrestrial = days + 69 / 86400
    from_sun, from_barycentre = erfa.epv00(2451545.0, terrestrial)
    distance, direction = erfa.pn(-from_sun["p"])
    apparent = erfa.ab(direction, from_barycentre["v"] / erfa.DC, distance, 1)
    theirs = erfa.rxp(erfa.ecm06(2451545.0, terrestrial), apparent)
    ours = erfa.rxp(
        erfa.rx(erfa.obl06(2451545.0, terrestrial), np.eye(3)), evaluate(sun_position, 86400 * days[:, None])
    )
    error = np.degrees(erfa.anpm(erfa.c2s(ours)[0] - erfa.c2s(theirs)[0]))
    # The pull of the Moon and the planets averages out. The aberration is 0.0057°, and the half-yearly term 0.02°.
    assert abs(error.mean()) < 0.002
    assert 2 * abs(np.mean(error * np.exp(4j * np.pi * days / 365.25))) < 0.001

"""A campaign's draws and statistics, against SciPy."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from attitwin import InputError, Scenario
from attitwin.orchestrator.scenario.study import Requirement
from attitwin.orchestrator.studies import statistics
from attitwin.orchestrator.studies.draws import Draws
from attitwin.orchestrator.studies.envelopes import Gathering, outline

NOMINAL = {
    "duration_s": 10,
    "spacecraft": {"inertia_kg_m2": [4, 5, 6]},
    "orbit": {"altitude_km": 550},
    "initial": {"quaternion": [0.5, 0.5, -0.5, 0.5], "rate_deg_s": [0, 3, 4]},
}
INERTIA, ALTITUDE, ATTITUDE = "spacecraft.inertia_kg_m2", "orbit.altitude_km", "initial.quaternion"


def draws(vary, seed=1, **settings):
    return Draws(Scenario("s", NOMINAL | settings | {"campaign": {"vary": vary}}), seed)


def sample(key, law, count=500, **settings):
    source = draws({key: law}, **settings)
    return np.array([source.of_run(run)[key] for run in range(count)])


def follows(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize("count", [2, 7, 59, 100, 1000])
def test_intervals(count):
    values = np.random.default_rng(count).lognormal(size=count)
    mean, deviation = statistics.mean(values), statistics.standard_deviation(values)
    assert (mean.low, mean.high) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    squares = (count - 1) * stats.tvar(values)
    assert (squares / deviation.high**2, squares / deviation.low**2) == pytest.approx(
        stats.chi2.interval(0.95, count - 1)
    )
    for percent in (1, 5, 50, 95, 99.7):
        found = statistics.percentile(values, percent)
        low, high = stats.quantile_test(values, p=percent / 100).confidence_interval()
        assert found.value == np.percentile(values, percent - 1e-9, method="inverted_cdf")
        assert (found.low, found.high) == (-math.inf if np.isnan(low) else low, math.inf if np.isnan(high) else high)
    for passed in (0, 1, count // 2, count):
        found = statistics.rate(passed, count)
        assert (found.low, found.high) == pytest.approx(stats.binomtest(passed, count).proportion_ci(), abs=1e-9)


def test_runs_without_a_value_count_against_limits():
    def holds(column, **entry):
        return statistics.judge(Requirement(**entry), np.array(column), "").passed

    column = [*range(1, 10), np.nan]
    assert holds(column, statistic="p90", of="x", at_most=9)
    assert not holds(column, statistic="p91", of="x", at_most=1e9)
    assert not holds(column, statistic="p10", of="x", at_least=-1e9)
    assert not holds(column, statistic="mean", of="x", at_most=1e9)
    for count in (58, 59):  # Wilks's number for 95% with 95% confidence is 59
        assert holds([True] * count, statistic="pass_rate", at_least=0.95, confidence=0.95) == (count == 59)
        assert holds([1.0] * count, statistic="p95", of="x", at_most=1, confidence=0.95) == (count == 59)


def test_a_tail_takes_enough_runs_to_hold_one():
    for entry in (
        {"statistic": "p99", "of": "x", "at_most": 2},
        {"statistic": "p1", "of": "x", "at_least": 0},
        {"statistic": "pass_rate", "at_least": 0.99},
    ):
        assert statistics.least_runs(Requirement(**entry)) == 100
    assert statistics.least_runs(Requirement(statistic="pass_rate", at_least=1)) == 1


def test_intervals_allow_for_any_value_in_runs_that_gave_none():
    values = np.arange(80.0)
    found = statistics.statistics_of(np.r_[values, [np.nan] * 19, np.inf])
    assert (found.count, found.missing, found.mean.value, found.mean.high) == (80, 20, 39.5, math.inf)
    for hidden in (-1e9, 1e9):
        for name, whole in statistics.statistics_of(np.r_[values, [hidden] * 20]).percentiles.items():
            assert found.percentiles[name].low <= whole.low and whole.high <= found.percentiles[name].high


def test_an_envelope_keeps_a_peak_beside_a_nan_and_counts_what_it_lacks():
    time, values = np.linspace(0, 1, 5001), np.ones(5001)
    gathering = Gathering(10)
    gathering.add(outline(time[::100], values[::100]), 10)  # most of its spans are empty, which is no loss
    values[2605:2607] = 9, np.nan
    gathering.add(outline(time, values), 10)
    assert (gathering.envelope(3).max.max(), gathering.envelope(3).missing) == (9, 2)


@pytest.mark.parametrize(
    ("law", "distribution"),
    [
        ({"type": "normal", "sigma": 10}, stats.norm(550, 10)),
        ({"type": "normal", "mean": 2, "sigma": 0.1, "relative": True}, stats.norm(1100, 55)),
        ({"type": "uniform", "low": 400, "high": 500}, stats.uniform(400, 100)),
        ({"type": "uniform", "spread": 0.1, "relative": True}, stats.uniform(495, 110)),
        ({"type": "log_uniform", "low": 200, "high": 9000}, stats.loguniform(200, 9000)),
    ],
)
def test_numbers(law, distribution):
    assert follows(sample(ALTITUDE, law), distribution)


def test_elements_and_choices():
    moments = sample(INERTIA, {"type": "normal", "sigma": [0.01, 0.02, 0.03], "relative": True})
    assert all(map(follows, moments.T, map(stats.norm, [4, 5, 6], [0.04, 0.1, 0.18])))
    assert abs(np.corrcoef(moments.T)[0, 1]) < 0.15
    (tensor,) = sample(INERTIA, {"type": "normal", "sigma": 0.1}, 1, spacecraft={"inertia_kg_m2": np.eye(3)})
    assert tensor.all() and (tensor == tensor.T).all()
    chosen = sample(ALTITUDE, {"type": "choice", "values": [400, 500], "weights": [1, 4]})
    assert stats.binomtest(int((chosen == 400).sum()), len(chosen), 0.2).pvalue > 1e-3


def test_rotations_and_directions():
    def turns(law):
        nominal = Rotation.from_quat(NOMINAL["initial"]["quaternion"], scalar_first=True)
        return nominal.inv() * Rotation.from_quat(sample(ATTITUDE, law), scalar_first=True)

    assert stats.kstest(turns({"type": "attitude"}).magnitude(), lambda a: (a - np.sin(a)) / np.pi).pvalue > 1e-3
    fixed = turns({"type": "turn", "angle_deg": 30}).as_rotvec(degrees=True)
    assert np.linalg.norm(fixed, axis=1) == pytest.approx(30)
    assert follows(fixed[:, 2], stats.uniform(-30, 60))
    assert follows(turns({"type": "turn", "sigma_deg": 2}).as_rotvec(degrees=True)[:, 0], stats.norm(0, 2))
    rates = sample("initial.rate_deg_s", {"type": "direction"})
    assert np.linalg.norm(rates, axis=1) == pytest.approx(5)
    assert follows(rates[:, 0], stats.uniform(-5, 10))


def test_a_draw_depends_on_seed_run_and_key_alone():
    law = {"type": "normal", "mean": 0, "sigma": 1}
    alone, both = draws({ALTITUDE: law}), draws({"orbit.raan_deg": law, ALTITUDE: law}).of_run(5)
    assert alone.of_run(5).items() <= both.items()
    assert both[ALTITUDE] != both["orbit.raan_deg"]
    for other in (alone.of_run(6), draws({ALTITUDE: law}, seed=2).of_run(5)):
        assert not other.items() & both.items()


@pytest.mark.parametrize(
    ("key", "law", "words"),
    [
        ("orbit.altitude", {"type": "normal", "sigma": 1}, "Did you mean 'altitude_km'"),
        (ALTITUDE, {"type": "normal"}, "needs this key"),
        (ALTITUDE, {"type": "uniform", "low": 2, "high": 1}, "Swap"),
        (ALTITUDE, {"type": "attitude", "sigma": 1}, "Remove"),
        (ALTITUDE, {"type": "turn", "angle_deg": 1}, "quaternion or a vector"),
        (INERTIA, {"type": "normal", "sigma": [1, 2]}, "has 3 values"),
        ("orbit.raan_deg", {"type": "normal", "sigma": 1, "relative": True}, "zero"),
        ("spacecraft.mass_kg", {"type": "normal", "sigma": 1}, "written value"),
    ],
)
def test_bad_distributions(key, law, words):
    with pytest.raises(InputError, match=f"campaign.vary.{key}.*{words}"):
        draws({key: law})


def test_envelope_of_unequal_runs_keeps_a_single_peak():
    time = np.linspace(0, 1, 5001)
    gathering = Gathering(20)
    gathering.add(outline(time, np.where(np.arange(5001) == 2600, 9.0, 1.0)), 10)
    gathering.add(outline(time, np.full(5001, 3.0)), 20)
    envelope = gathering.envelope(2)
    assert envelope.max.max() == 9
    assert envelope.time_s[envelope.max.argmax()] == pytest.approx(5.2, abs=0.1)
    assert (envelope.min == np.where(envelope.time_s < 10, 1, 3)).all()

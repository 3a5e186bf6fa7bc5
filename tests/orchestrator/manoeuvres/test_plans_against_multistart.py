"""Plans against a plain multistart NLP, and against the optima in the literature."""

import numpy as np
import pytest
from plain_multistart import random_slew
from planned_slews import multistart_for, planned

import attitwin


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 10, 12, 16, 9])
def test_random_slews(seed):
    """`benchmarks/bench_multistart.py` has thirty, with more starts."""
    plain = multistart_for(slew := random_slew(seed))
    plan, coefficients = planned(slew)
    cost, error, excess = plain.check(coefficients, plan.duration_s)
    assert plan.reached and np.degrees(error) < 1e-3 and excess < 1e-5
    assert cost == pytest.approx(plan.cost, rel=1e-3) and cost < 1.005 * plain.best(4)[0] < np.inf


@pytest.mark.parametrize(
    ("inertia", "torque", "quaternion", "least"),
    [
        pytest.param([1, 1, 1], 1, [0, 0, 0, 1], 3.2431, id="Bilimoria and Wie, 180 deg"),
        pytest.param([1, 1, 1], 1, [1, 0, 0, 1], 2.4211, id="Bilimoria and Wie, 90 deg"),
        pytest.param([5621, 4547, 2364], 50, [0.258819045, 0.965925826, 0, 0], 28.6304, id="Betts"),
    ],
)
def test_published_least_times(inertia, torque, quaternion, least):
    goal = {"objective": "time", "control": "free", "segments": 60, "max_torque_Nm": torque}
    settings = {"duration_s": 2 * round(least), "step_s": round(least) / 2000, "torques": []}
    settings |= {"orbit": {"altitude_km": 500}, "spacecraft": {"inertia_kg_m2": inertia}}
    result = attitwin.simulate(
        attitwin.Scenario("t", settings | {"reorient": goal | {"target": {"quaternion": quaternion}}})
    )
    assert result.passed and least < result.reorient.duration_s < 1.002 * least


@pytest.mark.slow
def test_the_known_optima(shared):
    assert [result.name for result in attitwin.run(shared / "cases/optima.yaml") if not result.passed] == []

"""A linear chain with a bias, whose estimate, covariance and evidence follow from its joint normal distribution."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from attitwin.estimation.smoothing.evidence import tuned
from attitwin.estimation.smoothing.nlp import solve
from attitwin.estimation.smoothing.problem import Constraint, FitProblem, Linearised, Term, gauss_markov
from attitwin.estimation.smoothing.unknowns import Level, Point, Prior, Trial
from attitwin.estimation.smoothing.varying import stage, total

LASTS, BIAS_SIGMA = 7.0, 2.0


class Chain:
    """Two numbers wander. Samples between the nodes see them, plus a constant times a known function."""

    def __init__(self, count, seed=0, wander=1.5, noise=0.3):
        random = np.random.default_rng(seed)
        self.nodes = np.cumsum(random.uniform(0.5, 3, count))
        times = np.sort(random.uniform(*self.nodes[[0, -1]], 3 * count))
        self.intervals = np.searchsorted(self.nodes, times) - 1
        self.shares = (times - self.nodes[self.intervals]) / np.diff(self.nodes)[self.intervals]
        self.factors = 1 + np.sin(times)
        self.seen = np.column_stack([*(np.interp(times, self.nodes, row) for row in np.eye(count)), self.factors])
        self.values = random.multivariate_normal(np.zeros(len(times)), self.joint(wander, noise), 2).T

    def prior(self, wander):
        prior = np.diag(np.full(len(self.nodes) + 1, BIAS_SIGMA**2))
        prior[:-1, :-1] = wander**2 * np.exp(-np.abs(self.nodes[:, None] - self.nodes) / LASTS)
        return prior

    def joint(self, wander, noise):
        return self.seen @ self.prior(wander) @ self.seen.T + noise**2 * np.eye(len(self.seen))

    def cost(self, wander, noise):
        return -2 * multivariate_normal(cov=self.joint(wander, noise)).logpdf(self.values.T).sum()

    def posterior(self, wander, noise):
        covariance = np.linalg.inv(np.linalg.inv(self.prior(wander)) + self.seen.T @ self.seen / noise**2)
        return covariance @ self.seen.T @ self.values / noise**2, covariance

    def modelled(self, point):
        return total(point.between("x", self.intervals, self.shares), point["bias"].times(self.factors[:, None]))

    def problem(self, wander, noise, spread=0.0, robust=False):
        levels = {"x": Level(wander, spread), "noise": Level(noise, spread)}
        each = {"noise": np.ones(len(self.seen))}
        samples = Term("samples", self.intervals, lambda at: self.modelled(at) - self.values, lambda _: each, robust)
        start = Trial(self.nodes, {"x": np.zeros((len(self.nodes), 2))}, {"bias": np.zeros(2)})
        terms = [samples, gauss_markov("x", self.nodes, LASTS, levels)]
        return FitProblem(start, terms, {"bias": Prior(np.zeros(2), BIAS_SIGMA)}, levels, {})


def solved(problem):
    return solve(problem, problem.start, Linearised.at(problem, problem.start).weights, 50)


@pytest.mark.parametrize("seed", range(3))
def test_the_minimum_and_its_covariance(seed):
    chain = Chain(9, seed)
    problem, (mean, covariance) = chain.problem(1.5, 0.3), chain.posterior(1.5, 0.3)
    linearised, solution = Linearised.at(problem, problem.start), solved(problem)
    assert linearised.normal.step == pytest.approx(mean.ravel())
    assert solution.converged
    assert np.vstack([solution.trial.states["x"], solution.trial.constants["bias"]]) == pytest.approx(mean, abs=1e-4)
    found = linearised.covariance_of(
        chain.modelled(Point(problem.layout, problem.start)), chain.intervals, linearised.normal.covariance
    )
    wanted = np.diag(chain.seen @ covariance @ chain.seen.T)
    assert found == pytest.approx(wanted[:, None, None] * np.eye(2), abs=1e-9)


def test_the_score_is_the_log_likelihood_of_the_samples():
    chain = Chain(9)
    for levels in ((1.5, 0.3), (0.2, 1.0)):
        problem = chain.problem(*levels)
        score = Linearised.at(problem, problem.start).score
        assert score + chain.values.size * np.log(2 * np.pi) == pytest.approx(chain.cost(*levels))


@pytest.mark.parametrize("start", [(10, 10), (1e-5, 0.01)], ids=["too high", "too low to have a slope"])
def test_the_levels_are_the_likeliest(start):
    chain = Chain(80)
    problem = chain.problem(*start, spread=100)
    levels = tuned(Linearised.at(problem, problem.start), 20).linearised.weights.levels
    best = minimize(lambda logarithms: chain.cost(*np.exp(logarithms)), [0, 0], method="Nelder-Mead")
    assert chain.cost(levels["x"], levels["noise"]) < best.fun + 2


def test_a_robust_term_shrugs_off_an_outlier():
    chain = Chain(30)
    clean = chain.posterior(1.5, 0.3)[0][:-1]
    chain.values[40] += 300
    plain, robust = (solved(chain.problem(1.5, 0.3, robust=each)).trial.states["x"] for each in (False, True))
    assert np.abs(robust - clean).max() < 1 and np.abs(plain - clean).max() > 30


@stage(2)
def _within_a_circle(bias):
    return 0.01 - ca.sumsqr(bias)


def test_bounds_and_constraints_hold_where_scipy_has_them():
    chain = Chain(9)
    problem, (mean, covariance) = chain.problem(1.5, 0.3), chain.posterior(1.5, 0.3)
    assert np.linalg.norm(mean[-1]) > 0.5 and covariance[-1, -1] < 0.1
    circle = Constraint(_within_a_circle, ["bias"], lambda trial: trial)
    bounded = {"bias": Prior(np.zeros(2), BIAS_SIGMA, bounds=(-0.1, 0.1))}
    for changes, wanted in (
        ({"constraints": [circle]}, 0.1 * mean[-1] / np.linalg.norm(mean[-1])),
        ({"priors": bounded}, mean[-1].clip(-0.1, 0.1)),
    ):
        solution = solved(replace(problem, **changes))
        assert solution.converged and solution.trial.constants["bias"] == pytest.approx(wanted, abs=0.01)


def test_a_solver_that_cannot_move_has_not_converged():
    """The slopes of this term have the wrong sign, so no step lowers the cost."""
    problem = Chain(9).problem(1.5, 0.3)
    sound = problem.terms[0]
    wrong = replace(sound, residual=lambda at: replace(found := sound.residual(at), slope=-found.slope))
    assert not solved(replace(problem, terms=[wrong, problem.terms[1]])).converged

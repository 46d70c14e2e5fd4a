"""Integer and boolean variables, against enumeration."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from models import CONVEX, covering
from oracles import autoregressive, equicorrelated
from scipy import optimize, stats

import chancecvx as cc


def lots(seed, oracle, level, cost=None):
    """Four kinds of lot, up to four of each, cover the rows."""
    rng = np.random.default_rng(seed)
    T, prices = 0.6 * rng.random((len(oracle.corr), 4)), 1 + rng.random(4)
    cost = cost or (lambda m, n: prices @ n)
    n = cp.Variable(4, integer=True)
    chance = cc.prob(cc.Normal(0, oracle.corr) <= T @ n) >= level
    plans = sorted(map(np.array, product(range(5), repeat=4)), key=lambda plan: cost(np, plan))
    return cp.Problem(cp.Minimize(cost(cp, n)), [chance, n >= 0, n <= 4]), n, T, plans


@pytest.mark.sweep(2)
@pytest.mark.parametrize("seed", range(6))
def test_exact(seed):
    oracle, level = autoregressive(6, 0.7), [0.3, 0.9, 0.98][seed % 3]
    problem, n, T, plans = lots(seed, oracle, level)
    likely = (plan for plan in plans if stats.norm.cdf(T @ plan).min() >= level)
    best = next(plan for plan in likely if oracle.risk(T @ plan)[0] <= 1 - level)
    result = cc.solve(problem)
    np.testing.assert_array_equal(n.value, best)
    assert (result.status, result.feasible) == (cp.OPTIMAL, True)
    assert result.gap < 1e-6


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", sorted(set(CONVEX) - {"exact", "boole_lifted", "matching"}))
def test_convex_formulations(name):
    oracle = autoregressive(5, 0.6)
    problem, _, T, plans = lots(1, oracle, 0.9)
    xi, costs = cc.Normal(0, oracle.corr), problem.objective.expr.args[0].value

    def meets(z):
        if name == "bonferroni" or stats.norm.sf(z).max() > 0.1:
            return stats.norm.sf(z).max() <= 0.1 / 5
        low, high = cc.probability_bounds(xi, z)[name]
        return (high if name in ("individual", "pairwise") else low) >= 0.9

    best = next(plan for plan in plans if meets(T @ plan))
    assert cc.solve(problem, name).value == pytest.approx(costs @ best)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    "cost",
    [
        lambda m, n: m.sum(m.square(n - 0.4) * 1.0) + n[0],
        lambda m, n: m.sum(m.exp(n / 2)) + n[1] / 7,
    ],
    ids=["quadratic", "exponential"],
)
def test_nonlinear_costs(cost):
    oracle = equicorrelated(5, 0.5)
    problem, _, T, plans = lots(2, oracle, 0.95, cost)
    best = next(plan for plan in plans if oracle.risk(T @ plan)[0] <= 0.05)
    result = cc.solve(problem)
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(cost(np, best), rel=1e-6))


@pytest.mark.sweep(1)
@pytest.mark.parametrize("oracle", [equicorrelated(4, 0.6), autoregressive(4, 0.8)])
def test_boolean_and_continuous_together(oracle):
    """Opening a site lifts its row at a fixed cost, and one common reserve lifts them all."""
    lift, fixed = np.array([0.9, 0.5, 1.4, 0.7]), np.array([0.2, 0.1, 0.25, 0.3])
    opened, reserve = cp.Variable(4, boolean=True), cp.Variable()
    event = cc.prob(cc.Normal(0, oracle.corr) <= cp.multiply(lift, opened) + reserve)
    result = cc.solve(cp.Problem(cp.Maximize(-fixed @ opened - reserve), [event >= 0.9]))

    def cost(plan):
        return fixed @ plan + optimize.brentq(
            lambda t: oracle.risk(lift * plan + t)[0] - 0.1, -2, 4
        )

    best = -min(cost(np.array(plan)) for plan in product((0, 1), repeat=4))
    assert result.lower_bound <= best <= result.upper_bound
    assert result.status == cp.OPTIMAL
    assert result.gap < 0.005
    assert oracle.risk(lift * opened.value + reserve.value)[0] <= 0.1


def test_random_coefficients():
    values, weights = (
        np.array([6, 5, 4, 3.5, 3, 2]),
        cc.Normal([5, 4, 4, 3, 2, 2], std=[2, 1, 0.2, 1, 0.6, 0.1]),
    )
    packed = cp.Variable(6, boolean=True)
    problem = cp.Problem(cp.Maximize(values @ packed), [cc.prob(weights @ packed <= 13) >= 0.95])
    fits = (
        values @ plan
        for plan in map(np.array, product((0, 1), repeat=6))
        if weights.location @ plan + 1.644854 * np.sqrt(plan @ weights.covariance @ plan) <= 13
    )
    assert cc.solve(problem).value == pytest.approx(max(fits))


def test_infeasible_only_in_whole_numbers_and_unbounded():
    corr = equicorrelated(4, 0.5).corr
    problem, _ = covering(corr, 0.95, constraints=lambda z: [z <= 2.9], integer=True)
    assert cc.solve(problem).status == cp.INFEASIBLE
    assert cc.solve(covering(corr, 0.95, -np.ones(4), integer=True)[0]).status == cp.UNBOUNDED


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_plan_on_the_boundary_is_passed_over_and_kept_in_the_bound():
    oracle = autoregressive(5, 0.8)
    level = 1 - oracle.risk(np.full(5, 2.0))[0]
    n = cp.Variable(integer=True)
    result = cc.solve(
        cp.Problem(cp.Minimize(n), [cc.prob(cc.Normal(0, oracle.corr) <= n) >= level])
    )
    assert (result.status, n.value) == (cp.OPTIMAL_INACCURATE, 3)
    assert result.lower_bound <= 2


def test_refusals():
    problem, _ = covering(np.eye(3), 0.9, integer=True)
    with pytest.raises(cc.ModelError, match="integer variables need a convex formulation"):
        cc.solve(problem, "hunter")
    with pytest.raises(cc.ModelError, match="CLARABEL cannot solve for integer"):
        cc.solve(problem, solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_limit_keeps_the_best_safe_plan():
    oracle = autoregressive(6, 0.7)
    problem, n, T, _ = lots(1, oracle, 0.9)
    rounds = next(r.number for r in cc.solve(problem).history if r.upper_bound < np.inf)
    result = cc.solve(problem, max_rounds=rounds)
    assert (result.status, result.feasible) == (cp.USER_LIMIT, True)
    assert oracle.risk(T @ n.value)[0] <= 0.1
    np.testing.assert_array_equal(n.value, n.value.round())


def test_quadratic_costs_far_from_zero():
    n, target = cp.Variable(3, integer=True), np.array([100.2, 3.0, 999.7])
    chance = cc.prob(cc.Normal(np.full(3, 10), std=1) <= n) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum_squares(n - target)), [chance]))
    assert result.status == cp.OPTIMAL
    np.testing.assert_array_equal(n.value, [100, 12, 1000])


def test_the_search_stops_at_the_gap_that_the_solver_is_allowed():
    oracle, n = autoregressive(12, 0.6), cp.Variable(12, integer=True)
    prices = np.random.default_rng(0).uniform(1, 2, 12)
    held = cc.prob(cc.Normal(5, oracle.corr) <= n) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(prices @ n), [held]), mip_rel_gap=0.1)
    first = next(one for one in result.history if one.lower_bound >= 0.9 * one.upper_bound)
    assert (result.status, result.gap <= 0.1) == (cp.OPTIMAL, True)
    assert result.lower_bound == pytest.approx(first.lower_bound, rel=0.02)
    assert oracle.risk(n.value - 5)[0] <= 0.1

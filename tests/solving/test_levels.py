"""Several constraints, duals, the level as a decision, and the frontier."""

import cvxpy as cp
import numpy as np
import pytest
from models import NAMES, covering
from oracles import OneFactor, autoregressive, equicorrelated
from scipy import optimize, stats

import chancecvx as cc

BY_RULE, SAMPLED = OneFactor(np.linspace(0.4, 0.9, 5)), autoregressive(5, 0.8)
COST = np.linspace(1, 2, 5)


def two_constraints():
    xi, z = cc.Normal(0, BY_RULE.corr), cp.Variable(5)
    first, second = cc.prob(xi[:3] <= z[:3]) >= 0.99, cc.prob(xi <= z) >= 0.9
    return cp.Problem(cp.Minimize(COST @ z), [first, second]), z


def test_several_constraints_sharing_a_vector():
    problem, z = two_constraints()
    result = cc.solve(problem)

    def slack(z):
        return 1 - np.array(
            [OneFactor(BY_RULE.loadings[:3]).risk(z[:3])[0] / 0.01, BY_RULE.risk(z)[0] / 0.1]
        )

    constraint = {"type": "ineq", "fun": slack}
    best = optimize.minimize(lambda z: COST @ z, np.full(5, 2.8), constraints=constraint, tol=1e-11)
    assert result.value == pytest.approx(best.fun, rel=1e-6)
    assert slack(z.value).min() >= 0
    assert [e.value for e in result.probabilities] == pytest.approx([0.99, 0.9], abs=1e-6)


def test_each_constraint_with_its_own_formulation():
    problem, z = two_constraints()
    first, second = problem.constraints
    result = cc.solve(problem, {first: "boole_lifted"})
    assert (result.formulation, result.side) == ("boole_lifted + exact", "inner")
    assert stats.norm.sf(z.value[:3]).sum() == pytest.approx(0.01, rel=1e-5)
    assert BY_RULE.risk(z.value)[0] == pytest.approx(0.1, rel=1e-5)
    assert result.details["shares"][1] is None

    result = cc.solve(problem, {first: "boole", second: "individual"})
    assert (result.side, result.feasible, result.gap) == ("mixed", False, np.inf)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("name", [*NAMES, "sampled"])
def test_duals_agree_with_finite_differences(name, sense):
    parameters = level, least, spread = [cp.Parameter(value=v) for v in (0.9, 2.6, 0.2)]
    z, sign = cp.Variable(5), 1 if sense is cp.Minimize else -1
    xi = cc.Normal(0, (SAMPLED if name == "sampled" else BY_RULE).corr)
    constraints = [cc.prob(xi <= z) >= level, z[0] >= least, z[4] - z[3] == spread]
    problem = cp.Problem(sense(sign * COST @ z), constraints)
    formulation, step, tolerance = (
        ("exact", 0.01, 0.02) if name == "sampled" else (name, 1e-3, 1e-3)
    )
    cc.solve(problem, formulation)
    duals = [constraint.dual_value for constraint in constraints]

    for parameter, dual, direction in zip(parameters, duals, (1, 1, -1), strict=True):
        centre, costs = parameter.value, []
        for offset in (step, -step):
            parameter.value = centre + offset * (1 if parameter is level else 5)
            costs.append(sign * cc.solve(problem, formulation).value)
        slope = (costs[0] - costs[1]) / (2 * (centre - parameter.value))
        parameter.value = centre
        assert direction * dual == pytest.approx(slope, rel=tolerance, abs=tolerance)


def test_a_slack_constraint_costs_nothing():
    problem, _ = covering(SAMPLED.corr, 0.9, constraints=lambda z: [z >= 3])
    result = cc.solve(problem)
    assert (result.value, problem.constraints[0].dual_value) == (pytest.approx(15), 0)
    assert result.gap < 1e-7


@pytest.mark.sweep(2)
@pytest.mark.parametrize("price", [30, 1e5])
@pytest.mark.parametrize(
    "oracle", [BY_RULE, SAMPLED, equicorrelated(5, 0)], ids=["rule", "sampled", "independent"]
)
def test_priced_risk(oracle, price):
    z, risk = cp.Variable(5), cp.Variable(nonneg=True)
    chance = cc.prob(cc.Normal(0, oracle.corr) <= z) >= 1 - risk
    result = cc.solve(cp.Problem(cp.Minimize(COST @ z + price * risk), [chance, risk <= 0.5]))

    def total(z):
        risk, slopes, _ = oracle.risk(z)
        return COST @ z + price * risk, COST - price * slopes

    best = optimize.minimize(
        total, np.full(5, 2.0 if price < 100 else 4.0), jac=True, tol=1e-12
    ).fun
    assert (result.status, result.convex) == (cp.OPTIMAL, True)
    assert result.lower_bound <= best <= result.upper_bound
    assert result.gap < (2e-3 if oracle is SAMPLED else 1e-4)
    assert oracle.risk(z.value)[0] <= risk.value
    assert chance.dual_value == pytest.approx(price, rel=1e-3)


def test_priced_risk_under_the_linear_formulations():
    z, risks, xi = cp.Variable(5), cp.Variable(5), cc.Normal(0, SAMPLED.corr)
    shared = [cc.prob(xi <= z, joint=False) >= 1 - risks, cp.sum(risks) <= 0.1, risks >= 0]
    lifted = cc.solve(cp.Problem(cp.Minimize(COST @ z), shared)).value
    assert lifted == pytest.approx(
        cc.solve(covering(SAMPLED.corr, 0.9, COST)[0], "boole").value, rel=1e-6
    )

    risk = cp.Variable(bounds=[0, 0.5])
    cc.solve(cp.Problem(cp.Minimize(cp.sum(z) + 20 * risk), [cc.prob(xi <= z) >= 1 - risk]), "BO3")
    np.testing.assert_allclose(stats.norm.pdf(z.value), 1 / 20, rtol=1e-4)


def test_a_level_free_to_fall_below_a_half_claims_no_bound():
    x, risk = cp.Variable(bounds=[-5, 5]), cp.Variable(nonneg=True)
    chance = cc.prob(x <= cc.Normal(0, 1)) >= 1 - risk
    result = cc.solve(cp.Problem(cp.Maximize(x - 10 * risk), [chance]))
    assert (result.convex, result.upper_bound) == (False, np.inf)
    assert x.value == pytest.approx(-1.663518, abs=1e-4)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("budget", [-8, 2, 15, 40])
@pytest.mark.parametrize("oracle", [BY_RULE, SAMPLED], ids=["rule", "sampled"])
def test_maximize_probability(oracle, budget):
    z = cp.Variable(5)
    result = cc.maximize_probability(cc.prob(cc.Normal(0, oracle.corr) <= z), [COST @ z <= budget])

    def log_risk(z):
        risk, slopes, _ = oracle.risk(z)
        return np.log(risk / (1 - risk)), -slopes / (risk * (1 - risk))

    spend = optimize.LinearConstraint(COST, budget, budget)
    start = np.full(5, budget / COST.sum())
    best = (
        1
        - oracle.risk(optimize.minimize(log_risk, start, jac=True, constraints=spend, tol=1e-13).x)[
            0
        ]
    )
    assert result.status == cp.OPTIMAL
    assert result.lower_bound - 1e-15 <= best <= result.upper_bound + 1e-15
    assert result.value == pytest.approx(best, abs=0.02 * min(best, 1 - best))
    assert COST @ z.value <= budget + 1e-6


@pytest.mark.parametrize("name", ["boole", "bonferroni", "hunter", "product"])
def test_maximize_probability_by_a_bound_reports_the_true_probability(name):
    z = cp.Variable(5)
    result = cc.maximize_probability(
        cc.prob(cc.Normal(0, BY_RULE.corr) <= z), [COST @ z <= 15], name
    )
    assert result.lower_bound < result.value == pytest.approx(1 - BY_RULE.risk(z.value)[0])
    assert (result.upper_bound, COST @ z.value) == (1, pytest.approx(15))


@pytest.mark.slow
def test_maximize_probability_at_the_extremes():
    z, xi = cp.Variable(5), cc.Normal(0, SAMPLED.corr)
    assert cc.maximize_probability(cc.prob(xi <= z)).value == pytest.approx(1, abs=1e-11)
    assert cc.maximize_probability(cc.prob(xi <= z), [z <= 0, z >= 1]).status == cp.INFEASIBLE
    n = cp.Variable(5, integer=True)
    result = cc.maximize_probability(cc.prob(cc.Normal(0, np.eye(5)) <= n), [cp.sum(n) <= 7])
    assert result.value == pytest.approx(stats.norm.cdf([1, 1, 1, 2, 2]).prod())


@pytest.mark.slow
def test_safety_first_portfolio():
    """Roy's criterion: the best chance of beating a return is the best Sharpe ratio."""
    mean, cov = np.array([0.08, 0.05, 0.11]), 0.01 * autoregressive(3, 0.3).corr
    w = cp.Variable(3)
    result = cc.maximize_probability(cc.prob(cc.Normal(mean, cov) @ w >= 0), [cp.sum(w) == 1])
    best = stats.norm.cdf(np.sqrt(mean @ np.linalg.solve(cov, mean)))
    assert result.value == pytest.approx(best, abs=1e-6)
    assert result.lower_bound <= best <= result.upper_bound < best + 1e-4


def test_maximize_probability_at_the_edge_of_a_simplex():
    mean, sd, w = (
        np.array([0.05, 0.08, 0.02]),
        np.array([0.1, 0.2, 0.01]),
        cp.Variable(3, nonneg=True),
    )
    result = cc.maximize_probability(cc.prob(cc.Normal(mean, std=sd) @ w >= 0.03), cp.sum(w) == 1)
    assert result.value == pytest.approx(stats.norm.cdf(np.hypot(0.2, 0.25)), abs=1e-5)


def test_frontier():
    problem, z = covering(np.eye(3), 0.5, constraints=lambda z: [z <= 3])
    levels = np.array([0.3, 0.9, 0.99, 0.9999])
    results = cc.frontier(problem, problem.constraints[0], levels)
    assert [r.status for r in results] == [cp.OPTIMAL] * 3 + [cp.INFEASIBLE]
    expected = stats.norm.ppf(levels[:3] ** (1 / 3))
    np.testing.assert_allclose([r.value for r in results[:3]], 3 * expected, rtol=1e-6)
    np.testing.assert_allclose(results[1].value_of(z), expected[1], rtol=1e-5)
    assert z.value is None
    with pytest.raises(cc.ModelError, match="not one of the problem's chance constraints"):
        cc.frontier(problem, problem.constraints[1], levels)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_lowest_level_searched_proves_nothing():
    x, p = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    chance = cc.prob(cc.Independent(stats.expon()) <= x) >= p
    assert cc.solve(cp.Problem(cp.Minimize(x - p / 2), [chance])).lower_bound <= 0
    result = cc.solve(cp.Problem(cp.Maximize(p), [chance, x <= 5e-4]))
    assert (result.status, result.upper_bound) == (cp.INFEASIBLE_INACCURATE, np.inf)


def test_a_certain_row_holds_its_level_to_one():
    x, p = cp.Variable(2), cp.Variable(2)
    chance = cc.prob(cc.Normal([0, 0], std=[1, 0]) <= x, joint=False) >= p
    cc.solve(cp.Problem(cp.Minimize(cp.sum(x) - 10 * cp.sum(p)), [chance, p >= 0.6]))
    np.testing.assert_allclose(p.value, [1 - 0.048104, 1], atol=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_maximize_probability_when_every_point_is_hopeless():
    z = cp.Variable(2)
    result = cc.maximize_probability(cc.prob(cc.Normal(0, np.eye(2)) <= z), [cp.sum(z) <= -16])
    assert result.status == cp.OPTIMAL_INACCURATE
    assert result.value == pytest.approx(stats.norm.cdf(-8) ** 2, rel=1e-4, abs=0)


@pytest.mark.slow
def test_maximize_probability_by_an_outer_bound_claims_only_what_it_has():
    x, y = cp.Variable(2, bounds=[0, 2]), cp.Variable(2)
    other = cc.prob(cc.Marginals([stats.norm()] * 2) <= y) >= 0.9
    event = cc.prob(cp.multiply(cc.Normal([1, 1], std=0.5), x) >= 1)
    result = cc.maximize_probability(event, [other], "individual")
    assert result.lower_bound <= result.value == pytest.approx(stats.norm.cdf(1) ** 2, abs=1e-5)


@pytest.mark.sweep(1)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("price", [1e2, 1e6, 1e10])
def test_the_price_of_a_risk_that_has_gone_excuses_no_gap(price):
    """Certainty costs 6, and at these prices no risk is worth taking."""
    x, risk = cp.Variable(2), cp.Variable()
    chance = cc.prob(cc.Independent([stats.uniform(1, 2)] * 2) <= x) >= 1 - risk
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x) + price * risk), [chance, risk <= 0.2]))
    assert result.feasible
    assert result.status == cp.OPTIMAL_INACCURATE or result.value == pytest.approx(6)

"""Random coefficients."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import autoregressive
from scipy import optimize, stats

import chancecvx as cc
from chancecvx.solving.master.master import Master

COST = np.linspace(1, 2, 4)


@pytest.mark.parametrize("df", [np.inf, 4])
def test_one_row_of_random_coefficients_is_a_cone(df):
    mean, root = np.array([1.1, 1.2, 1.05]), 0.1 * np.linalg.cholesky(autoregressive(3, 0.4).corr)
    w, level = cp.Variable(3, nonneg=True), cp.Parameter(value=0.9)
    chance = cc.prob(cc.StudentT(mean, root @ root.T, df) @ w >= 1000) >= level
    problem = cp.Problem(cp.Minimize(cp.sum(w)), [chance])

    def by_hand(p):
        cone = mean @ w - stats.t.ppf(p, df) * cp.norm(root.T @ w) >= 1000
        return cp.Problem(problem.objective, [cone]).solve()

    result = cc.solve(problem)
    assert (result.side, result.convex) == ("exact", True)
    assert result.value == pytest.approx(by_hand(0.9), rel=1e-6)
    assert chance.dual_value == pytest.approx((by_hand(0.901) - by_hand(0.899)) / 0.002, rel=1e-3)
    level.value = 0.3
    with pytest.raises(cc.ModelError, match=r"random coefficients need p >= 0\.5"):
        cc.solve(problem)


def production(seed, floor=0):
    rng = np.random.default_rng(seed)
    means, sds = (
        1 + rng.random((4, 3)),
        rng.random((4, 3)) * np.array([[0.05], [0.2], [0.5], [0.1]]),
    )
    x, limits = cp.Variable(3, nonneg=True), np.array([9, 10, 11, 30])
    chance = cc.prob(cc.Normal(means, std=sds) @ x <= limits) >= 0.9

    def risks(x):
        return stats.norm.sf((limits - means @ x) / np.linalg.norm(sds * x, axis=1))

    return cp.Problem(cp.Maximize(COST[:3] @ x), [chance, COST[:3] @ x >= floor]), x, risks


@pytest.mark.sweep(2)
@pytest.mark.parametrize("seed", range(4))
def test_several_rows_of_random_coefficients_share_the_risk(seed):
    problem, x, risks = production(seed)
    equal = cc.solve(problem, "bonferroni")
    assert risks(x.value).max() == pytest.approx(0.1 / 4, rel=1e-5)

    result = cc.solve(problem, "boole")
    assert (result.formulation, result.side, result.convex) == ("boole", "inner", False)
    assert risks(x.value).sum() <= 0.1
    constraint = {"type": "ineq", "fun": lambda x: 1 - risks(x).sum() / 0.1}
    best = optimize.minimize(
        lambda x: -COST[:3] @ x, x.value, bounds=[(0, None)] * 3, constraints=constraint
    )
    assert equal.value < result.value == pytest.approx(-best.fun, rel=1e-4)
    assert result.probabilities[0].value == pytest.approx(np.prod(1 - risks(x.value)))

    demanding, x, _ = production(seed, floor=(equal.value + result.value) / 2)
    assert cc.solve(demanding, "bonferroni").status == cp.INFEASIBLE
    assert cc.solve(demanding, "boole").value == pytest.approx(result.value, rel=1e-4)
    with pytest.raises(
        cc.ModelError, match="These do: individual, exact, boole, boole_lifted, bonf"
    ):
        cc.solve(problem, "hunter")


def test_the_tip_of_a_cone_is_exactly_riskless():
    w, returns = cp.Variable(3, nonneg=True), cc.Normal([0.05, 0.06, 0], std=[0.2, 0.2, 0])
    no_loss = cc.prob(returns @ w >= 0)
    problem = cp.Problem(cp.Maximize(returns.location @ w), [no_loss >= 0.95, cp.sum(w) == 1])
    result = cc.solve(problem)
    assert (result.status, result.feasible, no_loss.value) == (cp.OPTIMAL, True, 1)
    np.testing.assert_array_equal(w.value[:2], 0)
    assert cc.maximize_probability(no_loss, [cp.sum(w) == 1]).value == no_loss.value == 1


def test_reallocating_the_risk_can_open_a_ray():
    """Row 0 alone holds with probability Phi(1.8) = 0.964 however large x is."""
    x, a = cp.Variable(2, nonneg=True), cc.Normal([1.8, 5], std=1)
    problem = cp.Problem(cp.Maximize(x[0]), [cc.prob(cp.multiply(a, x) >= -1) >= 0.95, x[1] <= 1])
    assert cc.solve(problem, "bonferroni").status == cp.OPTIMAL
    assert cc.solve(problem).status == cc.solve(problem, "boole").status == cp.UNBOUNDED


def test_a_ray_is_found_where_equal_shares_have_no_point():
    a, y, t = cc.Normal([0, 0], std=1), cp.Variable(2), cp.Variable()
    assert 0.05 < stats.norm.sf(1.4) < 0.1 - stats.norm.sf(4)
    problem = cp.Problem(cp.Minimize(t), [cc.prob(cp.multiply(a, y) <= [1.4, 4]) >= 0.9, y >= 1])
    assert cc.solve(problem, "bonferroni").status == cp.INFEASIBLE
    assert cc.solve(problem).status == cc.solve(problem, "boole").status == cp.UNBOUNDED


def test_a_ray_of_the_individual_constraints_need_not_be_one_of_the_whole():
    """Far out each row holds with probability Phi(1.4) = 0.92, and both with 0.845."""
    x, a = cp.Variable(2, nonneg=True), cc.Normal([1.4, 1.4], std=1)
    chance = cc.prob(cp.multiply(a, x) >= -1) >= 0.9
    problem = cp.Problem(cp.Maximize(cp.min(x)), [chance])
    assert cc.solve(problem, "individual").status == cp.UNBOUNDED
    result = cc.solve(problem)
    assert (result.status, result.upper_bound) == (cp.OPTIMAL, np.inf)
    assert result.value == pytest.approx(1 / (stats.norm.ppf(0.9**0.5) - 1.4), rel=1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_ray_that_leaves_the_rows_alone_is_found_where_booles_bound_fails():
    e, y, t = cc.Normal([0, 0], [[1, 0.99], [0.99, 1]]), cp.Variable(2), cp.Variable()
    event = cc.prob(y[0] * e[0] <= 1.4, y[1] * e[1] + 0.01 * y[0] * e[0] <= 1.4)
    problem = cp.Problem(cp.Minimize(t), [event >= 0.9, y >= 1])
    assert cc.solve(problem, "boole").status == cp.INFEASIBLE_INACCURATE
    assert cc.solve(problem).status == cp.UNBOUNDED


def test_the_history_counts_every_master(monkeypatch):
    ask, asked = Master.ask, []
    monkeypatch.setattr(Master, "ask", lambda *args: asked.append(1) or ask(*args))
    result = cc.solve(production(0)[0], "boole")
    assert result.history[-1].master_solves == len(asked) > result.iterations

"""Maxima of random rows, and failures."""

import copy

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc
from chancecvx.modeling.expressions import evaluate
from chancecvx.modeling.piecewise import affine_rows

WEIGHT = cp.Parameter(3, nonneg=True, value=[1, 0, 2.5])


def lindley(M):
    queue = 0
    for arrival in M[0]:
        queue = cp.pos(queue + arrival)
    return queue


CONVEX = {
    "matrix abs": lambda M: cp.abs(M).T,
    "axis": lambda M: cp.max(M, axis=0) - cp.min(M, axis=1, keepdims=True),
    "norms": lambda M: cp.norm_inf(M, axis=1) + cp.norm1(M[:, :2], axis=0),
    "matrix norm": lambda M: cp.norm(M, "inf"),
    "broadcast": lambda M: cp.maximum(M, -M[0], 0.3, M[1, 1]),
    "nested": lambda M: cp.max(cp.abs(cp.pos(M) / 2)) - 3 * cp.minimum(cp.min(M[0]), -cp.abs(M[1])),
    "neg": lambda M: cp.neg(M)[::-1, 1:],
    "matrix product": lambda M: np.array([[1, 0, 2], [0, 0, 0]]) @ cp.abs(M[0]),
    "stacked": lambda M: cp.hstack([cp.abs(M[0]), M[1], cp.ptp(M)])[1:],
    "cumulative": lambda M: cp.cumsum(cp.pos(M[1])),
    "parameters": lambda M: cp.multiply(WEIGHT, cp.abs(M[0])) + WEIGHT @ cp.pos(M[1]),
    "division": lambda M: cp.min(M) / -(WEIGHT[0] + 1),
    "recursion": lindley,
}


@pytest.mark.parametrize("name", CONVEX)
def test_each_entry_is_the_largest_of_its_rows(name):
    x, xi, rng = cp.Variable((2, 3)), cc.Normal(np.zeros((2, 3)), std=1), np.random.default_rng(0)
    rows, owners = affine_rows(CONVEX[name](xi - x) <= 1)
    for noise, x.value in rng.normal(size=(30, 2, 2, 3)):
        values = evaluate(rows.expr, {x.id: x.value, xi.id: noise})
        largest = [values[owners == k].max() for k in range(owners.max() + 1)]
        np.testing.assert_allclose(largest, np.ravel(CONVEX[name](noise - x).value) - 1, atol=1e-12)


def test_with_joint_false_a_band_is_one_event_of_two_rows():
    std, levels = np.array([[1, 2], [3, 4]]), np.array([[0.5, 0.9], [0.95, 0.99]])
    x, t, xi = cp.Variable((2, 2)), cp.Variable((2, 2)), cc.Normal(np.ones((2, 2)), std=std)
    bands = cc.prob(cp.abs(xi - x) <= t, joint=False) >= levels
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [bands])
    result, z = cc.solve(problem), stats.norm.ppf((1 + levels) / 2)
    assert (result.status, result.side, result.confidence) == (cp.OPTIMAL, "exact", 1)
    np.testing.assert_allclose(t.value, std * z, rtol=1e-5)
    np.testing.assert_allclose(bands.dual_value, std / 2 / stats.norm.pdf(z), rtol=1e-3)
    for measured in (bands.event, *result.probabilities, *cc.verify(problem)):
        np.testing.assert_allclose(measured.value, levels, atol=1e-5)
    assert cc.convexify(problem, "boole").solve() == pytest.approx(np.sum(std * z), rel=1e-3)
    assert not cc.solve(problem, "individual").feasible


def test_bands_single_rows_and_infinite_limits_together():
    t, xi, risk = cp.Variable(4), cc.Normal(np.zeros(2), std=1), cp.Variable(bounds=[0.1, 0.1])
    event = cc.prob(cp.abs(xi) <= t[:2] + np.array([np.inf, 0]), xi <= t[2:], joint=False)
    for constraint in (event >= 0.9, 1 - event <= risk):
        result = cc.solve(cp.Problem(cp.Minimize(cp.sum(t)), [constraint, t >= -1]))
        np.testing.assert_allclose(t.value, [-1, *stats.norm.ppf([0.95, 0.9, 0.9])], rtol=1e-5)
        np.testing.assert_allclose(result.probabilities[0].value, [1, 0.9, 0.9, 0.9], atol=1e-5)


def test_a_sum_of_abs_holds_as_often_as_simulation_says():
    t, xi = cp.Variable(), cc.Normal([0, 1, 0], std=[1, 2, 0.5])
    cc.solve(cp.Problem(cp.Minimize(t), [cc.prob(cp.norm1(xi) <= t) >= 0.9]))
    held = np.mean(np.abs(xi.sample(400_000)).sum(axis=1) <= t.value)
    assert 0.9 - 0.002 < held < 0.901 + 0.002


FAILURES = {
    "a row": (lambda x, xi, risk: cc.prob(xi[0] >= x) <= risk, 1),
    "reversed": (lambda x, xi, risk: risk >= cc.prob(x <= xi[0]), 1),
    "each row": (lambda x, xi, risk: cc.prob(xi >= x, joint=False) <= risk, 1),
    "any row": (lambda x, xi, risk: cc.prob(cp.max(xi - x) >= 0) <= risk, 3),
    "the least slack": (lambda x, xi, risk: cc.prob(cp.min(x - xi) <= 0) <= risk, 3),
    "not all hold": (lambda x, xi, risk: 1 - cc.prob(xi <= x) <= risk, 3),
    "no failure": (lambda x, xi, risk: 1 - cc.prob(cp.max(xi) >= x) >= 1 - risk, 3),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_has_its_quantile_and_its_price(name):
    (build, rows), x = FAILURES[name], cp.Variable()
    constraint = build(x, cc.Normal(np.zeros(3), std=1), 0.05)
    problem, z = cp.Problem(cp.Minimize(x), [constraint]), stats.norm.ppf(0.95 ** (1 / rows))
    assert cc.solve(problem).value == pytest.approx(z, rel=1e-6)
    slope = rows * stats.norm.pdf(z) * stats.norm.cdf(z) ** (rows - 1)
    assert np.sum(constraint.dual_value) == pytest.approx(1 / slope, rel=1e-3)
    assert (constraint.level.value, np.min(constraint.event.value)) == pytest.approx((0.95, 0.95))
    twin = cp.Problem(problem.objective, [copy.copy(constraint)])
    assert cc.solve(twin).value == pytest.approx(z, rel=1e-6)


def test_a_failure_that_an_infinite_limit_rules_out():
    x, xi = cp.Variable(2, bounds=[0, 9]), cc.Normal([0, 0], std=1)
    overflow = cc.prob(xi + x >= np.array([5, np.inf]), joint=False)
    cc.solve(cp.Problem(cp.Maximize(cp.sum(x)), [overflow <= 0.1]))
    np.testing.assert_allclose(x.value, [stats.norm.ppf(0.1, 5), 9], rtol=1e-6)
    np.testing.assert_allclose(overflow.value, [0.1, 0], atol=1e-6)
    with pytest.raises(cc.ModelError, match="infinite limit that nothing meets"):
        _ = overflow >= 0.9


def test_frontier_takes_the_probabilities_of_no_failure():
    x = cp.Variable()
    limit = cc.prob(cc.Normal(0, 1) >= x) <= 0.05
    problem = cp.Problem(cp.Minimize(x), [limit])
    (result,) = cc.frontier(problem, limit, {"usual": 0.9})
    assert result.value == pytest.approx(stats.norm.ppf(0.9))
    with pytest.warns(UserWarning, match="pass 1 - risk"):
        cc.frontier(problem, limit, [0.1, 0.01])


def test_a_tiny_risk_keeps_its_digits():
    x = cp.Variable()
    cc.solve(cp.Problem(cp.Minimize(x), [cc.prob(cc.Normal(0, 1) >= x) <= 1.5e-16]))
    assert stats.norm.sf(x.value) == pytest.approx(1.5e-16, rel=1e-4, abs=0)


def test_the_boundary_is_no_failure():
    stake = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Maximize(stake), [cc.prob(stake * cc.Normal(0.1, 1) <= 0) <= 0.05])
    result = cc.solve(problem)
    assert (result.status, result.value, result.feasible) == (cp.OPTIMAL, pytest.approx(0), True)
    shortage = cc.prob(cp.pos(cc.Normal(0, 1) - 1 - stake) >= 0)
    assert shortage.value == pytest.approx(stats.norm.sf(1))
    assert (1 - shortage).value == pytest.approx(stats.norm.cdf(1))


def test_a_risk_that_is_a_parameter_or_a_decision():
    x, xi, given = cp.Variable(), cc.Normal(0, 1), cp.Parameter(value=0.1)
    problem = cp.Problem(cp.Minimize(cp.square(x)), [cc.prob(xi >= cp.sqrt(x)) <= given])
    plain = cc.convexify(problem, "exact")
    for given.value in (0.1, 0.01):
        expected = stats.norm.isf(given.value) ** 4
        assert (cc.solve(problem).value, plain.solve()) == pytest.approx([expected] * 2, rel=1e-5)
    risk = cp.Variable(bounds=[0, 0.5])
    cc.solve(cp.Problem(cp.Minimize(x + 10 * risk), [cc.prob(xi >= x) <= risk]))
    assert stats.norm.pdf(x.value) == pytest.approx(0.1, rel=1e-4)

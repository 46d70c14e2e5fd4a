"""``samples=n`` is the plain average over ``xi.sample(n)``."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc

A = np.random.default_rng(0).normal(size=(2, 3))
XI = cc.Independent(stats.lognorm(0.3, scale=[[1.0, 2, 3], [2, 1, 1]]))

# Each takes a 2 by 3 matrix of positive noise, decisions and a parameter.
CONVEX = {
    "shortage": lambda M, x, p: cp.pos(M[0] - x),
    "matrix": lambda M, x, p: cp.abs(M - x[0]).T,
    "sales": lambda M, x, p: -p * cp.sum(cp.minimum(x, M[1], 2)),
    "utility": lambda M, x, p: -cp.log(M[0] @ x),
    "utility of a transform": lambda M, x, p: -cp.log(cp.exp(M) @ x),
    "worst entry": lambda M, x, p: cp.max(cp.multiply(M[0], x) / p - M[1]),
    "along an axis": lambda M, x, p: cp.max(M - x[1], axis=0),
    "norms": lambda M, x, p: cp.norm(M @ x) + cp.norm1(M - x[0]) + cp.norm(M[0] - x, 3),
    "nested": lambda M, x, p: cp.square(cp.sum(cp.pos(cp.cumsum(M[0] - x))) + cp.abs(x[0])),
    "squared shortage": lambda M, x, p: cp.sum_squares(cp.pos(A @ (p * M[0] - x))),
    "sign of the draws": lambda M, x, p: cp.exp(M[0, 0] * cp.square(x[0] / 3)),
    "stacked": lambda M, x, p: cp.log_sum_exp(cp.hstack([cp.abs(M[0] - x), x])),
    "by a parameter": lambda M, x, p: cp.pos((p * np.ones(3)) @ cp.huber(M[0] - x) - 1),
    "cumprod": lambda M, x, p: cp.cumprod(M[0]) @ x,
    "noise alone": lambda M, x, p: x[0] / M[0, 0] + cp.geo_mean(M[1]),
}


@pytest.mark.parametrize("name", CONVEX)
def test_it_equals_a_loop_over_the_draws(name):
    x, p = cp.Variable(3), cp.Parameter(pos=True)
    with pytest.raises(cc.ModelError, match="Pass samples=n"):
        cc.expectation(CONVEX[name](XI, x, p))
    average = cc.expectation(CONVEX[name](XI, x, p), samples=7)
    x.value, p.value = [1.5, 0.7, 2.5], 1.3
    expected = np.mean([CONVEX[name](cp.Constant(M), x, p).value for M in XI.sample(7)], axis=0)
    assert average.shape == expected.shape
    np.testing.assert_allclose(average.value, expected, rtol=1e-12)
    fixed = cp.Problem(cp.Minimize(cp.sum(average)), [x == x.value])
    fixed.solve(cp.CLARABEL, ignore_dpp=True)
    assert fixed.solution.opt_val == pytest.approx(expected.sum(), rel=1e-5)


def test_newsvendor_orders_its_critical_quantile():
    law, order = stats.gamma(9, scale=10), cp.Variable()
    sales = cc.expectation(cp.minimum(order, cc.Independent(law)), samples=5000)
    cc.solve(cp.Problem(cp.Maximize(20 * sales - 5 * order)))
    assert law.cdf(order.value) == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 5000))


def test_an_independent_factor_is_taken_at_its_mean():
    """Some of the price's draws are negative, and would make an average that is not concave."""
    price, demand, order = cc.Normal(1, 1), cc.Normal(5, 1), cp.Variable(value=5)
    revenue = cc.expectation(price * cp.minimum(order, demand), samples=100)
    assert revenue.is_concave()
    assert revenue.value == pytest.approx(np.minimum(5, demand.sample(100, 1)).mean())


def test_separate_vectors_are_drawn_independently():
    difference = cc.Normal(0, 1) - cc.Normal(0, 1)
    assert cc.expectation(cp.abs(difference), samples=40_000).value == pytest.approx(
        2 / np.sqrt(np.pi), abs=4 * 0.86 / 200
    )


def test_terms_with_a_closed_form_keep_it():
    xi = cc.Normal(1, 4)
    sampled = np.abs(xi.sample(5)).mean()
    assert cc.expectation(xi**2 + cp.abs(xi), samples=5).value == pytest.approx(5 + sampled)


def test_a_policy_is_averaged_as_it_is_applied():
    xi = cc.Normal([1, 2], std=1)
    policy = cc.Policy(2, xi)
    policy.offset.value, policy.gain.value = [1, -1], [[1, 2], [0, -3]]
    expected = np.abs(policy(xi.sample(50))).mean(axis=0)
    np.testing.assert_allclose(cc.expectation(cp.abs(policy), samples=50).value, expected)


def test_what_cannot_be_averaged():
    xi = cc.Normal(0, 1)
    for samples in (0, 2.5, True):
        with pytest.raises(cc.ModelError, match="positive whole number"):
            cc.expectation(cp.abs(xi), samples=samples)
    with pytest.raises(cc.ModelError, match="not finite on every outcome"):
        cc.expectation(cp.log(xi), samples=50)
    with pytest.raises(cc.ModelError, match="fewer samples"):
        cc.expectation(cp.abs(xi), samples=10**9)
    with pytest.warns(UserWarning, match="no finite mean"):
        cc.expectation(cp.abs(cc.StudentT(0, 1, df=1)), samples=50)

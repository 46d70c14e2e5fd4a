"""Inputs that other tools got wrong. Each stands for a whole kind."""

import cvxpy as cp
import numpy as np
import pytest

import chancecvx as cc


def test_two_correlated_rows():
    x, xi = cp.Variable(2), cc.Normal([5, 5], [[4, 0.5], [0.5, 4]])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(x >= xi) >= 0.9])
    assert cc.solve(problem).value == pytest.approx(16.495678, abs=2e-6)
    assert cc.solve(problem, "boole").value == pytest.approx(16.579415, abs=2e-6)


def test_a_hundred_independent_rows():
    x = cp.Variable(100)
    cc.solve(
        cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(x >= cc.Normal(np.zeros(100), std=1)) >= 0.99])
    )
    np.testing.assert_allclose(x.value, 3.71776, atol=1e-5)


def test_two_sided_limit():
    t, xi = cp.Variable(), cc.Normal(0, 1)
    problem = cp.Problem(cp.Minimize(t), [cc.prob(-t <= xi, xi <= t) >= 0.95])
    assert cc.solve(problem).value == pytest.approx(1.959964, abs=1e-6)


def test_one_random_coefficient():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(x), [cc.prob(cc.Normal(0, 1) * x <= 1) >= 0.95])
    assert cc.solve(problem).value == pytest.approx(0.607957, abs=1e-6)


def test_random_coefficients_in_two_rows():
    x, a = cp.Variable(2, nonneg=True), cc.Normal(np.zeros(2), std=1)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cc.prob(cp.multiply(a, x) <= 1) >= 0.95])
    result = cc.solve(problem)
    np.testing.assert_allclose(x.value, 0.511638, atol=1e-6)  # 1 / Phi^-1(sqrt(0.95))
    assert result.side == "exact"
    assert result.upper_bound == pytest.approx(2 * 0.607957, abs=1e-5)  # each row alone
    assert cc.solve(problem, "boole").side == "inner"
    np.testing.assert_allclose(x.value, 0.510213, atol=1e-6)


def test_priced_risk():
    x, e = cp.Variable(), cp.Variable(bounds=[0, 0.5])
    result = cc.solve(cp.Problem(cp.Maximize(x - 10 * e), [cc.prob(x <= cc.Normal(0, 1)) >= 1 - e]))
    assert (e.value, x.value) == pytest.approx((0.048104, -1.663518), abs=2e-5)
    assert result.convex


def test_solving_again_equals_a_fresh_solve():
    def build(shift, level):
        x = cp.Variable(5)
        xi = cc.Normal(np.arange(5), 0.7 ** np.abs(np.subtract.outer(range(5), range(5))))
        return cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(x >= shift * xi + shift) >= level])

    shift, level = cp.Parameter(value=1), cp.Parameter(value=0.9)
    problem = build(shift, level)
    cc.solve(problem)
    shift.value, level.value = 3, 0.99
    assert cc.solve(problem).value == pytest.approx(cc.solve(build(3, 0.99)).value, rel=1e-12)


@pytest.mark.parametrize("level", [95, 1.645])
def test_level_that_is_no_probability(level):
    with pytest.raises(cc.ModelError, match="a probability"):
        _ = cc.prob(cp.Variable() >= cc.Normal(0, 1)) >= level


def test_cdf_is_repeatable():
    xi = cc.Normal(0, [[1, 0.257, 0.284], [0.257, 1, 0.366], [0.284, 0.366, 1]])
    first, second = (xi.cdf([0.25, 0.5, 0.75]).value for _ in range(2))
    assert first == second == pytest.approx(0.3915, abs=5e-5)


@pytest.mark.parametrize(
    ("cov", "upper", "lower", "expected"),
    [
        (np.eye(3), [0.25, 1, np.inf], None, 0.50371842),
        (np.eye(3), [0.25, 1, -np.inf], None, 0),
        (np.eye(2), [1, 1], [2, 0], 0),
        (np.eye(2), np.inf, None, 1),
        (np.diag([1e-12, 1e12]), [1e-6, 1e6], None, 0.70786098),
        ([[1, 1], [1, 1]], [1, 2], None, 0.84134475),
        ([[1, -1], [-1, 1]], [1, 2], None, 0.81859461),
        (np.diag([1, 0]), [1, 0], None, 0.84134475),
        (np.diag([1, 0]), [1, -1e-9], None, 0),
    ],
)
def test_cdf_edge_cases(cov, upper, lower, expected):
    assert cc.Normal(0, cov).cdf(upper, lower).value == pytest.approx(expected, abs=1e-8)


def test_cdf_far_in_the_lower_tail():
    assert cc.Normal(0, np.eye(2)).cdf([-6, -6]).value == pytest.approx(9.73e-19, rel=1e-3, abs=0)


def test_cdf_and_gradient_at_the_mean():
    estimate = cc.Normal(0, np.eye(2)).cdf([0, 0])
    assert estimate.value == pytest.approx(0.25)
    np.testing.assert_allclose(estimate.gradient, 0.19947114)


def test_asymmetric_covariance():
    with pytest.raises(cc.ModelError, match=r"not symmetric: \[0, 1\] is 0.9 and \[1, 0\] is 0"):
        cc.Normal([0, 0], [[1, 0.9], [0, 1]])


def test_indefinite_covariance():
    with pytest.raises(cc.ModelError, match=r"eigenvalue -0\.0025"):
        cc.Normal([0, 0], [[0.01, -0.016], [-0.016, 0.018]])

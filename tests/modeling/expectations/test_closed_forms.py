"""Expectations in closed form, against a rule that is exact for quadratics, and sampling."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import integrate, stats

import chancecvx as cc

rng = np.random.default_rng(0)
A, FACTOR = rng.normal(size=(4, 3)), rng.normal(size=(3, 3))
COV, MEAN, Q = FACTOR @ FACTOR.T, np.array([1.0, -2, 0.5]), A.T @ A
MEANS, STDS = rng.normal(size=(2, 3)), rng.uniform(0.5, 2, (2, 3))

# Each takes a vector, a 2 by 3 matrix, decisions and a parameter.
CONVEX = {
    "affine": lambda v, M, x, p: A @ v + cp.sum(M @ x),
    "noise times a convex function": lambda v, M, x, p: v[0] * cp.sum_squares(x),
    "square": lambda v, M, x, p: cp.square(A @ (v - x)),
    "square of a matrix": lambda v, M, x, p: (M + v[0] * x[1]) ** 2,
    "sum of squares": lambda v, M, x, p: cp.sum_squares(M @ x + v[:2] - 3),
    "along an axis": lambda v, M, x, p: cp.sum_squares(M - x[0] * v[1], axis=1, keepdims=True),
    "squared norm": lambda v, M, x, p: cp.norm(cp.multiply(v, x) + M[0]) ** 2,
    "squared Frobenius norm": lambda v, M, x, p: cp.square(cp.norm(M * x[0] - 1, "fro")),
    "squared abs": lambda v, M, x, p: cp.square(cp.abs(v - x)),
    "cumulative": lambda v, M, x, p: cp.sum_squares(cp.cumsum(cp.multiply(x, v))),
    "form": lambda v, M, x, p: cp.quad_form(v - x + M[1] * x[0], Q),
    "sparse form": lambda v, M, x, p: cp.quad_form(v + x, sp.csr_array(np.diag([1e-3, 0, 1e3]))),
    "negative form": lambda v, M, x, p: -cp.quad_form(cp.multiply(v, x), -Q),
    "form of noise alone": lambda v, M, x, p: cp.quad_form(v, Q) + x[0],
    "form in a parameter": lambda v, M, x, p: cp.quad_form(v * x[0] + M[0], cp.psd_wrap(p * Q)),
    "ratio": lambda v, M, x, p: cp.quad_over_lin(v * x[0] + M[0], x[1]),
    "weighted sum": lambda v, M, x, p: p * cp.sum(cp.square(v - x)) / 3 + cp.abs(x[0]) - M[0, 1],
    "price times quantity": lambda v, M, x, p: v @ (cp.multiply(x, v[::-1]) + M[0] + x),
    "matrix times matrix": lambda v, M, x, p: (M * x[0]) @ (M.T + cp.outer(v, [1, 2])),
    "decision times a square": lambda v, M, x, p: x @ cp.square(v),
    "parameters on the noise": lambda v, M, x, p: cp.sum_squares(p * (A @ (p * v + x * v[0])) / p),
    "triangle": lambda v, M, x, p: cp.sum(cp.square(cp.upper_tri(cp.outer(v - x, [1, 2, 3])))),
    "real part": lambda v, M, x, p: cp.sum_squares(cp.real(v) - x),
    "kron": lambda v, M, x, p: cp.sum_squares(cp.kron(M, x[None]) - 1),
    "convolution": lambda v, M, x, p: cp.square(cp.convolve(v, x)),
    "variance of the entries": lambda v, M, x, p: cp.var(v + x),
    "times itself": lambda v, M, x, p: (a := v - x) @ a + cp.multiply(a, a),
    "nested": lambda v, M, x, p: cp.square(v @ x - MEAN @ x),
}


def by_sigma_points(function):
    """The value at the mean, plus half the second difference along each column of a factor."""
    centre = function(MEAN, MEANS)
    steps = [(column, 0) for column in FACTOR.T]
    steps += [(0, (unit * STDS.ravel()).reshape(2, 3)) for unit in np.eye(6)]
    ends = (function(MEAN + s * v, MEANS + s * M) for v, M in steps for s in (1, -1))
    return centre + sum(end - centre for end in ends) / 2


@pytest.mark.sweep(10)
@pytest.mark.parametrize("name", CONVEX)
def test_value_and_curvature(name):
    x, p = cp.Variable(3), cp.Parameter(nonneg=True)
    vector, matrix = cc.Normal(MEAN, COV), cc.Normal(MEANS, std=STDS)
    expected = cc.expectation(CONVEX[name](vector, matrix, x, p))
    assert expected.is_convex()
    for x.value, p.value in (([1, 2, -1], 2.0), ([-0.3, 0.5, 4], 0.7)):
        truth = by_sigma_points(
            lambda v, M: CONVEX[name](cp.Constant(v), cp.Constant(M), x, p).value
        )
        assert expected.shape == np.shape(truth)
        np.testing.assert_allclose(expected.value, truth, rtol=1e-10, atol=1e-10)
    # What CVXPY compiles is what it evaluates.
    fixed = cp.Problem(cp.Minimize(cp.sum(expected)), [x == x.value])
    fixed.solve(cp.CLARABEL, ignore_dpp=True)
    assert fixed.solution.opt_val == pytest.approx(np.sum(truth), rel=1e-6)


def test_stochastic_least_squares_in_plain_cvxpy():
    x, b, noisy = cp.Variable(3), np.arange(4.0), cc.Normal(A, std=0.3)
    problem = cp.Problem(cp.Minimize(cc.expectation(cp.sum_squares(noisy @ x - b))))
    ridge = np.linalg.solve(Q + 4 * 0.09 * np.eye(3), A.T @ b)
    for one in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        one.solve()
        np.testing.assert_allclose(one.variables()[0].value, ridge, atol=1e-6)


def test_a_variance_limit_has_its_price():
    x, xi = cp.Variable(3), cc.Normal(MEAN, COV)
    limit = cc.expectation(cp.square(xi @ x - cc.expectation(xi @ x))) <= 4
    sharpe = np.sqrt(MEAN @ np.linalg.solve(COV, MEAN))
    result = cc.solve(cp.Problem(cp.Maximize(cc.expectation(xi @ x)), [limit]))
    assert (result.value, limit.dual_value) == pytest.approx((2 * sharpe, sharpe / 4), rel=1e-4)


SHAPES = [stats.gamma(3, scale=2), stats.norm(1, 2), stats.uniform(-1, 4)]
LAWS = {
    "t": cc.StudentT(MEAN, COV, df=9),
    "independent": cc.Independent(SHAPES),
    "copula": cc.GaussianCopula(SHAPES, [[1, 0.7, -0.5], [0.7, 1, 0], [-0.5, 0, 1]]),
    "comonotone": cc.GaussianCopula(SHAPES, np.ones((3, 3))),
}


@pytest.mark.parametrize("name", LAWS)
def test_other_laws_against_sampling(name):
    xi, x = LAWS[name], cp.Variable(3, value=[1, -2, 0.5])
    draws = xi.sample(200_000, seed=5)
    for expression, values in (
        (xi, draws),
        (cp.square(xi @ x - 1), (draws @ x.value - 1) ** 2),
        (xi[0] * xi[2], draws[:, 0] * draws[:, 2]),
    ):
        error = 4 * values.std(axis=0) / np.sqrt(len(draws))
        assert np.all(np.abs(cc.expectation(expression).value - values.mean(axis=0)) < error)
    np.testing.assert_array_equal(xi.expected_value, cc.expectation(xi).value)


@pytest.mark.parametrize("rho", [-0.99, 0.3, 0.95])
def test_copula_covariances_have_their_closed_forms(rho):
    def product(laws):
        xi = cc.GaussianCopula(laws, [[1, rho], [rho, 1]])
        return cc.expectation(xi[0] * xi[1]).value

    lognormal = np.exp((0.5**2 + 1.2**2) / 2 + rho * 0.5 * 1.2)
    assert product([stats.lognorm(0.5), stats.lognorm(1.2)]) == pytest.approx(lognormal, rel=1e-8)
    spearman = 6 / np.pi * np.arcsin(rho / 2)
    assert product([stats.uniform()] * 2) == pytest.approx(1 / 4 + spearman / 12, rel=1e-8)


def test_marginals_give_what_needs_no_dependence():
    xi, x = cc.Marginals(SHAPES), cp.Variable(3, value=[1, 2, 3])
    expected = sum(
        law.var() + (law.mean() - c) ** 2 for law, c in zip(SHAPES, x.value, strict=True)
    )
    assert cc.expectation(cp.sum_squares(xi - x)).value == pytest.approx(expected)
    for mixed in (cp.square(xi @ x), xi[0] * xi[1], cp.quad_form(xi - x, Q)):
        with pytest.raises(cc.ModelError, match=r"covariances unknown\. State the dependence"):
            cc.expectation(mixed)
    with pytest.raises(cc.ModelError, match="State the dependence"):
        cc.expectation(cp.square(xi @ x), samples=100)


@pytest.mark.parametrize(
    ("xi", "missing"),
    [
        (cc.StudentT(0, 1, df=1), "mean"),
        (cc.StudentT(0, 1, df=2), "variance"),
        (cc.Independent(stats.cauchy()), "mean"),
        (cc.Independent(stats.pareto(1.5)), "variance"),
        # SciPy gives each of these a finite number.
        (cc.Independent(stats.invweibull(0.4)), "mean"),
        (cc.Independent(stats.gengamma(4.4, -0.31)), "variance"),
    ],
)
@pytest.mark.parametrize("samples", [None, 100])
def test_a_missing_moment_is_refused(xi, missing, samples):
    with pytest.raises(cc.ModelError, match=f"no finite {missing}"):
        cc.expectation(xi if missing == "mean" else cp.square(xi), samples=samples)
    if missing == "mean":
        with pytest.raises(cc.ModelError, match="no finite mean"):
            _ = xi.expected_value
    else:
        assert np.isfinite(cc.expectation(xi).value)


def test_only_the_components_in_use_need_moments():
    xi = cc.Independent([stats.cauchy(), stats.lognorm(3)])
    assert cc.expectation(cp.square(xi[1])).value == pytest.approx(np.exp(18))
    with pytest.raises(cc.ModelError, match="Component 0"):
        cc.expectation(cp.sum(xi))
    first, second = (cc.StudentT(mean, 1, df=1.5) for mean in (2, 3))
    assert cc.expectation(first * second).value == pytest.approx(6)


def test_the_mean_of_a_law_is_its_integral():
    for law in (stats.skewnorm(4, 1, 2), stats.beta(2, 5, -1, 3), stats.vonmises(2, loc=5)):
        ends = law.ppf([1e-13, 1 - 1e-13])
        expected = integrate.quad(lambda t, law=law: t * law.pdf(t), *ends)[0]
        assert cc.Independent(law).expected_value == pytest.approx(expected, rel=1e-8)


def test_what_has_no_noise_is_its_own_expectation():
    x = cp.Variable(2)
    assert cc.expectation(x) is x
    assert cc.expectation(3).value == 3

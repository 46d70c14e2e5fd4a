"""Every way of writing a row means what it says."""

import cvxpy as cp
import numpy as np
import pytest
from models import covering
from scipy import stats

import chancecvx as cc

rng = np.random.default_rng(0)
A, B = rng.normal(size=(5, 3)), rng.normal(size=(3, 2))
COV = np.array([[1, 0.5, -0.2], [0.5, 2, 0.3], [-0.2, 0.3, 0.5]])

# Each takes cp or np, a vector, a 2 by 3 matrix, and decisions. It gives (low, high) pairs.
EVENTS = {
    "slices": lambda m, v, M, x: [(v[1:], x[:2]), (v[0], x[2] + 1)],
    "more rows than components": lambda m, v, M, x: [(A @ v, A @ x + 6)],
    "on the left": lambda m, v, M, x: [(v @ B - x[:2], -1)],
    "cumulative": lambda m, v, M, x: [(m.cumsum(v), m.cumsum(x))],
    "two-sided": lambda m, v, M, x: [(-x, v), (v, 2 * x)],
    "both sides random": lambda m, v, M, x: [(v - x, M[0] / 2)],
    "matrix": lambda m, v, M, x: [(M, np.arange(6).reshape(2, 3) / 2 + x[0] - 1.5)],
    "matrix algebra": lambda m, v, M, x: [(m.cumsum(M, axis=1).T[1:] + (M @ B).T, 2 * x[0])],
    "sum of a matrix": lambda m, v, M, x: [(m.sum(M, axis=0) + v, 3 * x)],
    "convex in the decisions": lambda m, v, M, x: [(m.square(x - 2) + v, m.sqrt(x) + 1)],
    "a row with no randomness": lambda m, v, M, x: [(m.hstack([v, x[:1]]), 2.5)],
    "infinite limits": lambda m, v, M, x: [(v - x, np.array([0, np.inf, 0]))],
    "cancelled noise": lambda m, v, M, x: [(m.hstack([v[:1] - v[:1], v[1:]]), x)],
    "random coefficients": lambda m, v, M, x: [(M @ x + v[:2], 9), (m.multiply(v, x), 4)],
    "coefficients on the right": lambda m, v, M, x: [(x[:2] @ M, 5 + v), (2 * v[1] * x[0], 9)],
}


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", EVENTS)
def test_probability_equals_simulation(name):
    means = np.linspace(-0.5, 0.5, 6).reshape(2, 3)
    vector, matrix = cc.Normal([0.3, 0, 0.1], COV), cc.Normal(means, std=1 + means)
    x = cp.Variable(3, value=[2, 1.5, 1.8])
    event = cc.prob([low <= high for low, high in EVENTS[name](cp, vector, matrix, x)])

    draws = np.random.default_rng(1)
    vectors = draws.multivariate_normal([0.3, 0, 0.1], COV, 8000)
    matrices = draws.normal(means, 1 + means, (8000, 2, 3))
    simulated = np.mean(
        [
            all(np.all(low <= high) for low, high in EVENTS[name](np, v, M, x.value))
            for v, M in zip(vectors, matrices, strict=True)
        ]
    )
    assert 0.2 < simulated < 0.99
    assert event.value == pytest.approx(
        simulated, abs=4 * np.sqrt(simulated * (1 - simulated) / 8000)
    )
    (check,) = cc.verify(cp.Problem(cp.Minimize(0), [event >= 0.5]), points=20_000)
    assert check.value == pytest.approx(event.value, abs=check.error + 0.005 * (1 - event.value))


@pytest.mark.parametrize("kind", [float, cp.Constant, lambda value: cp.Parameter(value=value)])
def test_arithmetic_with_the_random_vector_on_either_side(kind):
    xi, two = cc.Normal(0, 1), kind(2.0)
    rows = [two + xi <= 3, xi + two <= 3, two - xi >= 1, xi - two <= -1]
    rows += [two * xi <= 2, xi * two <= 2, xi / two <= 0.5, two >= xi + 1]
    assert [cc.prob(row).value for row in rows] == pytest.approx([stats.norm.cdf(1)] * 8)


def test_matrix_covariance_is_in_row_order():
    xi = cc.Normal(np.zeros((2, 2)), np.diag([1, 4, 9, 16]))
    x = cp.Variable((2, 2))
    cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(xi <= x, joint=False) >= 0.9]))
    np.testing.assert_allclose(x.value, stats.norm.ppf(0.9) * np.array([[1, 2], [3, 4]]), rtol=1e-6)


def test_each_row_at_its_own_level():
    levels, x = np.array([0.9, 0.2, 0.99]), cp.Variable(3)
    event = cc.prob(cc.Normal(1, std=[2, 0, 3]) <= x, joint=False)
    constraint = event >= levels
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [constraint]))
    quantiles, sd = stats.norm.ppf(levels), np.array([2, 0, 3])
    np.testing.assert_allclose(x.value, 1 + sd * quantiles, rtol=1e-6)
    np.testing.assert_allclose(event.value, [0.9, 1, 0.99], rtol=1e-6)
    np.testing.assert_allclose(constraint.dual_value, sd / stats.norm.pdf(quantiles), rtol=1e-5)
    assert (result.side, result.feasible) == ("exact", True)


def test_rows_with_no_randomness_and_infinite_limits_are_solved():
    x, xi = cp.Variable(3), cc.Normal(np.zeros(3), std=[1, 0, 1])
    event = cc.prob(xi <= x + np.array([0, 0, np.inf]))
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [event >= 0.9, x >= -5, x <= np.inf])
    cc.solve(problem)
    np.testing.assert_allclose(x.value, [stats.norm.ppf(0.9), 0, -5], atol=1e-6)
    assert event.value == pytest.approx(0.9)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_any_dcp_model(solver):
    """With one row, the constraint is a quantile that plain CVXPY can state."""
    S, x = cp.Variable((3, 3), symmetric=True), cp.Variable(3, bounds=[0.1, 9])
    cost = (
        cp.trace(COV @ S)
        + cp.log_sum_exp(x)
        + cp.sum_squares(x)
        + cp.power(x[0], 1.3, approx=False)
    )
    ordinary = [S >> np.outer([1, 2, 0], [1, 2, 0]), cp.norm(x - cp.diag(S)) <= 3]
    room = cp.geo_mean(x) + S[0, 1] - 2
    reference = cp.Problem(cp.Minimize(cost), [*ordinary, room >= 1 + stats.norm.ppf(0.9) / 2])
    expected, dual = reference.solve(cp.CLARABEL), ordinary[0].dual_value
    problem = cp.Problem(
        cp.Minimize(cost), [*ordinary, cc.prob(cc.Normal(1, std=0.5) <= room) >= 0.9]
    )
    assert cc.solve(problem, solver=solver).value == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(ordinary[0].dual_value, dual, atol=2e-3)


def test_solve_method_sets_the_problem_as_cvxpy_would():
    problem, z = covering(np.eye(2), 0.9)
    value = problem.solve(method="chance", formulation="BO3", warm_start=True)
    assert value == problem.value == pytest.approx(2 * stats.norm.ppf(0.95))
    assert problem.status == cp.OPTIMAL
    assert problem.solver_stats.extra_stats.formulation == "bonferroni"
    assert problem.constraints[0].value()
    z.value = np.zeros(2)
    assert problem.constraints[0].violation() == pytest.approx(0.65)


@pytest.mark.parametrize(
    "options", [{}, {"solver": "SCS"}, {"qcp": True}, {"gp": True}, {"nlp": True}]
)
def test_bare_solve_never_drops_the_constraint(options):
    problem, _ = covering(np.eye(2), 0.9, constraints=lambda z: [z >= 0])
    with pytest.raises(Exception, match=r'method="chance"|DGP|DQCP|DNLP'):
        problem.solve(**options)
    assert problem.status is None


def test_problem_without_chance_constraints():
    x = cp.Variable()
    result = cc.solve(cp.Problem(cp.Minimize((x - 1) ** 2 + 2)))
    assert (result.value, result.feasible, result.probabilities) == (pytest.approx(2), True, ())


def test_value_is_none_until_the_variables_have_values():
    assert cc.prob(cp.Variable() >= cc.Normal(0, 1)).value is None
    assert cc.prob(cc.Normal(0, 1) <= 0).value == pytest.approx(0.5)

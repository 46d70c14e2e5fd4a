"""Single rows from a loop are solved together, and each keeps its own answers."""

import gc
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc
from chancecvx.modeling import structure
from chancecvx.modeling.affine import linear_part
from chancecvx.modeling.affine.collapse import collapsed
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.solving.statement import Statement


def test_each_constraint_keeps_its_level_dual_and_probability():
    x, law = cp.Variable(8), stats.gamma(3)
    normal, skewed = cc.Normal(np.zeros(4), std=[1, 2, 3, 4]), cc.Independent(law)
    constraints = [
        cc.prob(normal[0] <= x[0]) >= 0.9,
        cc.prob(normal[1] * x[1] <= 1) >= 0.8,
        cc.prob(normal[2:] <= x[2:4], joint=False) >= [0.95, 0.99],
        cc.prob(normal[:2] <= np.array([1, 2]) * x[4]) >= 0.81,
        cc.prob(skewed >= x[5]) <= 0.3,
        cc.prob(normal[0] * x[6] <= 2) >= 0.7,
        cc.prob(normal[3] <= x[7]) >= 0.2,
    ]
    signs = np.array([1, -1, 1, 1, 1, 1, -1, 1])
    problem = cp.Problem(cp.Minimize(signs @ x), constraints)
    assert len(Statement.of(problem).choose("auto", Sampling())) == 4
    result = cc.solve(problem)
    levels = np.array([0.9, 0.8, 0.95, 0.99, 0.81, 0.7, 0.7, 0.2])

    def optimum(p):
        z = stats.norm.ppf(p)
        pair, tail = stats.norm.ppf(np.sqrt(p[4])), law.ppf(p[5])
        return np.array([z[0], 0.5 / z[1], 3 * z[2], 4 * z[3], pair, tail, 2 / z[6], 4 * z[7]])

    np.testing.assert_allclose(x.value, optimum(levels), rtol=1e-5)
    slopes = signs * (optimum(levels + 1e-6) - optimum(levels - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.hstack([c.dual_value for c in constraints]), slopes, rtol=2e-3)
    assert [np.shape(one.value) for one in result.probabilities] == [c.shape for c in constraints]
    np.testing.assert_allclose(
        np.hstack([p.value for p in result.probabilities]), levels, atol=1e-5
    )
    assert len(cc.solve(problem, {constraints[0]: "setwise"}).details["blocks"]) == 7


def test_the_constraint_at_fault_is_named():
    x, xi, limit = cp.Variable(3), cc.Normal(np.zeros(3), std=1), cp.Parameter(name="limit")
    rows = [xi[0] <= x[0], xi[1] <= x[1], xi[2] <= x[2] + limit]
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(row) >= 0.9 for row in rows])
    limit.value = -np.inf
    with pytest.raises(cc.ModelError, match=r"Row 0, in .*limit"):
        cc.solve(problem)


def walk(steps):
    u, w, x = cp.Variable(steps), cc.Normal(np.zeros(steps), std=1), 0
    limits = []
    for t in range(steps):
        x = 0.9 * x + u[t] + w[t]
        limits.append(cc.prob(x >= 0) >= 0.9)
    return cp.Problem(cp.Minimize(cp.sum_squares(u)), limits)


def test_work_grows_with_the_steps_and_not_with_their_square(monkeypatch):
    right, calls = linear_part.local_jacobians, []
    monkeypatch.setattr(linear_part, "local_jacobians", lambda *a: calls.append(1) or right(*a))
    counts = []
    for steps in (20, 60):
        calls.clear()
        with warnings.catch_warnings(action="error"):  # it does not double
            assert cc.solve(walk(steps)).status == cp.OPTIMAL
        counts.append(len(calls))
    assert 2.5 < counts[1] / counts[0] < 3.5


def test_nothing_is_remembered_of_a_model_that_is_gone():
    def remembered():
        for _ in range(3):  # forgetting one node frees others
            gc.collect()
        return len(structure._KNOWN)

    before = remembered()
    cc.solve(walk(10))
    assert remembered() <= before


def test_a_collapsed_expression_is_the_same_function():
    x, shift, scale = (
        cp.Variable((2, 3), nonneg=True),
        cp.Parameter(2, nonneg=True),
        cp.Parameter(nonneg=True),
    )
    state, cost = shift, 0
    for t in range(8):
        state = np.array([[0.5, 0.1], [0, 0.4]]) @ state + state[::-1] / 3 + x[:, t % 3]
        cost += cp.sum_squares(cp.abs(x[0, 0] - 1) + state) + scale * state[0]
    short = collapsed(cost)
    assert (
        short.is_convex()
        and structure.structure_of(short).visits < structure.structure_of(cost).visits / 10
    )
    rng = np.random.default_rng(0)
    x.value, shift.value, scale.value = rng.random((2, 3)), rng.random(2), 3
    assert short.value == pytest.approx(cost.value, rel=1e-12)

"""The advice in a refusal works when it is followed."""

import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chancecvx as cc

x, t = cp.Variable(3, bounds=[-20, 20]), cp.Variable(bounds=[0, 100])
xi, skewed = cc.Normal(np.zeros(3), std=1), cc.Independent([stats.gamma(2)] * 3)
loose, many = (cc.Marginals([stats.norm()] * size) for size in (3, 12))
column = cc.Normal(np.zeros((3, 1)), std=1, name="w")
SAMPLES, LOWER = xi.sample(50), np.array([[1, 0], [0.6, 0.8]])
MIXED = cc.Normal(np.zeros(3), [[1, 0.4, -0.4], [0.4, 1, 0.3], [-0.4, 0.3, 1]])
r, YEARS = cp.Variable(2, bounds=[0, 0.5]), cc.Normal({2024: 1, 2025: 2}, std=1)
MOMENTS, BALL = cc.MeanCovariance(np.zeros(3), std=1), cc.Wasserstein(SAMPLES, 0.1)
T_LAW = stats.multivariate_t([0, 0], df=3)


def model(*constraints, cost=None):
    return cp.Problem(cp.Minimize(cp.sum(x) + t if cost is None else cost), list(constraints))


def solved(*constraints, **cost):
    assert cc.solve(model(*constraints, **cost)).status == cp.OPTIMAL


def bounded_terms():
    bounds = cp.Variable(12)
    solved(cc.prob(cp.abs(many) <= bounds) >= 0.9, cp.sum(bounds) <= t)


# What the advice says, the mistake, and each thing that it suggests.
CASES = {
    r"Samples\(data\).*Normal.fit\(samples\)": (
        lambda: cc.prob(x[None] >= SAMPLES),
        lambda: solved(cc.prob(x >= cc.Samples(SAMPLES)) >= 0.9),
        lambda: solved(cc.prob(x >= cc.Normal.fit(SAMPLES)) >= 0.9),
    ),
    r"cp.Minimize\(expectation\(cost\)\)": (
        lambda: solved(cost=cp.sum_squares(x - xi)),
        lambda: solved(cost=cc.expectation(cp.sum_squares(x - xi))),
    ),
    r"prob\(a <= b\) >= p.*expectation\(a\) <= expectation\(b\)": (
        lambda: solved(xi <= x),
        lambda: solved(cc.prob(xi <= x) >= 0.9),
        lambda: solved(cc.expectation(xi) <= cc.expectation(x)),
    ),
    r"joint=False.*cp.max\(a - b\) >= 0": (
        lambda: cc.prob(xi >= x) <= 0.05,
        lambda: solved(cc.prob(xi >= x, joint=False) <= 0.05),
        lambda: solved(cc.prob(cp.max(xi - x) >= 0) <= 0.05),
    ),
    r"If this is a failure, write prob\(...\) <= risk": (
        lambda: cc.prob(cp.abs(xi[0] - x[0]) >= t) >= 0.05,
        lambda: solved(cc.prob(cp.abs(xi[0] - x[0]) >= t) <= 0.05),
    ),
    r"If this is what should hold, write prob\(...\) >= p": (
        lambda: cc.prob(cp.abs(xi[0] - x[0]) <= t) <= 0.9,
        lambda: solved(cc.prob(cp.abs(xi[0] - x[0]) <= t) >= 0.9),
    ),
    "Write it on the left": (
        lambda: t / 200 >= cc.prob(xi[0] >= x[0]),
        lambda: solved(cc.prob(xi[0] >= x[0]) <= t / 200),
    ),
    r"State the dependence with Independent.*whole term": (
        lambda: cc.prob(cp.sum_squares(loose) <= t),
        lambda: solved(cc.prob(cp.sum_squares(xi) <= t) >= 0.9),
    ),
    "Give each term a variable": (
        lambda: cc.prob(cp.norm1(many) <= t),
        bounded_terms,
    ),
    r"cp.Parameter\(nonneg=True\)": (
        lambda: cc.prob(cp.Parameter(value=2) * cp.max(xi - x) <= t),
        lambda: solved(cc.prob(cp.Parameter(value=2, nonneg=True) * cp.max(xi - x) <= t) >= 0.9),
    ),
    r"move it outside prob\(\): there it holds for every outcome, if a Policy": (
        lambda: cc.prob(x == xi),
        lambda: solved(cc.Policy(3, xi) == xi),
    ),
    r"a Policy that sees that noise.* wrong for dynamics, equate only the means": (
        lambda: solved(x == xi),
        lambda: solved(cc.expectation(x) == cc.expectation(xi)),
    ),
    'that takes sees="present"': (
        lambda: solved(cc.Policy(3, xi, sees="past") == xi),
        lambda: solved(cc.Policy(3, xi, sees="present") == xi),
    ),
    "make that a Policy": (
        lambda: cc.prob(x <= t),
        lambda: solved(cc.prob((y := cc.Policy(3, xi)) <= t) >= 0.9, y == xi),
    ),
    "write that maximum itself": (
        lambda: solved(cc.Policy((), xi) == cp.max(xi)),
        lambda: solved(cc.prob(cp.max(xi) <= t) >= 0.9),
    ),
    "fix the gain by equalities": (
        lambda: solved(cc.prob(cc.Policy(3, loose) <= t) >= 0.9),
        lambda: solved(cc.prob((y := cc.Policy(3, loose)) <= t) >= 0.9, y == loose),
        lambda: solved(cc.prob(cc.Policy(3, skewed) <= t) >= 0.9),
    ),
    r"write w\[:, None\]": (
        lambda: cc.expectation(cp.sum_squares(x[:, None] - column)),
        lambda: solved(cost=cc.expectation(cp.sum_squares(x[:, None] - column[:, None]))),
    ),
    r"pass cp.hstack\(\[first, second\]\)": (
        lambda: cc.Policy(2, [xi, skewed]),
        lambda: cc.Policy(2, cp.hstack([xi, skewed])),
    ),
    r"as StudentT\(dist\)": (lambda: cc.Independent(T_LAW), lambda: cc.StudentT(T_LAW)),
    r"Write StudentT\(dist\)": (lambda: cc.Normal(T_LAW), lambda: cc.StudentT(T_LAW)),
    r"Write Independent\(dist\)": (
        lambda: cc.StudentT(stats.t(3)),
        lambda: cc.Independent(stats.t(3)),
    ),
    "as factor=L": (lambda: cc.Normal(0, LOWER), lambda: cc.Normal(0, factor=LOWER)),
    "as L @ L.T": (lambda: cc.StudentT(0, LOWER, 3), lambda: cc.StudentT(0, LOWER @ LOWER.T, 3)),
    "convexify does take boole and bonferroni": (
        lambda: cc.convexify(model(cc.prob(x >= MIXED) >= 0.9), "product"),
        lambda: cc.convexify(model(cc.prob(x >= MIXED) >= 0.9), "boole").solve(),
    ),
    "To add risks up, give each a variable": (
        lambda: cc.prob(xi[0] >= x[0]) + cc.prob(xi[1] >= x[1]) <= 0.1,
        lambda: solved(
            cc.prob(xi[0] >= x[0]) <= r[0], cc.prob(xi[1] >= x[1]) <= r[1], cp.sum(r) <= 0.1
        ),
    ),
    r"xi\[xi.labels.index\(2025\)\]": (
        lambda: YEARS[2025],
        lambda: YEARS[YEARS.labels.index(2025)],
    ),
    r"cp.quad_form\(a, Q\) for": (
        lambda: solved(cost=cc.expectation((x - xi).T @ np.eye(3) @ (x - xi))),
        lambda: solved(cost=cc.expectation(cp.quad_form(x - xi, np.eye(3)))),
    ),
    "Give that one as a MeanCovariance too": (
        lambda: cc.prob(MOMENTS + xi <= x),
        lambda: solved(cc.prob(MOMENTS + cc.MeanCovariance(0, xi.covariance) <= x) >= 0.9),
    ),
    r"such as a Normal, and pass samples=n": (
        lambda: cc.expectation(cp.abs(MOMENTS - x)),
        lambda: cc.expectation(cp.abs(xi - x), samples=10),
    ),
    r"prob\(xi <= upper\).value is": (
        lambda: cc.probability_bounds(BALL, 1),
        lambda: float(cc.prob(BALL <= 1).value + cc.prob(MOMENTS <= 1).value),
    ),
    r"Discrete\(data\). That of a Policy is its .offset": (
        lambda: cc.expectation(BALL @ x),
        lambda: solved(cc.prob(x >= BALL) >= 0.9, cost=cc.expectation(cc.Discrete(SAMPLES) @ x)),
        lambda: solved(cc.prob((y := cc.Policy((), BALL)) >= BALL[0]) >= 0.9, cost=y.offset),
    ),
    "columns of both in one Wasserstein.*a constraint of its own": (
        lambda: cc.prob(x >= BALL, xi <= t),
        lambda: solved(cc.prob((w := cc.Wasserstein(SAMPLES, 0.1))[:2] <= x[:2], w[2] <= t) >= 0.9),
        lambda: solved(cc.prob(x >= BALL) >= 0.95, cc.prob(xi <= t) >= 0.95),
    ),
    "convexify does take cvar and bonferroni": (
        lambda: cc.convexify(model(cc.prob(x >= BALL) >= 0.9), "auto"),
        lambda: cc.convexify(model(cc.prob(x >= BALL) >= 0.9), "cvar").solve(),
    ),
    "need p >= 0.5": (
        lambda: solved(cc.prob(cp.multiply(xi, x) <= 1) >= 0.4),
        lambda: solved(cc.prob(cp.multiply(xi, x) <= 1) >= 0.5),
    ),
}


@pytest.mark.parametrize("advice", CASES)
def test_following_it_works(advice):
    mistake, *remedies = CASES[advice]
    with pytest.raises(cc.ModelError, match=advice):
        mistake()
    for remedy in remedies:
        remedy()


def test_an_infeasible_result_points_to_what_can_answer():
    joint, each = (cc.prob(xi <= x, joint=kind) >= 0.99 for kind in (True, False))
    assert "maximize_probability(constraint.event" in cc.solve(model(joint, x <= 1)).message
    assert cc.maximize_probability(joint.event, [x <= 1]).value == pytest.approx(
        stats.norm.cdf(1) ** 3
    )
    assert "frontier(" in cc.solve(model(each, x <= 1)).message
    bands = cc.prob(cp.abs(xi - x) <= 1, joint=False) >= 0.9
    assert "frontier(" in cc.solve(model(bands)).message
    assert cc.frontier(model(each, x <= 1), each, [0.8])[0].status == cp.OPTIMAL
    for result in (cc.maximize_probability(joint.event, [x >= 30]), cc.solve(model(x >= 30))):
        assert result.status == cp.INFEASIBLE
        assert not re.search("maximize_probability|frontier", result.message)


def test_a_series_in_another_order_is_put_in_the_vectors():
    demand, cap = cc.Normal({"a": 1, "b": 10}, std=1), pd.Series({"b": 24, "a": 6})
    for mistake in (lambda: cc.prob(cap >= 2 * demand), lambda: demand <= cap * t):
        with pytest.raises(cc.ModelError, match=re.escape("loc[list(xi.labels)].to_numpy()")):
            mistake()
    event = cc.prob(cap.loc[list(demand.labels)].to_numpy() >= 2 * demand)
    assert event.value == pytest.approx(stats.norm.cdf(2) ** 2)


def test_the_advice_for_a_risk_as_the_objective_minimises_it():
    with pytest.raises(cc.ModelError, match=r"least risk, maximize_probability\(1 - prob"):
        cp.Minimize(cc.prob(xi[0] >= t))
    best = cc.maximize_probability(1 - cc.prob(xi[0] >= t), [t <= 3])
    assert best.value == pytest.approx(stats.norm.cdf(3))

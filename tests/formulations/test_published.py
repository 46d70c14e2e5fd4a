"""Problems whose answers are in print, or were recomputed by quadrature and SLSQP."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from oracles import random_walk
from scipy import stats

import chancecvx as cc

TIGHT = 3e-4
"""An ``rtol`` that resolves the third decimal of a tabulated constant."""


def test_cash_matching():
    problem = cc.examples.cash_matching().problem
    assert cc.solve(problem, "individual").value == pytest.approx(103_997.55, abs=0.01)
    assert cc.verify(problem)[0].value == pytest.approx(0.8643, abs=2e-4)
    assert cc.solve(problem, "bonferroni").value == pytest.approx(86_409.13, abs=0.01)

    result = cc.solve(problem)
    assert result.value == pytest.approx(99_212.67, rel=1e-3)
    assert result.lower_bound <= 99_212.67 <= result.upper_bound
    np.testing.assert_allclose(problem.var_dict["bonds"].value, [66.31, 79.934, 89.842], atol=0.3)
    (check,) = cc.verify(problem)
    assert check.value - check.error >= 0.95


def test_four_correlated():
    """From ChanceConstraints.jl's SimpleExample."""
    cov = [[2, 0.5, 0.3, -0.1], [0.5, 2.2, 0.7, 0.4], [0.3, 0.7, 1.6, -0.2], [-0.1, 0.4, -0.2, 1.8]]
    x = cp.Variable(4, nonneg=True)
    problem = cp.Problem(
        cp.Minimize(cp.sum(x)), [cc.prob(cc.Normal([5, 2, 4, 3], cov) <= x) >= 0.9]
    )
    result = cc.solve(problem)
    assert result.lower_bound <= 24.5596 <= result.value <= 24.565
    np.testing.assert_allclose(x.value, [7.71, 4.74, 6.47, 5.63], atol=0.02)


POCOCK = {  # Jennison and Turnbull (2000)
    0.01: [2.576, 2.772, 2.873, 2.939, 2.986, 3.023, 3.053, 3.078, 3.099, 3.117],
    0.05: [1.96, 2.178, 2.289, 2.361, 2.413, 2.453, 2.485, 2.512, 2.535, 2.555],
    0.1: [1.645, 1.875, 1.992, 2.067, 2.122, 2.164, 2.197, 2.225, 2.249, 2.27],
}


def critical_value(event_at, level):
    c = cp.Variable()
    return cc.solve(cp.Problem(cp.Minimize(c), [cc.prob(event_at(c)) >= level]), rtol=TIGHT).value


@pytest.mark.sweep(1)
@pytest.mark.parametrize("alpha", POCOCK)
@pytest.mark.parametrize("looks", range(1, 11))
def test_pocock(alpha, looks):
    z = cc.Normal(np.zeros(looks), random_walk(looks).corr)
    value = critical_value(lambda c: [z <= c, z >= -c], 1 - alpha)
    assert value == pytest.approx(POCOCK[alpha][looks - 1], abs=8e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "published"), [(2, 2.772), (8, 4.286), (20, 5.012)])
def test_studentized_range(k, published):
    z, c = cc.Normal(np.zeros(k), std=1), cp.Variable()
    i, j = np.array(list(combinations(range(k), 2))).T
    problem = cp.Problem(cp.Minimize(c), [cc.prob(z[i] - z[j] <= c, z[j] - z[i] <= c) >= 0.95])
    result = cc.solve(problem)
    assert result.lower_bound - 5e-4 <= published <= result.upper_bound + 5e-4
    assert 0.99 <= stats.studentized_range.sf(result.value, k, np.inf) / 0.05 <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("size", "df", "published"), [(3, 10, 2.34), (2, 30, 1.99), (4, 60, 2.21)])
def test_dunnett(size, df, published):
    t = cc.StudentT(np.zeros(size), (np.eye(size) + 1) / 2, df)
    assert critical_value(lambda c: t <= c, 0.95) == pytest.approx(published, abs=5e-3)


@pytest.mark.parametrize(
    ("law", "b", "published"),
    [  # from YALMIP's tests
        (stats.expon(scale=2), 3, 2.3078),
        (stats.expon(scale=2), -3, -15.9744),
        (stats.logistic(2, 3), 3, -18.5),
        (stats.logistic(2, 3), -3, -30.5),
        (stats.uniform(-4, 6), 3, -9.1),
        (stats.uniform(-4, 6), -3, -3.1),
    ],
)
def test_single_rows(law, b, published):
    w, t = cc.Independent(law), cp.Variable()
    result = cc.solve(cp.Problem(cp.Maximize(t), [cc.prob(2 + b * w >= t) >= 0.95]))
    assert result.value == pytest.approx(published, abs=1e-4)


STABIL_COLUMNS = "individual bonferroni boole hunter_convex hunter worsley kwerel pairwise moments"
STABIL = {
    ("R1", 0.9): (
        [5.12621, 7.83986, 7.83986, 8.11541, 7.39412, 7.4842, 7.60389, 6.44429, 7.25628],
        7.78398,
        7.359,
    ),
    ("R1", 0.95): (
        [6.57941, 8.96561, 8.96561, 9.23518, 8.63032, 8.6842, 8.79177, 7.7617, 8.5567],
        8.94095,
        8.608,
    ),
    ("R2", 0.9): (
        [5.12621, 7.83986, 7.83986, 8.12493, 7.42069, 7.4842, 7.62547, 6.46863, 7.3182],
        7.78398,
        7.392,
    ),
    ("R2", 0.95): (
        [6.57941, 8.96561, 8.96561, 9.24209, 8.64874, 8.6842, 8.80724, 7.7797, 8.59692],
        8.94095,
        8.631,
    ),
}


@pytest.mark.sweep(1)
@pytest.mark.parametrize(("matrix", "level"), STABIL)
def test_stabil_rows(matrix, level):
    columns, setwise, exact = STABIL[matrix, level]
    problem = cc.examples.stabil_rows(level, matrix).problem
    values = [cc.solve(problem, name).value for name in STABIL_COLUMNS.split()]
    np.testing.assert_allclose(values, columns, atol=1e-4)
    papers_blocks = cc.formulations.Setwise(blocks=[[0, 1], [2], [3]])
    assert cc.solve(problem, papers_blocks).value == pytest.approx(setwise, abs=1e-4)
    assert cc.solve(problem, "exact").value == pytest.approx(exact, abs=2e-3)

"""Rows that are alike, among which equal shares of the risk are not the best."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

import chancecvx as cc


def stakes(count, mean, formulation):
    """Of alike ventures, none of which may lose more than 1."""
    x, returns = cp.Variable(count, nonneg=True), cc.Normal(np.full(count, mean), std=0.1)
    limited = cc.prob(cp.multiply(returns, x) >= -1) >= 0.9
    return cc.solve(cp.Problem(cp.Maximize(cp.sum(x)), [limited]), formulation)


def best_by_scan(count, mean, formulation):
    """Over the risk of one venture, where the others share the rest equally."""
    first = 0.1 * (1 - np.geomspace(1e-7, 0.999, 200_000))
    rest = 1 - (0.9 / (1 - first)) ** (1 / (count - 1))
    rest = rest if formulation == "exact" else (0.1 - first) / (count - 1)
    largest, others = (1 / (0.1 * stats.norm.isf(risk) - mean) for risk in (first, rest))
    return (largest + (count - 1) * others).max()


@pytest.mark.sweep(3)
@pytest.mark.parametrize("formulation", ["exact", "boole"])
@pytest.mark.parametrize(("count", "mean"), [(2, 0.12), (3, 0.12), (4, 0.12), (3, 0.02)])
def test_the_steps_leave_a_symmetric_saddle(count, mean, formulation):
    result = stakes(count, mean, formulation)
    assert (result.status, result.feasible) == (cp.OPTIMAL, True)
    assert result.value == pytest.approx(best_by_scan(count, mean, formulation), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("count", [30, 40])
def test_no_saddle_is_left_within_a_part_of_the_rows(count):
    loads, sizes = cp.Variable(count), cp.Variable(count)
    fits = cc.prob(cp.multiply(cc.Normal(np.ones(count), std=0.5), loads) <= sizes) >= 0.9
    cost = cp.Minimize(cp.sum(sizes) + 0.03 * cp.sum_squares(loads))
    result = cc.solve(cp.Problem(cost, [cp.sum(loads) == count, loads >= 0.2, fits]))

    start = np.r_[loads.value, 2 * (sizes.value / loads.value - 1)]  # and the normal scores
    nearby = optimize.minimize(
        lambda v: v[:count] @ (1 + v[count:] / 2 + 0.03 * v[:count]),
        start * np.random.default_rng(0).lognormal(0, 1e-3, 2 * count),
        method="SLSQP",
        bounds=[(0.2, None)] * len(start),
        constraints=[
            {"type": "eq", "fun": lambda v: v[:count].sum() - count},
            {"type": "ineq", "fun": lambda v: 10 * (stats.norm.cdf(v[count:]).prod() - 0.9)},
        ],
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert result.value == pytest.approx(nearby.fun, rel=1e-4)

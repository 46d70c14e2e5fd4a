"""Rows that are alike, among which equal shares of the risk are not the best."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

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

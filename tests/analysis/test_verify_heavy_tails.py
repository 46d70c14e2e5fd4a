"""``verify`` where Student t has so few degrees of freedom that ordinary shortcuts fail."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import special, stats

import chancecvx as cc


def equicorrelated_risk(size, df, limit):
    """At correlation 1/2: quadrature over the common factor, and over the log of the t scale."""
    factor, logs = np.linspace(-9, 9, 181), np.linspace(-25, 3.5, 1500)
    holds = size * special.log_ndtr(np.sqrt(2) * np.exp(logs)[:, None] - factor)
    given = -np.expm1(holds) @ stats.norm.pdf(factor) / 10
    scales = np.exp(logs) / limit
    values = given * np.exp(stats.chi.logpdf(scales, df, scale=df**-0.5)) * scales
    return np.trapezoid(values, logs) + values[0] / df  # a power law below the grid


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("size", "df", "limit"), [(4, 0.5, 50), (2, 0.9, 5), (4, 0.05, 1e20), (2, 1, 3e6)]
)
def test_the_error_is_true(size, df, limit):
    xi = cc.StudentT(np.zeros(size), (np.eye(size) + 1) / 2, df)
    (estimate,) = cc.verify(cp.Problem(cp.Minimize(0), [cc.prob(xi <= limit) >= 0.9]))
    assert abs(1 - estimate.value - equicorrelated_risk(size, df, limit)) <= estimate.error < 1e-3

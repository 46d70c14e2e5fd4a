"""The deterministic rules behind ``xi.cdf``."""

import numpy as np
import pytest
from oracles import OneFactor
from scipy import integrate, stats

import chancecvx as cc
from chancecvx.probability.quadrature import bivariate, orthants


def pair_by_conditioning(h, k, rho):
    def integrand(t):
        return stats.norm.pdf(t) * stats.norm.cdf((k - rho * t) / np.sqrt(1 - rho**2))

    return integrate.quad(integrand, -np.inf, h, epsabs=0, epsrel=1e-12)[0]


@pytest.mark.sweep(10)
@pytest.mark.parametrize("rho", [-0.95, -0.3, 0, 0.6, 0.99])
@pytest.mark.parametrize("limits", [(0, 0), (0, 1.5), (-1, 2), (2, 2), (-2.5, -1), (-4, -4.5)])
def test_pairs_keep_relative_accuracy(rho, limits):
    estimate = cc.Normal(0, [[1, rho], [rho, 1]]).cdf(limits)
    assert estimate.value == pytest.approx(pair_by_conditioning(*limits, rho), rel=1e-8, abs=0)


def test_plackett_quadrature_agrees_with_owens_formula():
    rng = np.random.default_rng(0)
    h, k = 3 * rng.normal(size=(2, 2000))
    k[:1000] = rng.choice([-1, 1], 1000) * h[:1000] + 10 ** rng.uniform(-9, 0, 1000)
    rho = np.r_[np.tanh(3 * rng.normal(size=1900)), rng.choice([-1, 1], 100)]
    difference = bivariate.cdf(h, k, rho) - bivariate.cdf_by_quadrature(h, k, rho)
    assert np.all(np.abs(difference) <= 1e-10 * stats.norm.cdf(np.maximum(h, k)))


@pytest.mark.parametrize("seed", range(12))
def test_triples_and_one_factor_blocks_are_deterministic(seed):
    rng = np.random.default_rng(seed)
    size = 3 if seed % 2 else 30
    oracle = OneFactor(np.tanh(2 * rng.normal(size=size)).clip(-0.9999, 0.9999))
    upper = rng.uniform(1, 5) + rng.normal(size=size) / 2
    risk, slopes, _ = oracle.risk(upper)
    estimate = cc.Normal(0, oracle.corr).cdf(upper)
    assert 1 - estimate.value == pytest.approx(risk, rel=1e-9)
    assert estimate.error < 1e-9
    np.testing.assert_allclose(estimate.gradient, slopes, atol=1e-9 * slopes.max())


def test_trivariate_orthant_has_its_closed_form():
    corr = np.array([[1, 0.5, -0.7], [0.5, 1, 0.2], [-0.7, 0.2, 1]])
    expected = 1 / 8 + np.arcsin([0.5, -0.7, 0.2]).sum() / (4 * np.pi)
    assert cc.Normal(0, corr).cdf(0).value == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(("size", "df"), [(1, 4.0), (2, np.inf), (2, 3.0), (3, np.inf)])
def test_derivatives_match_finite_differences(size, df):
    corr = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])[:size, :size]
    point, step = np.array([0.7, 1.4, 0.2])[:size], 1e-5
    around = point + step * np.r_[np.zeros((1, size)), np.eye(size), -np.eye(size)]
    value, gradient, hessian = orthants.minus_log_cdf(
        around, np.tile(corr, (len(around), 1, 1)), df
    )
    ahead, behind = slice(1, size + 1), slice(size + 1, None)
    np.testing.assert_allclose(gradient[0], (value[ahead] - value[behind]) / (2 * step), atol=1e-8)
    marginal_part = -gradient[0] * point * (1 + 1 / df) / (1 + point**2 / df)
    differences = (gradient[ahead] - gradient[behind]) / (2 * step)
    np.testing.assert_allclose(hessian[0] + np.diag(marginal_part), differences, atol=1e-7)

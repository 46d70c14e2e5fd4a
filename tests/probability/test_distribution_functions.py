"""``xi.cdf``: the deterministic rules and the two sampling estimators."""

import os

import numpy as np
import pytest
from oracles import Chain, OneFactor, autoregressive, equicorrelated, random_walk
from scipy import integrate, stats

import chancecvx as cc
from chancecvx.probability.qmc import points
from chancecvx.probability.quadrature import bivariate, orthants


def standard(oracle):
    return cc.Normal(0, oracle.corr)


def pair_by_conditioning(h, k, rho):
    def integrand(t):
        return stats.norm.pdf(t) * stats.norm.cdf((k - rho * t) / np.sqrt(1 - rho**2))

    return integrate.quad(integrand, -np.inf, h, epsabs=0, epsrel=1e-12)[0]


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
    estimate = standard(oracle).cdf(upper)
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


@pytest.mark.parametrize(
    ("oracle", "upper", "lower"),
    [
        (autoregressive(50, 0.9), 2.8, None),
        (autoregressive(12, -0.6), 6.0, None),
        (random_walk(30), 2.5, -2.7),
        (equicorrelated(20, 0.9999), 2.0, -2.0),
        (autoregressive(10, 0.8), -1.5, None),
        (autoregressive(8, 0.5), 0.5, -0.2),
    ],
    ids=["typical", "risk 1e-8", "two-sided", "nearly one row", "unlikely", "narrow box"],
)
def test_sampled_value_and_gradient(oracle, upper, lower):
    size = len(oracle.corr)
    upper = upper + 0.005 * np.sin(np.arange(size))
    risk, slopes, _ = oracle.risk(upper, np.full(size, -np.inf if lower is None else lower))
    estimate = standard(oracle).cdf(upper, lower)
    assert abs(estimate.value - (1 - risk)) <= estimate.error <= 0.0051 * min(risk, 1 - risk)
    assert np.linalg.norm(estimate.gradient - slopes) <= 0.05 * np.linalg.norm(slopes)


def test_errors_are_neither_too_small_nor_idle():
    oracle = autoregressive(15, 0.8)
    truth, xi = 1 - oracle.risk(np.full(15, 2.3))[0], standard(oracle)
    estimates = [xi.cdf(2.3, seed=seed) for seed in range(60)]
    misses = np.array([abs(e.value - truth) / e.error for e in estimates])
    assert 0.2 < misses.max() < 1


def test_rows_too_alike_for_single_precision():
    oracle = Chain(np.array([0.5, 0.7, 0.6]))
    factor = np.c_[np.linalg.cholesky(oracle.corr), np.zeros(4)]
    twin = np.sqrt(1 - 1e-10) * factor[0] + 1e-5 * np.eye(5)[4]
    estimate = cc.Normal(0, factor=np.vstack([factor, twin])).cdf(2.0)
    assert abs(estimate.value - (1 - oracle.risk(np.full(4, 2.0))[0])) <= estimate.error


def test_slack_rows_are_charged_to_the_error():
    oracle = autoregressive(60, 0.7)
    upper = np.where(np.arange(60) < 5, 2.0, 4.9)
    estimate = standard(oracle).cdf(upper)
    assert abs(estimate.value - (1 - oracle.risk(upper)[0])) <= estimate.error
    assert np.count_nonzero(estimate.gradient) < 60


@pytest.mark.parametrize(("df", "limit"), [(3, 4.0), (3, 200.0), (20, 2.5), (5, -0.5)])
def test_student_t_by_mixing_the_normal_over_its_scale(df, limit):
    oracle = equicorrelated(6, 0.5)
    logs = np.linspace(-12, 2.5, 300)
    scales = np.exp(logs)
    weights = stats.chi.pdf(scales, df, scale=df**-0.5) * scales * (logs[1] - logs[0])
    risk = weights @ [oracle.risk(np.full(6, limit * scale))[0] for scale in scales]
    estimate = cc.StudentT(0, oracle.corr, df).cdf(limit)
    assert abs(1 - estimate.value - risk) <= estimate.error <= 0.0051 * min(risk, 1 - risk)


def test_gradient_is_in_the_users_units_and_shape():
    sd = np.array([[1.0, 10], [100, 0.1]])
    estimate = cc.Normal(np.ones((2, 2)), std=sd).cdf(1 + sd)
    np.testing.assert_allclose(estimate.gradient, stats.norm.pdf(1) * stats.norm.cdf(1) ** 3 / sd)


def test_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    xi = standard(autoregressive(60, 0.8))
    estimates = []
    for cores in (1, 3):
        monkeypatch.setattr(points.os, "sched_getaffinity", lambda _, n=cores: range(n), False)
        estimates.append(xi.cdf(3.0))
    assert os.sched_getaffinity(0) == range(3)
    assert estimates[0] == estimates[1]


def test_samples_have_the_stated_law():
    cov = np.array([[4, -1, 0], [-1, 1, 0], [0, 0, 0]])
    draws = cc.Normal([1, 2, 3], cov).sample(100_000, seed=1)
    np.testing.assert_allclose(draws.mean(axis=0), [1, 2, 3], atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), cov, atol=0.06)
    copula = cc.GaussianCopula([stats.expon(scale=2), stats.beta(2, 5)], [[1, 0.7], [0.7, 1]])
    draws = copula.sample(20_000, seed=1)
    assert stats.kstest(draws[:, 1], stats.beta(2, 5).cdf).pvalue > 0.001
    spearman = 6 / np.pi * np.arcsin(0.35)
    assert stats.spearmanr(draws).statistic == pytest.approx(spearman, abs=0.015)
    heavy = cc.StudentT(1, 4, 3).sample(20_000, seed=1)
    assert stats.kstest(heavy, stats.t(3, 1, 2).cdf).pvalue > 0.001

"""The two sampling estimators behind ``xi.cdf``."""

import os

import numpy as np
import pytest
from oracles import Chain, autoregressive, equicorrelated, random_walk
from scipy import stats

import chancecvx as cc
from chancecvx.probability.qmc import points


def standard(oracle):
    return cc.Normal(0, oracle.corr)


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


@pytest.mark.slow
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


@pytest.mark.sweep(1)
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

"""``xi.sample``."""

import numpy as np
import pytest
from scipy import stats

import chancecvx as cc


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

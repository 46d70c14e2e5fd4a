"""Sizes at and far past the stated limits, and long steps under a time limit."""

import time
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import chancecvx as cc
from chancecvx.probability.laws.discrete_shape import DiscreteShape, TooManyAtoms
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.qmc import sampler
from chancecvx.solving.scenarios import big_m


def test_partitions_keep_a_sparse_matrix_sparse():
    links = np.where(np.arange(29_999) % 3 == 2, 0.3, -0.3)
    corr = sp.diags_array([links, np.ones(30_000), links], offsets=[-1, 0, 1])
    tracemalloc.start()
    try:
        blocks = cc.partitions.connected_components(corr)
        with pytest.raises(cc.ModelError, match="up to 100 rows"):
            cc.partitions.max_cardinality(corr)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()
    assert blocks == np.arange(30_000).reshape(-1, 3).tolist()


def test_a_discrete_law_may_have_just_as_many_values_as_is_stated(monkeypatch):
    monkeypatch.setattr("chancecvx.probability.laws.discrete_shape.MOST_ATOMS", 2000)

    def listed(law):
        return DiscreteShape.on_whole_steps(law.median(), law.pmf, law.cdf, law.sf).atoms.values

    np.testing.assert_array_equal(listed(stats.randint(0, 2000)), np.arange(2000))
    with pytest.raises(TooManyAtoms):
        listed(stats.randint(0, 2001))


@pytest.mark.parametrize("mean", [1e11, 1e12])
def test_a_discrete_law_that_is_far_too_wide_is_refused(mean):
    with pytest.raises(cc.ModelError, match="more than 2,000,000 values"):
        cc.Independent(stats.poisson(mean))


@pytest.mark.parametrize(("order", "most"), [(2, 500), (3, 60)])
def test_moments_names_the_limit_of_its_order(order, most):
    x = cp.Variable(600)
    problem = cp.Problem(cp.Minimize(0), [cc.prob(cc.Normal(np.zeros(600), std=1) <= x) >= 0.9])
    with pytest.raises(cc.ModelError, match=f"up to {most} rows"):
        cc.solve(problem, cc.formulations.Moments(order=order))


def test_past_its_deadline_a_sampler_takes_one_batch(monkeypatch):
    monkeypatch.setattr(sampler, "_BATCH_WORK", 1)
    law, limits = RowLaw.normal(np.tri(6) / np.sqrt(np.arange(1, 7))[:, None]), np.full(6, 2.0)
    whole, late = (
        sampler.Sampler(law, sampler.Sampling(deadline=when), 0.02).pilot(limits, (0,))
        for when in (np.inf, -np.inf)
    )
    assert (whole.count, late.count) == (16 * 2048, 16 * 128)
    assert (
        abs(late.probability - stats.multivariate_normal.cdf(limits, cov=law.correlation))
        < late.error
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_big_ms_stop_at_a_time_limit(monkeypatch):
    clock, most_violated = [0], big_m.most_violated

    def slowly(table, row, wanted, *rest):
        clock[0] += 100 * (len(wanted) == len(table) and rest[-1] == big_m._MOST_WORK / 8)
        return most_violated(table, row, wanted, *rest)

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(big_m, "most_violated", slowly)
    x, weights = cp.Variable(3, bounds=[0, 5]), np.random.default_rng(0).uniform(size=(60, 8, 3))
    fits = cc.prob(cc.Discrete(weights) @ x <= 4) >= 0.8
    result = cc.solve(cp.Problem(cp.Maximize(cp.sum(x)), [fits]), "exact", time_limit=150)
    assert (result.status, result.feasible, clock[0]) == (cp.USER_LIMIT, True, 200)

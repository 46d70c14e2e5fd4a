"""The recursion along a Markov chain, against closed forms and a plain quadrature."""

import numpy as np
import pytest
from oracles import autoregressive, differences, equicorrelated, random_walk
from scipy import special, stats

import chancecvx as cc
from chancecvx.probability.quadrature.chain import ERROR, Chain


@pytest.mark.parametrize("size", [2, 30, 2000])
def test_a_walk_stays_below_zero_as_sparre_andersen_says(size):
    steps = np.arange(size)
    holds = Chain(np.log1p(steps) / 2, steps, steps >= 0).chances(np.zeros(size)).holds
    logged = special.gammaln(2 * size + 1) - 2 * special.gammaln(size + 1) - size * np.log(4)
    assert holds == pytest.approx(np.exp(logged), rel=ERROR)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("level", [0, 2.5, 5])
@pytest.mark.parametrize("oracle", [random_walk(9), autoregressive(7, -0.8)])
def test_two_sided_rows_in_any_order(oracle, level):
    rng, size = np.random.default_rng(0), len(oracle.corr)
    limits, order = level + rng.uniform(0.3, 1, 2 * size), rng.permutation(2 * size)
    both = np.kron([[1, -1], [-1, 1]], oracle.corr)
    found = Chain.find(both[np.ix_(order, order)]).chances(limits[order])

    def risk(z):
        return oracle.risk(z[:size], -z[size:])[0]

    slopes = -differences(risk, limits)[order]
    assert found.risk == pytest.approx(risk(limits), rel=ERROR)
    assert found.gradient == pytest.approx(slopes, abs=1e-5 * slopes.max())


def test_rows_that_are_nearly_a_chain_are_not_taken_for_one():
    nudged = autoregressive(6, 0.7).corr
    nudged[0, 5] = nudged[5, 0] = nudged[0, 5] + 1e-8
    assert Chain.find(nudged) is None
    assert Chain.find(equicorrelated(4, 0.5).corr) is None


def test_limits_that_cross_never_hold():
    chain = Chain(np.array([0, 1.0]), np.array([0, 1, 1]), np.array([True, True, False]))
    assert chain.chances(np.array([3, 1, -1.5])).risk == 1


def test_the_cdf_of_a_long_chain_is_not_sampled():
    oracle, limits = autoregressive(110, 0.6), 3 + 0.3 * np.sin(np.arange(110))
    found = cc.Normal(0, oracle.corr).cdf(limits)
    assert abs(1 - found.value - oracle.risk(limits)[0]) <= found.error <= 1e-7
    assert found.value > np.prod(stats.norm.cdf(limits))  # Slepian

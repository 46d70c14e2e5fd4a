"""Long ``cumsum`` rows, against the same rows as a matrix, a plain quadrature and simulation."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from oracles import autoregressive, random_walk
from scipy import optimize, sparse, stats

import chancecvx as cc
from chancecvx.modeling.views import AdditiveRows
from chancecvx.probability.blocks import Rules
from chancecvx.probability.laws.walks import WalkLaw
from chancecvx.solving.statement import Statement

STEPS = 210
SPREADS = np.random.default_rng(0).uniform(10, 20, STEPS)


def by_matrix(steps, axis=0):
    triangle = np.tri(steps.shape[axis])
    return triangle @ steps if axis == 0 else steps @ triangle.T


def rows_of(event):
    return (
        Statement.of(cp.Problem(cp.Minimize(0), [event >= 0.9])).chance[0].views.get(AdditiveRows)
    )


def inventory(spreads, level=0.95):
    size = len(spreads)
    demand, orders = cc.Normal(np.full(size, 100), std=spreads), cp.Variable(size, nonneg=True)
    cost = (4 + np.sin(np.arange(size) / 4)) @ orders + 0.1 * cp.sum(cp.cumsum(orders - 100))
    enough = cc.prob(cp.cumsum(orders) >= cp.cumsum(demand)) >= level
    return cp.Problem(cp.Minimize(cost), [enough]), orders


ONE, OTHER = cc.Normal(1, std=SPREADS), cc.Normal(np.ones(STEPS), std=3)
PAUSED = cc.Normal(0, std=SPREADS * (np.arange(STEPS) % 3 > 0))
TABLE, DRIFTING = cc.Normal(np.ones((STEPS, 2)), std=2), cc.Normal(0, random_walk(STEPS).corr)
WAYS = {
    "plain": (True, lambda total: total(ONE) <= 500),
    "a band": (True, lambda total: cp.abs(total(ONE) - 3) <= 500),
    "scaled and thinned": (True, lambda total: cp.multiply(SPREADS - 15, total(ONE))[::-2] <= 900),
    "two vectors": (True, lambda total: total(ONE) <= 2 * total(OTHER) + 500),
    "a total twice": (True, lambda total: 3 * total(ONE) <= total(ONE + OTHER) + 900),
    "pauses": (True, lambda total: total(PAUSED) <= 500),
    "columns": (True, lambda total: total(TABLE, axis=0) <= 300),
    "lines": (True, lambda total: total(TABLE.T, axis=1) <= 300),
    "windows": (False, lambda total: total(ONE)[5:] - total(ONE)[:-5] <= 100),
    "a total of totals": (False, lambda total: total(total(ONE)) <= 1e5),
    "dependent steps": (False, lambda total: total(DRIFTING) <= 500),
    "a step beside its total": (False, lambda total: total(ONE) + ONE <= 500),
    "unlike mixtures": (False, lambda t: t(ONE) + cp.multiply(SPREADS, t(OTHER)) <= 9e3),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_cumsum_has_the_law_of_its_matrix(way):
    is_walk, write = WAYS[way]
    found, expected = (rows_of(cc.prob(write(total))).at({}) for total in (cp.cumsum, by_matrix))
    assert isinstance(found.law, WalkLaw) == is_walk
    assert found.z == pytest.approx(expected.z, rel=1e-12)
    assert np.abs(found.law.correlation - expected.law.correlation).max() < 1e-12
    assert abs(found.law.loadings - expected.law.loadings).max() < 1e-12


def test_the_optimum_with_two_free_limits_is_that_of_a_plain_quadrature():
    size, x = 102, cp.Variable(2)
    steps, late = cc.Normal(np.zeros(size), std=1), np.arange(size) >= 40
    limits = cp.multiply(np.sqrt(np.arange(1, size + 1)), x[late.astype(int)])
    held = cc.prob(cp.cumsum(steps) <= limits) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [held]))
    risk, slopes = random_walk(size).risk(x.value[late.astype(int)])[:2]
    assert (result.status, result.confidence) == (cp.OPTIMAL, 1)
    assert 0.1 * (1 - 1e-5) <= risk <= 0.1
    assert slopes[late].sum() / slopes[~late].sum() == pytest.approx(2, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spreads",
    [SPREADS, *(SPREADS * np.where(np.arange(STEPS) % 7 == 3, k, 1) for k in (0, 1e-7, 0.03))],
)
def test_a_plan_with_a_holding_cost_closes_its_gap_and_keeps_its_level(spreads):
    problem, orders = inventory(spreads)
    result = cc.solve(problem)
    assert (result.status, result.confidence) == (cp.OPTIMAL, 1)
    assert result.gap < 1e-4
    demands = np.random.default_rng(1).normal(100, spreads, (40_000, STEPS))
    held = np.all(np.cumsum(orders.value - demands, axis=1) >= 0, axis=1).mean()
    assert held == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 40_000))


@pytest.mark.slow
def test_boole_on_a_long_walk_forms_no_triangle():
    size, x = 12_000, cp.Variable()
    totals, spreads = cp.cumsum(cc.Normal(np.zeros(size), std=1)), np.sqrt(np.arange(1, size + 1))
    tracemalloc.start()
    result = cc.solve(cp.Problem(cp.Minimize(x), [cc.prob(totals <= x) >= 0.9]), "boole")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    root = optimize.brentq(lambda t: stats.norm.sf(t / spreads).sum() - 0.1, 1, 1e4)
    assert result.value == pytest.approx(root, rel=1e-6)
    assert peak < size**2 / 2  # an eighth of the triangle's values


def test_a_triangle_past_the_limit_is_refused_before_it_is_formed():
    steps, x = cc.StudentT(np.zeros(30_000), sparse.eye_array(30_000), 5), cp.Variable()
    with pytest.raises(cc.ModelError, match="450,015,000 entries"):
        cc.solve(cp.Problem(cp.Minimize(x), [cc.prob(cp.cumsum(steps) <= x) >= 0.9]), "boole")


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.02, 0.3])
def test_at_a_low_level_the_bound_is_still_below_the_optimum(level, monkeypatch):
    # As for a chain that is too long to sample.
    monkeypatch.setattr(Rules, "sample_chains", lambda *_: None)
    oracle, x = autoregressive(102, 0.5), cp.Variable()
    result = cc.solve(
        cp.Problem(cp.Minimize(x), [cc.prob(cc.Normal(0, oracle.corr) <= x) >= level])
    )
    root = optimize.brentq(lambda t: oracle.risk(t)[0] - (1 - level), 1, 3, xtol=1e-9)
    assert result.status == cp.OPTIMAL
    assert result.lower_bound <= root <= result.value <= root * (1 + 1e-5)


@pytest.mark.slow
def test_a_chain_beside_a_row_with_random_coefficients():
    oracle, x, y = autoregressive(102, 0.5), cp.Variable(), cp.Variable(2, nonneg=True)
    held = cc.prob(cc.Normal(0, oracle.corr) <= x, cc.Normal([1, 1], std=0.2) @ y >= 1) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(x + cp.sum(y)), [held]))

    def cost(limit):  # the shares are equal, by symmetry
        score = stats.norm.ppf(0.9 / (1 - oracle.risk(limit)[0]))
        return limit + 1 / (1 - 0.2 * score / np.sqrt(2))

    best = optimize.minimize_scalar(cost, bounds=(3.08, 3.6), options={"xatol": 1e-3})
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(best.fun, rel=1e-4))


@pytest.mark.slow
def test_every_formulation_takes_a_long_cumsum_as_it_takes_the_matrix():
    x = cp.Variable()
    ours, theirs = (
        cp.Problem(cp.Minimize(x), [cc.prob(total(OTHER) <= x) >= 0.9])
        for total in (cp.cumsum, by_matrix)
    )
    assert list(cc.explain(ours)) == list(cc.explain(theirs))
    for name in ("slepian", "product", "matching", "hunter_convex", "setwise", "worsley"):
        assert cc.solve(ours, name).value == pytest.approx(cc.solve(theirs, name).value, rel=1e-4)


def test_many_steps_that_are_each_rounding_still_add_up():
    spreads, x = np.r_[1e7, np.ones(999)], cp.Variable(value=1e7)
    found = rows_of(cc.prob(cp.cumsum(cc.Normal(0, std=spreads)) <= x)).law
    assert 1 - found.correlation[0, -1] == pytest.approx(999e-14 / 2, abs=1e-13)

"""The rest of the interface, under a table, a simulator and observations."""

import pickle
from itertools import product

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import chancecvx as cc

matplotlib.use("Agg")
LAW = stats.gamma([2, 3])
TABLE = LAW.rvs((150, 2), random_state=0)
KINDS = {
    "table": lambda: cc.Discrete(TABLE),
    "simulator": lambda: cc.Simulated(LAW),
    "observations": lambda: cc.Samples(TABLE),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def covering(kind, level=0.8):
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(KINDS[kind]() <= x) >= level]), x


def held(kind, point):
    return np.mean(np.all(point >= TABLE, axis=1)) if kind == "table" else LAW.cdf(point).prod()


@pytest.mark.slow
@every_kind
def test_compare_keeps_the_best_safe_plan(kind):
    problem, x = covering(kind)
    comparison, explanation = cc.compare(problem, progress=False), cc.explain(problem)
    assert x.value.sum() <= comparison["exact" if kind == "table" else "calibrated"].value + 1e-9
    assert held(kind, x.value) >= 0.8
    assert set(comparison) == {name for name in explanation if explanation[name].applies}
    assert {"cvar", "scenario", "trimmed_cvar"} <= set(comparison)
    assert "probability (counted)" in str(comparison)
    assert cc.plots.comparison(comparison).has_data()


@pytest.mark.slow
@every_kind
def test_frontier(kind):
    problem, x = covering(kind)
    levels = [0.5, 0.7, 0.9]
    results = cc.frontier(problem, problem.constraints[0], levels, progress=False)
    assert results[0].value < results[1].value < results[2].value
    assert all(held(kind, one.value_of(x)) >= p for one, p in zip(results, levels, strict=True))


@pytest.mark.sweep(1)
@every_kind
def test_a_result_is_drawn_printed_and_pickled(kind):
    problem, x = covering(kind)
    result = cc.solve(problem)
    own = np.mean(x.value < TABLE, axis=0) if kind != "simulator" else LAW.sf(x.value)
    heights = [bar.get_height() for bar in cc.plots.risk_shares(result).patches]
    assert heights == pytest.approx(own / 0.2, rel=0.03)
    assert cc.plots.convergence(result).has_data()
    assert result.formulation in str(result)
    assert (
        pickle.loads(pickle.dumps(result)).probabilities[0].value == result.probabilities[0].value
    )


@pytest.mark.slow
@every_kind
def test_a_policy_follows_the_noise(kind):
    """The second order sees the first demand, and takes it back out of the stock."""
    xi = KINDS[kind]()
    order = cc.Policy(2, xi, sees="past")
    stock = cp.cumsum(order - xi)
    cost = cc.expectation(cp.sum_squares(stock), samples=2000 if kind == "simulator" else None)
    result = cc.solve(cp.Problem(cp.Minimize(cost), [cc.prob(stock[1] >= 0) >= 0.8]))
    assert result.feasible
    assert order.gain.value[1, 0] == pytest.approx(1, abs=0.45)
    draws = TABLE if kind == "table" else LAW.rvs((50_000, 2), random_state=1)
    assert np.mean((order(draws) - draws).sum(axis=1) >= 0) >= 0.8


def test_the_newsvendor():
    """From cvxstoc."""
    x, demand = cp.Variable(bounds=[0, 150]), cc.Discrete([55, 139])
    cost = cc.expectation(5 * x - 20 * cp.minimum(x, demand))
    assert cp.Problem(cp.Minimize(cost)).solve() == pytest.approx(-1245)


def test_expectations_are_averages():
    weights, x = np.arange(1, 151) / (75 * 151), cp.Variable(2, value=[2, 3])
    each = np.linalg.norm(TABLE - x.value, axis=1)
    assert cc.expectation(cp.norm(cc.Discrete(TABLE, weights) - x)).value == pytest.approx(
        weights @ each
    )
    for power in (1, 2):
        mean = cc.expectation(cp.norm(cc.Samples(TABLE) - x) ** power)
        assert mean.value == pytest.approx(np.mean(each**power))
    with pytest.raises(cc.ModelError, match="samples="):
        cc.expectation(cc.Simulated(LAW) @ x)
    assert cc.expectation(cc.Simulated(LAW) @ x, samples=10**5).value == pytest.approx(13, abs=0.1)


def test_a_backtest_counts_the_users_own_draws():
    x, first, second = cp.Variable(2, value=[3, 5]), cc.Normal.fit(TABLE), cc.Normal(0, 1)
    each = cc.prob(first <= x, joint=False) >= 0.5
    problem = cp.Problem(cp.Minimize(0), [cc.prob(first <= x) >= 0.5, each])
    joint, alone = cc.verify(problem, data=TABLE)
    count = int(np.all(x.value >= TABLE, axis=1).sum())
    interval = np.array(stats.binomtest(count, 150).proportion_ci(0.999))
    assert (joint.value, joint.error) == pytest.approx(
        (count / 150, abs(interval - count / 150).max())
    )
    assert alone.value == pytest.approx(np.mean(x.value >= TABLE, axis=0))

    both = cp.Problem(cp.Minimize(0), [cc.prob(first[0] + second <= x[0]) >= 0.5])
    with pytest.raises(cc.ModelError, match="whose each table is"):
        cc.verify(both, data=TABLE)
    (paired,) = cc.verify(both, data={first: TABLE, second: -TABLE[:, 1]})
    assert paired.value == pytest.approx(np.mean(TABLE[:, 0] - TABLE[:, 1] <= 3))


def test_verify_warns_that_a_record_flatters_its_own_plan():
    problem = covering("observations")[0]
    cc.solve(problem)
    with pytest.warns(UserWarning, match="held-out"):
        cc.verify(problem)


@pytest.mark.parametrize("seed", range(5))
def test_the_bounds_enclose_a_finite_probability(seed):
    rng = np.random.default_rng(seed)
    table, weights = rng.integers(0, 6, (40, 4)), rng.dirichlet(np.ones(40))
    upper = rng.integers(3, 6, 4)
    right = weights @ np.all(table <= upper, axis=1)
    bounds = cc.probability_bounds(cc.Discrete(table, weights), upper, order=4)
    assert all(low - 1e-12 <= right <= high + 1e-12 for low, high in bounds.values())
    assert bounds["moments"] == pytest.approx((right, right), abs=1e-7)
    assert bounds["boole"][0] == pytest.approx(max(1 - (weights @ (table > upper)).sum(), 0))


def test_the_bounds_of_independent_counts_are_those_of_their_table():
    law, points = stats.binom(2, [0.2, 0.3, 0.4]), np.array(list(product(range(3), repeat=3)))
    listed = cc.probability_bounds(cc.Discrete(points, law.pmf(points).prod(axis=1)), 1, order=3)
    bounds = cc.probability_bounds(cc.Independent(law), 1, order=3)
    for name in ("boole_bonferroni", "hunter_best_tree", "kwerel", "moments", "pairwise"):
        assert bounds[name] == pytest.approx(listed[name], abs=1e-7)
    assert bounds["product"] == pytest.approx([law.cdf(1).prod()] * 2)
    assert set(cc.probability_bounds(cc.Marginals(law), 1)) == {"boole", "individual"}
    with pytest.raises(cc.ModelError, match="no known law"):
        cc.probability_bounds(cc.Samples(points), 1)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", ["exact", "boole", "individual", "cvar", "scenario"])
def test_a_region_touches_its_formulations_optimum(name):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(cc.Discrete(TABLE[:20]) <= x) >= 0.8])
    ax = cc.plots.feasible_regions(problem, x, (0, 12), [name], resolution=96)
    (outline,) = (one for one in ax.collections if one.get_gid() == name)
    lowest = outline.get_paths()[0].vertices.sum(axis=1).min()
    assert lowest == pytest.approx(cc.solve(problem, name).value, abs=3 * 12 / 96)
    with pytest.raises(cc.ModelError, match="no region of their own"):
        cc.plots.feasible_regions(problem, x, (0, 12), ["trimmed_cvar"])


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("event", "name"),
    [
        (lambda x: cc.Wasserstein(TABLE[:20], 0.02) <= x, "exact"),
        (lambda x: cc.Wasserstein(TABLE[:20], 0.02) <= x, "cvar"),
        (lambda x: cc.Wasserstein(TABLE[:20], 0.02) <= x, "bonferroni"),
        (lambda x: cc.Wasserstein(TABLE[:20], 0.02) @ x >= 4, "cvar"),
        (lambda x: cc.MeanCovariance.fit(TABLE) <= x, "boole"),
        (lambda x: cp.abs(cc.MeanCovariance(4, 1) - x[0]) <= x[1] / 2, "exact"),
    ],
)
def test_the_same_under_a_law_that_is_partly_known(event, name):
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(event(x)) >= 0.8])
    ax = cc.plots.feasible_regions(problem, x, (0, 12), [name], resolution=48)
    (outline,) = (one for one in ax.collections if one.get_gid() == name)
    lowest = outline.get_paths()[0].vertices.sum(axis=1).min()
    assert lowest == pytest.approx((result := cc.solve(problem, name)).value, abs=12 / 48)
    assert cc.plots.risk_shares(result).patches


def test_each_entry_of_an_expectation_lists_only_its_own_components():
    means, x = np.array([9, 22, 25, 40]), cp.Variable(4, value=[10, 20, 30, 40])
    law, counts = stats.poisson(means), np.arange(200)[:, None]
    right = np.sum(law.pmf(counts) * np.maximum(counts - x.value, 0), axis=0)
    assert cc.expectation(cp.pos(cc.Independent(law) - x)).value == pytest.approx(right)
    with pytest.raises(cc.ModelError, match="too many combinations"):
        cc.expectation(cp.max(cc.Independent(law) - x))

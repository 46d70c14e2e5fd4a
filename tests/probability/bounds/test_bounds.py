"""``probability_bounds``, trees, matchings and partitions."""

import networkx as nx
import numpy as np
import pytest
from models import random_correlation
from oracles import autoregressive
from scipy import optimize, special, stats

import chancecvx as cc
from chancecvx.probability.bounds import graphs


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", range(15))
def test_every_bound_encloses_scipys_value(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 8))
    corr = random_correlation(rng, size, positive=seed % 3 == 0)
    upper = rng.uniform(0, 2.5) + rng.normal(size=size) / 2
    truth = stats.multivariate_normal.cdf(upper, cov=corr, rng=0, abseps=2e-6)
    bounds = cc.probability_bounds(cc.Normal(0, corr), upper, order=3)
    for low, high in bounds.values():
        assert low - 1e-5 <= truth <= high + 1e-5
    assert seed % 3 or {"slepian", "product"} <= set(bounds)
    lower = {name: ends[0] for name, ends in bounds.items()}
    assert lower["disjoint_products"] == pytest.approx(lower["worsley"])
    assert lower["hunter_best_tree"] + 1e-12 >= max(
        lower[n] for n in ("hunter", "worsley", "kwerel")
    )
    assert lower["hunter_best_tree"] + 1e-12 >= lower["matching"] >= lower["boole"]


def test_closed_forms_under_independence():
    q, size = 0.04, 5
    bounds = cc.probability_bounds(cc.Normal(np.zeros(size), std=2), 2 * stats.norm.isf(q))
    boole, truth = 1 - size * q, (1 - q) ** size
    expected = {
        "boole": (boole, 1),
        "individual": (0, 1 - q),
        "pairwise": (0, (1 - q) ** 2),
        "boole_bonferroni": (boole, boole + 10 * q**2),
        "moments": (boole + 4 * q**2, boole + 10 * q**2),
        "matching": (boole + 2 * q**2, 1),
        "hunter_convex": (1 - 4 * (2 * q - q**2), 1),
        **dict.fromkeys(("product", "slepian", "setwise"), (truth, truth)),
        **dict.fromkeys(
            ("kwerel", "worsley", "hunter", "hunter_best_tree", "disjoint_products"),
            (boole + 4 * q**2, 1),
        ),
    }
    assert bounds.keys() == expected.keys()
    for name, ends in expected.items():
        assert bounds[name] == pytest.approx(ends, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_moment_bounds_solve_33(order):
    size, held = 6, 0.8
    table = special.comb(np.arange(size + 1), np.arange(order + 1)[:, None])
    moments = special.comb(size, np.arange(order + 1)) * held ** np.arange(order + 1)
    ends = [
        s * optimize.linprog(s * np.eye(size + 1)[-1], A_eq=table, b_eq=moments).fun
        for s in (1, -1)
    ]
    xi = cc.Normal(np.zeros(size), std=1)
    found = cc.probability_bounds(xi, stats.norm.ppf(held), order=order)["moments"]
    assert found == pytest.approx(ends, abs=1e-7)


def test_sampled_moments_still_enclose_and_tighten():
    oracle, upper = autoregressive(5, 0.7), np.linspace(0.8, 1.5, 5)
    third, fifth = (
        cc.probability_bounds(cc.Normal(0, oracle.corr), upper, order=k)["moments"] for k in (3, 5)
    )
    assert third[0] < fifth[0] <= 1 - oracle.risk(upper)[0] <= fifth[1] < third[1]


def test_other_laws_get_the_bounds_that_hold_for_them():
    corr, laws = autoregressive(3, 0.6).corr, [stats.gamma(2)] * 3
    t = cc.probability_bounds(cc.StudentT(0, corr, 4), 2)
    truth = stats.multivariate_t.cdf(
        np.full(3, 2.0), shape=corr, df=4, random_state=0, maxpts=10**5
    )
    assert all(low <= truth <= high for low, high in t.values())
    assert "hunter" in t
    assert "product" not in t
    assert set(cc.probability_bounds(cc.Marginals(laws), 5)) == {"boole", "individual"}
    copula = cc.probability_bounds(cc.GaussianCopula(laws, corr), 5)
    normal = cc.probability_bounds(cc.Normal(0, corr), stats.norm.ppf(laws[0].cdf(5)))
    np.testing.assert_allclose(list(copula.values()), list(normal.values()))


@pytest.mark.parametrize(("upper", "value"), [(np.inf, 1), ([0, -np.inf], 0), ([0, np.inf], 0.5)])
def test_degenerate_events(upper, value):
    for low, high in cc.probability_bounds(cc.Normal(0, np.eye(2)), upper).values():
        assert low <= value <= high
        assert min(value - low, high - value) < 1e-9


@pytest.mark.parametrize("size", [2, 9, 70])
def test_trees_and_matchings(size):
    weights = np.random.default_rng(size).normal(size=(size, size)).round(1)
    weights += weights.T
    complete = nx.Graph((i, j, {"weight": weights[i, j]}) for i in range(size) for j in range(i))
    tree = graphs.heaviest_tree(weights)
    assert nx.is_tree(nx.Graph(tree.tolist()))
    assert weights[*tree.T].sum() == pytest.approx(
        nx.maximum_spanning_tree(complete).size("weight")
    )
    assert len(np.unique(graphs.heaviest_matching(weights))) == size - size % 2


@pytest.mark.sweep(5)
@pytest.mark.parametrize("side", ["inner", "outer"])
@pytest.mark.parametrize("seed", range(5))
def test_the_integer_programs_agree_with_connected_components(seed, side):
    rng = np.random.default_rng(seed)
    conflicts = np.triu(rng.random((8, 8)) < 0.15, 1)
    corr = np.where(conflicts | conflicts.T, -0.1, 0.1) * (1 if side == "inner" else -1)
    np.fill_diagonal(corr, 1)
    finest = cc.partitions.connected_components(corr, side)
    assert finest == sorted(map(sorted, nx.connected_components(nx.from_numpy_array(conflicts))))
    for options in ({"break_symmetry": False}, {}, {"precedence": True}):
        assert cc.partitions.max_cardinality(corr, side, **options) == finest
    balanced = cc.partitions.min_largest_block(corr, side)
    assert max(map(len, balanced)) == max(map(len, finest))
    assert all(any(set(part) <= set(block) for block in balanced) for part in finest)

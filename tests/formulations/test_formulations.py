"""Each formulation against its printed formula, and against the others."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from models import LOCAL, NAMES, OUTER, covering, random_correlation
from oracles import OneFactor, autoregressive, equicorrelated
from scipy import optimize, special, stats

import chancecvx as cc
from chancecvx.formulations import Hunter, Moments, Setwise, Slepian

CHAIN = autoregressive(5, 0.7)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


def both_hold(z, corr, i, j):
    """Sheppard's formula."""
    top = np.arcsin(corr[i, j])
    angle = top * (NODES + 1) / 2
    exponent = (z[i] ** 2 + z[j] ** 2 - 2 * z[i] * z[j] * np.sin(angle)) / (2 * np.cos(angle) ** 2)
    return special.ndtr(z[i]) * special.ndtr(z[j]) + top / (4 * np.pi) * WEIGHTS @ np.exp(-exponent)


def printed_risks(name, z, corr):
    """The left sides that must be at most 1 - p. The rows form a chain, which is their tree."""
    size, tails = len(z), special.ndtr(-z)
    fails = {pair: 1 - both_hold(z, corr, *pair) for pair in combinations(range(size), 2)}
    overlap = {(i, j): tails[i] + tails[j] - risk for (i, j), risk in fails.items()}
    chain, s1, s2 = [(i, i + 1) for i in range(size - 1)], tails.sum(), sum(overlap.values())
    k = np.arange(1, size)
    return {
        "individual": tails,
        "bonferroni": size * tails,
        "boole": s1,
        "product": 1 - np.prod(1 - tails),
        "kwerel": s1 - 2 * s2 / size,
        "hunter": s1 - sum(overlap[pair] for pair in chain),
        "hunter_convex": sum(fails[pair] for pair in chain),
        "pairwise": np.array(list(fails.values())),
        "moments": 2 * s1 / (k + 1) - 2 * s2 / (k * (k + 1)),
    }[{"boole_lifted": "boole", "worsley": "hunter", "disjoint_products": "hunter"}.get(name, name)]


def by_slsqp(cost, slack, start, **options):
    constraint = {"type": "ineq", "fun": slack}
    found = optimize.minimize(
        lambda v: cost @ v, start, jac=lambda _: cost, constraints=constraint, tol=1e-12, **options
    )
    assert np.min(slack(found.x)) > -1e-8
    return found.fun


@pytest.mark.sweep(5)
@pytest.mark.parametrize("name", sorted(set(NAMES) - {"exact", "slepian", "setwise", "matching"}))
@pytest.mark.parametrize("decisions", [5, 2])
def test_agrees_with_slsqp_on_the_printed_formula(name, decisions):
    T = np.eye(5) if decisions == 5 else np.array([[1, 0], [1, 0.4], [0.6, 0.5], [0.4, 1], [0, 1]])
    cost, x = np.linspace(1, 2, decisions), cp.Variable(decisions)
    problem = cp.Problem(cp.Minimize(cost @ x), [cc.prob(cc.Normal(0, CHAIN.corr) <= T @ x) >= 0.9])
    result = cc.solve(problem, name)

    def slack(v):
        return 1 - printed_risks(name, T @ v, CHAIN.corr) / 0.1

    assert result.value == pytest.approx(by_slsqp(cost, slack, np.full(decisions, 2.2)), rel=1e-6)
    assert np.min(slack(x.value)) >= 0
    assert result.side == ("outer" if name in OUTER else "inner")
    assert result.convex == (name not in LOCAL)


def test_setwise_and_matching_agree_with_slsqp():
    corr, cost = autoregressive(4, 0.7).corr, np.array([1, 2, 1, 3.0])
    problem, _ = covering(corr, 0.9, cost)

    def halves(z):
        return np.array([both_hold(z, corr, 0, 1), both_hold(z, corr, 2, 3)])

    setwise = by_slsqp(cost, lambda z: 10 * (halves(z).prod() - 0.9), np.full(4, 2.0))
    matching = by_slsqp(cost, lambda z: 10 * (halves(z).sum() - 1.9), np.full(4, 2.0))
    assert cc.solve(problem, Setwise([[0, 1], [2, 3]])).value == pytest.approx(setwise, rel=1e-6)
    assert cc.solve(problem, "matching").value == pytest.approx(matching, rel=1e-6)


def test_bi3_as_printed_is_pairwise():
    size, cost = 5, np.linspace(1, 2, 5)
    counts, pairs = np.arange(size + 1), list(combinations(range(size), 2))

    def slack(variables):
        z, v = variables[:size], variables[size:]
        singles, doubles = special.ndtr(z), np.array([both_hold(z, CHAIN.corr, *p) for p in pairs])
        moments = [singles.sum() - counts @ v, doubles.sum() - special.comb(counts, 2) @ v]
        return np.r_[
            moments, singles - 0.9, doubles - 0.9, v, v[-1] - 0.9, v.sum() - 1, 1 - v.sum()
        ]

    start = np.r_[np.full(size, 2.0), 0.1, np.zeros(size - 1), 0.9]
    printed = by_slsqp(np.r_[cost, np.zeros(size + 1)], slack, start)
    assert cc.solve(covering(CHAIN.corr, 0.9, cost)[0], "BI3").value == pytest.approx(
        printed, rel=1e-6
    )


@pytest.mark.sweep(4)
@pytest.mark.parametrize("name", NAMES)
def test_feasible_infeasible_and_unbounded(name):
    problem, z = covering(CHAIN.corr, 0.9)
    result = cc.solve(problem, name)
    assert result.status == problem.status == cp.OPTIMAL
    assert result.feasible == (CHAIN.risk(z.value)[0] <= 0.1) == (name not in OUTER)

    problem, z = covering(CHAIN.corr, 0.9, constraints=lambda z: [z[0] <= 1])
    result = cc.solve(problem, name)
    assert (result.status, result.value, problem.value, z.value) == (
        cp.INFEASIBLE,
        np.inf,
        np.inf,
        None,
    )
    assert (result.lower_bound == np.inf) == (result.side != "inner" and result.convex)
    assert ("says nothing of the true problem" in result.message) == (result.side == "inner")

    result = cc.solve(covering(CHAIN.corr, 0.9, np.array([1, 1, 1, 1, -1]))[0], name)
    assert (result.status, result.value) == (cp.UNBOUNDED, -np.inf)
    assert (result.upper_bound == -np.inf) == (name not in OUTER)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_order_of_the_formulations(seed):
    rng = np.random.default_rng(seed)
    size, level = int(rng.integers(3, 8)), rng.choice([0.85, 0.95, 0.999])
    corr = random_correlation(rng, size, positive=seed % 2 == 0)
    problem, _ = covering(corr, level, rng.uniform(0.5, 2, size))
    results = cc.compare(problem, progress=False)
    value = {name: result.value for name, result in results.items()}
    exact, noise = results["exact"], 1e-6 * value["boole"]

    for name, result in results.items():
        (check,) = results.verified[name]
        if result.side == "inner":
            assert result.value >= exact.lower_bound
            assert check.value + check.error >= level
        elif result.side == "outer":
            assert result.value <= exact.upper_bound
    assert value["boole"] == pytest.approx(value["boole_lifted"], abs=noise)
    assert value["boole"] <= value["bonferroni"] + noise
    assert value["worsley"] == pytest.approx(value["disjoint_products"], abs=noise)
    assert value["individual"] <= value["pairwise"]
    assert ("product" in value) or seed % 2
    for name in value.keys() & {"matching", "hunter", "worsley", "kwerel", "product"}:
        assert value[name] <= value["boole"] + noise or results[name].side == "outer"
    best_tree = cc.solve(problem, Hunter(tree="probability")).value
    assert exact.lower_bound <= best_tree <= value["boole"] + noise


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", range(4))
def test_merging_blocks_never_loosens_setwise(seed):
    problem, _ = covering(random_correlation(np.random.default_rng(seed), 6, positive=True), 0.9)
    nested = [[[k] for k in range(6)], [[0, 1], [2], [3, 4], [5]], [[0, 1, 2], [3, 4, 5]]]
    values = [cc.solve(problem, Setwise(blocks)).value for blocks in nested]
    assert values[0] == pytest.approx(cc.solve(problem, "product").value, rel=1e-6)
    assert values[0] > values[1] > values[2] > cc.solve(problem).lower_bound


def test_setwise_with_a_sampled_block_and_on_the_outer_side():
    oracle = autoregressive(8, 0.8)
    problem, z = covering(oracle.corr, 0.9)
    cc.solve(problem, Setwise([range(6), [6, 7]]))
    first, second = (
        autoregressive(6, 0.8).risk(z.value[:6]),
        autoregressive(2, 0.8).risk(z.value[6:]),
    )
    assert 0.99 <= (1 - (1 - first[0]) * (1 - second[0])) / 0.1 <= 1

    opposed = OneFactor(np.array([0.8, 0.7, -0.6, -0.9]))
    result = cc.solve(covering(opposed.corr, 0.9)[0], Setwise(side="outer"))
    assert (result.side, result.details["blocks"]) == ("outer", [[0, 1], [2, 3]])
    assert result.lower_bound <= cc.solve(covering(opposed.corr, 0.9)[0]).value


@pytest.mark.parametrize(("rho", "side"), [(0.3, "inner"), (0, "exact"), (-0.3, "outer")])
def test_side_of_the_product(rho, side):
    result = cc.solve(covering(np.eye(3) * (1 - rho) + rho, 0.9)[0], "S2")
    assert result.side == side
    assert result.value == pytest.approx(3 * stats.norm.ppf(0.9 ** (1 / 3)), rel=1e-6)


@pytest.mark.parametrize(("rho", "side"), [(0.2, "inner"), (0.8, "outer")])
def test_slepian_with_a_given_matrix(rho, side):
    comparison = equicorrelated(5, rho)
    problem, z = covering(CHAIN.corr, 0.9)
    assert cc.solve(problem, Slepian(corr=comparison.corr)).side == side
    assert comparison.risk(z.value)[0] == pytest.approx(0.1, rel=1e-5)
    assert (CHAIN.risk(z.value)[0] < 0.1) == (side == "inner")


def test_default_slepian_beats_the_product_and_is_exact_for_one_factor():
    problem, z = covering(CHAIN.corr, 0.9)
    assert cc.solve(problem, "product").value > cc.solve(problem, "slepian").value
    assert CHAIN.risk(z.value)[0] < 0.1
    assert cc.solve(covering(equicorrelated(6, 0.5).corr, 0.9)[0], "slepian").side == "exact"
    banded = np.eye(6) + 0.4 * (np.eye(6, k=1) + np.eye(6, k=-1))
    assert cc.solve(covering(banded, 0.9)[0], "slepian").side == "inner"


@pytest.mark.parametrize(
    "formulation", ["product", "slepian", Slepian(np.eye(4)), Setwise([[0], [1], [2], [3]])]
)
def test_a_failed_assumption_names_the_pair_and_the_alternatives(formulation):
    with pytest.raises(
        cc.ModelError, match=r"rows 0 and 1 have correlation -0\.8.*These do:.*boole"
    ):
        cc.solve(cc.examples.stabil_rows().problem, formulation)


@pytest.mark.parametrize(
    ("name", "level"), [("boole", 0.4), ("hunter_convex", 0.8), ("matching", 0.8)]
)
def test_below_a_theorems_level_it_is_local_and_says_so(name, level):
    problem, z = covering(CHAIN.corr, level)
    result = cc.solve(problem, name)
    assert (result.status, result.convex) == (cp.OPTIMAL, False)
    assert "Solved locally" in result.message
    assert CHAIN.risk(z.value)[0] <= 1 - level


@pytest.mark.parametrize("name", ["hunter", "worsley", "kwerel", "disjoint_products", "exact"])
def test_finds_a_point_where_boole_has_none(name):
    oracle = equicorrelated(4, 0.95)
    problem, z = covering(oracle.corr, 0.9, constraints=lambda z: [z <= 1.75])
    assert cc.solve(problem, "boole").status == cp.INFEASIBLE
    assert cc.solve(problem, name).status == cp.OPTIMAL
    assert oracle.risk(z.value)[0] <= 0.1


@pytest.mark.sweep(5)
@pytest.mark.parametrize(
    "name", sorted(set(NAMES) - {"individual", "bonferroni", "boole", "boole_lifted", "product"})
)
def test_rows_that_move_as_one_count_once(name):
    plain, z = covering(CHAIN.corr, 0.9)
    xi = cc.Normal(0, CHAIN.corr)
    doubled = cp.Problem(plain.objective, [cc.prob(xi <= z, 3 * xi <= 3 * z, xi <= z + 1) >= 0.9])
    assert cc.solve(doubled, name).value == pytest.approx(cc.solve(plain, name).value, rel=1e-6)


def test_reported_shares_and_products():
    problem, z = covering(CHAIN.corr, 0.9, np.linspace(1, 3, 5))
    shares = cc.solve(problem, "BO2").details["shares"]
    np.testing.assert_allclose(shares, stats.norm.sf(z.value) / 0.1)
    assert shares.sum() == pytest.approx(1)
    q = cc.solve(problem, "disjoint_products").details["q"]
    expected = [
        special.ndtr(z.value[i + 1]) - both_hold(z.value, CHAIN.corr, i, i + 1) for i in range(4)
    ]
    np.testing.assert_allclose(q, expected, atol=1e-10)


@pytest.mark.parametrize("formulation", [Moments(), Moments(3), Moments(alpha=1), "BI2"])
def test_moments_reports_a_law_with_the_points_moments(formulation):
    problem, z = covering(CHAIN.corr, 0.9)
    result = cc.solve(problem, formulation)
    v, counts = result.details["v"], np.arange(6)
    doubles = sum(both_hold(z.value, CHAIN.corr, *pair) for pair in combinations(range(5), 2))
    moments = [v.sum(), counts @ v, special.comb(counts, 2) @ v, v[-1]]
    np.testing.assert_allclose(moments, [1, special.ndtr(z.value).sum(), doubles, 0.9], atol=1e-6)
    assert v.min() >= 0
    assert (result.lower_bound, result.upper_bound) == (-np.inf, np.inf)


def test_third_moments_of_three_rows_are_exact_and_a_reward_buys_reliability():
    problem, z = covering(autoregressive(3, 0.7).corr, 0.9)
    assert cc.solve(problem, Moments(order=3)).value == pytest.approx(
        cc.solve(problem).value, rel=1e-6
    )
    result = cc.solve(problem, Moments(alpha=100, reward=True))
    assert result.details["v"][-1] > 0.95
    assert result.value == pytest.approx(z.value.sum())

"""Student t, copulas and unknown dependence."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import autoregressive, equicorrelated
from scipy import optimize, stats

import chancecvx as cc

COST = np.linspace(1, 2, 4)
SKEWED = [stats.gamma(2), stats.lognorm(0.6, scale=3), stats.weibull_min(1.5), stats.expon(1, 2)]


def cover(xi, level=0.9):
    x = cp.Variable(xi.size)
    return cp.Problem(cp.Minimize(COST[: xi.size] @ x), [cc.prob(xi <= x) >= level]), x


def cheapest(risk, start, allowed=0.1, cost=COST):
    constraint = {"type": "ineq", "fun": lambda x: 1 - risk(x) / allowed}
    return optimize.minimize(
        lambda x: cost[: len(x)] @ x, start, constraints=constraint, tol=1e-11
    ).fun


def tails(laws, x):
    return np.array([law.sf(limit) for law, limit in zip(laws, x, strict=True)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "df", "level"), [(2, 3, 0.9), (2, 8, 0.2), (4, 3, 0.99), (4, 15, 0.8)]
)
def test_student_t(size, df, level):
    oracle = equicorrelated(size, 0.5)
    logs = np.linspace(-10, 2, 95)
    weights = stats.chi.pdf(np.exp(logs), df, scale=df**-0.5) * np.exp(logs) * (logs[1] - logs[0])

    def risk(x):
        return weights @ [oracle.risk(x * scale)[0] for scale in np.exp(logs)]

    problem, x = cover(cc.StudentT(0, oracle.corr, df), level)
    result = cc.solve(problem)
    assert (result.status, result.convex) == (cp.OPTIMAL, True)
    assert 0.99 <= risk(x.value) / (1 - level) <= 1
    assert result.lower_bound <= cheapest(risk, x.value, 1 - level) <= result.upper_bound
    assert result.gap < 0.01


@pytest.mark.slow
def test_student_t_bounds():
    problem, _ = cover(cc.StudentT(0, autoregressive(4, 0.7).corr, 4))
    found = cc.compare(problem, progress=False)
    assert set(found.skipped) == {"product", "slepian", "setwise"}
    boole = cheapest(lambda x: stats.t.sf(x, 4).sum(), np.full(4, 3.0))
    assert found["boole"].value == pytest.approx(boole, rel=1e-6)
    order = [
        "individual",
        "pairwise",
        "moments",
        "exact",
        "hunter",
        "matching",
        "boole",
        "bonferroni",
    ]
    assert np.all(np.diff([found[name].value for name in order]) > 0)
    assert not found["matching"].convex


def test_a_t_vector_beside_a_normal_one():
    x = cp.Variable(2)
    event = cc.prob(cc.StudentT(0, 1, 3) <= x[0], cc.Normal(0, 1) <= x[1])
    result = cc.solve(cp.Problem(cp.Minimize(COST[:2] @ x), [event >= 0.9]))
    expected = cheapest(lambda x: 1 - stats.t.cdf(x[0], 3) * stats.norm.cdf(x[1]), [2.5, 2])
    assert result.value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("level", [0.2, 0.9, 0.9999])
def test_independent(level):
    result = cc.solve(cover(cc.Independent(SKEWED), level)[0])
    start = [law.ppf(level**0.25) for law in SKEWED]
    best = cheapest(lambda x: 1 - np.prod(1 - tails(SKEWED, x)), start, 1 - level)
    assert (result.convex, result.value) == (True, pytest.approx(best, rel=1e-6))
    assert result.lower_bound <= best


@pytest.mark.sweep(1)
@pytest.mark.parametrize("oracle", [equicorrelated(4, 0.6), autoregressive(4, -0.7)])
def test_gaussian_copula(oracle):
    def risk(x):
        return oracle.risk(stats.norm.isf(tails(SKEWED, x)))[0]

    problem, x = cover(cc.GaussianCopula(SKEWED, oracle.corr))
    result = cc.solve(problem)
    assert result.convex
    assert 0.099 <= risk(x.value) <= 0.1
    assert result.lower_bound <= cheapest(risk, x.value) <= result.upper_bound
    assert cc.verify(problem)[0].value == pytest.approx(1 - risk(x.value), abs=3e-4)


def test_lower_limits_in_a_copula_are_solved_locally():
    """A lognormal's score is concave in an upper limit and convex in a lower one."""
    oracle, law, x = equicorrelated(4, 0.5), stats.lognorm(0.5), cp.Variable(4)
    xi = cc.GaussianCopula([law] * 4, oracle.corr)
    result = cc.solve(cp.Problem(cp.Maximize(cp.sum(x)), [cc.prob(xi >= x) >= 0.9]))
    assert (result.status, result.convex, result.upper_bound) == (cp.OPTIMAL, False, np.inf)
    assert oracle.risk(-np.log(x.value) / 0.5)[0] == pytest.approx(0.1, rel=1e-5)


def test_shortest_interval_of_a_gamma():
    low, high, xi = cp.Variable(), cp.Variable(), cc.Independent(stats.gamma(3))
    result = cc.solve(cp.Problem(cp.Minimize(high - low), [cc.prob(low <= xi, xi <= high) >= 0.9]))
    assert result.convex
    assert np.diff(stats.gamma.cdf([low.value, high.value], 3)) == pytest.approx(0.9, abs=1e-6)
    assert stats.gamma.pdf(low.value, 3) == pytest.approx(stats.gamma.pdf(high.value, 3), rel=1e-3)


def test_uniform_rows_go_to_the_end_of_their_support():
    problem, x = cover(cc.Independent([stats.uniform()] * 3))
    assert cc.solve(problem, "boole").status == cp.OPTIMAL
    np.testing.assert_allclose(x.value, [1, 1, 0.9], atol=1e-5)


def test_unknown_dependence_gets_booles_family():
    problem, x = cover(cc.Marginals(SKEWED))
    result = cc.solve(problem)
    assert (result.formulation, result.feasible) == ("boole", True)
    assert result.value == pytest.approx(
        cheapest(lambda x: tails(SKEWED, x).sum(), x.value + 1), rel=1e-6
    )
    assert problem.constraints[0].event.value == pytest.approx(0.9, abs=1e-6)
    applying = {name for name, one in cc.explain(problem).items() if one.applies}
    assert applying == {"individual", "bonferroni", "boole", "boole_lifted"}


def test_a_beta_cdf_is_concave_from_its_mode():
    """Dirichlet(6, 2, 2) has a Beta(6, 4) marginal, whose mode is 5 / 8."""
    threshold = stats.beta.cdf(5 / 8, 6, 4)
    xi = cc.Marginals([stats.beta(6, 4), stats.beta(2, 8)])
    verdicts = [
        cc.explain(cover(xi, threshold + step)[0])["boole"].convex for step in (-0.01, 0.01)
    ]
    assert verdicts == [False, True]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_second_mode_is_noticed():
    edges = np.linspace(0, 10, 11)
    bumpy = stats.rv_histogram(([50, 20, 10, 8, 5, 3, 1, 0, 2, 1], edges), density=False)
    problem, x = cover(cc.Independent([bumpy, bumpy]))
    result = cc.solve(problem)
    assert (result.convex, result.lower_bound) == (False, -np.inf)
    assert bumpy.cdf(x.value).prod() >= 0.9


def test_normal_marginals_may_be_added():
    xi = cc.Independent([stats.norm(1, 3), stats.norm(2, 4), stats.expon()])
    assert cc.prob(xi[0] + xi[1] <= 8, xi[2] <= 1).value == pytest.approx(
        stats.norm.cdf(1) * (1 - 1 / np.e)
    )


def test_opposed_components_are_not_one_interval():
    """The cheap corner (1, 0.5 ** 0.2) is feasible, and the symmetric point is only stationary."""
    x, xi = cp.Variable(2), cc.GaussianCopula([stats.powerlaw(5)] * 2, [[1, -1], [-1, 1]])
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(xi <= x) >= 0.5]))
    assert not result.convex
    assert result.lower_bound <= 1 + 0.5**0.2


@pytest.mark.sweep(1)
@pytest.mark.parametrize("order", [1, -1])
def test_a_t_row_and_a_normal_pair_in_either_order(order):
    x = cp.Variable(3)
    rows = [cc.Normal(0, [[1, 0.5], [0.5, 1]]) <= x[:2], cc.StudentT(0, 1, 3) <= x[2]]
    result = cc.solve(cp.Problem(cp.Minimize(COST[:3] @ x), [cc.prob(rows[::order]) >= 0.9]))

    def risk(x):
        return 1 - (1 - equicorrelated(2, 0.5).risk(x[:2])[0]) * stats.t.cdf(x[2], 3)

    assert result.lower_bound <= cheapest(risk, x.value) <= result.lower_bound * (1 + 1e-5)


def test_the_bound_is_tight_at_the_end_of_a_support():
    low, high, xi = cp.Variable(3), cp.Variable(3), cc.Independent([stats.expon()] * 3)
    problem = cp.Problem(cp.Minimize(cp.sum(high - low)), [cc.prob(low <= xi, xi <= high) >= 0.9])
    best = 3 * stats.expon.ppf(0.9 ** (1 / 3))
    assert best * (1 - 1e-5) <= cc.solve(problem).lower_bound <= best

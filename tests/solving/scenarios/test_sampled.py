"""Laws that can only be sampled, against their closed forms."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc


def cheapest(cost, *constraints, **options):
    return cc.solve(cp.Problem(cp.Minimize(cost), list(constraints)), **options)


def test_a_sum_of_gammas():
    spare, demands = cp.Variable(), cc.Independent([stats.gamma(4, scale=0.35)] * 2)
    problem = cp.Problem(cp.Minimize(spare), [cc.prob(cp.sum(demands) <= 2.8 + spare) >= 0.95])
    result, total = cc.solve(problem), stats.gamma(8, scale=0.35)
    assert (result.formulation, result.side, result.confidence) == ("calibrated", "inner", 0.999)
    assert 1.801840 <= result.value <= 1.005 * 1.801840
    held = total.cdf(2.8 + result.value)
    for estimate in (result.probabilities[0], cc.verify(problem)[0]):
        assert abs(estimate.value - held) <= estimate.error
    assert result.details["unused_risk"] == pytest.approx(1 - (1 - held) / 0.05, abs=0.01)
    assert "of the risk went unused" in result.message


@pytest.mark.slow
def test_the_norm_problem():
    """From Hong, Yang and Zhang (2011). Each row is a weighted sum of chi-squares."""
    x, xi = cp.Variable(20, nonneg=True), cc.Normal(np.zeros((10, 20)), std=1)
    problem = cp.Problem(
        cp.Maximize(cp.sum(x)), [cc.prob(cp.square(xi) @ cp.square(x) <= 100) >= 0.95]
    )
    right = 20 * np.sqrt(100 / stats.chi2(20).ppf(0.95**0.1))
    assert right == pytest.approx(31.65529)
    assert 0.995 * right <= cc.solve(problem).value <= right
    # Imhof's inversion of the characteristic function.
    u, weights = np.linspace(1e-9, 3, 200_001)[:, None], x.value**2
    angle = np.arctan(weights * u).sum(axis=1) / 2 - 50 * u[:, 0]
    decay = u[:, 0] * np.prod((1 + (weights * u) ** 2) ** 0.25, axis=1)
    assert (0.5 - np.trapezoid(np.sin(angle) / decay, u[:, 0]) / np.pi) ** 10 >= 0.95


@pytest.mark.slow
def test_a_simulator_of_normal_returns_nearly_reaches_the_cone():
    mean, std, x, floor = (
        np.linspace(1, 1.1, 6),
        np.linspace(0.02, 0.2, 6),
        cp.Variable(6),
        cp.Variable(),
    )
    returns, simplex = cc.Simulated(stats.norm(mean, std)), [cp.sum(x) == 1, x >= 0]
    quantile = mean @ x - stats.norm.ppf(0.9) * cp.norm(cp.multiply(std, x))
    right = cp.Problem(cp.Maximize(quantile), simplex).solve()
    result = cheapest(-floor, cc.prob(returns @ x >= floor) >= 0.9, *simplex)
    assert right - 1e-3 <= -result.value <= quantile.value


@pytest.mark.slow
@pytest.mark.parametrize("joint", [True, False])
def test_simulated_rows_keep_their_level_and_waste_little(joint):
    law, x = stats.lognorm([0.3, 0.6, 1.0]), cp.Variable(3)
    result = cheapest(cp.sum(x), cc.prob(cc.Simulated(law) <= x, joint=joint) >= 0.9)
    held = law.cdf(x.value).prod() if joint else law.cdf(x.value)
    assert np.all((held >= 0.9) & (held <= 0.904))
    known = cheapest(cp.sum(x), cc.prob(cc.Independent(law) <= x, joint=joint) >= 0.9)
    assert result.value <= 1.01 * known.value


@pytest.mark.slow
def test_atoms_and_integers():
    needs, x = stats.poisson([9, 22, 25, 17, 30, 13]), cp.Variable(6, integer=True)
    on_duty = x + x[np.arange(6) - 1]
    result = cheapest(cp.sum(x), x >= 0, cc.prob(cc.Simulated(needs) <= on_duty) >= 0.6)
    assert 78 <= result.value <= 80
    assert needs.cdf(on_duty.value).prod() >= 0.6
    y = cp.Variable()
    result = cheapest(y, cc.prob(cc.Simulated(stats.poisson(9)) <= y) >= 0.9)
    assert result.value == pytest.approx(stats.poisson(9).ppf(0.9))


def test_a_seed_repeats_and_another_does_not():
    x, xi = cp.Variable(), cc.Simulated(lambda rng, n: rng.exponential(size=n))
    first, again, other = (cheapest(x, cc.prob(xi <= x) >= 0.5, seed=s).value for s in (1, 1, 2))
    assert first == again != other


def test_a_law_that_changes_after_the_planning_draws_is_caught():
    """The test must rest on its own draws."""
    drawn, x = [], cp.Variable()

    def draw(rng, n):
        drawn.append(n)
        return rng.normal(sum(drawn) > 30_000, size=n)

    assert cheapest(x, cc.prob(cc.Simulated(draw) <= x) >= 0.9).value >= 1 + stats.norm.ppf(0.9)


def test_memory_does_not_grow_with_the_draws_measured():
    def peak(points):
        tracemalloc.start()
        cc.verify(problem, points=points)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    xi = cc.Simulated(lambda rng, n: rng.random((n, 20)))
    problem = cp.Problem(cp.Minimize(0), [cc.prob(cp.sum(xi) <= 12) >= 0.9])
    assert peak(500_000) < 1.2 * peak(50_000)


@pytest.mark.slow
def test_what_no_plan_can_meet_is_not_called_safe():
    x, xi = cp.Variable(), cc.Simulated(stats.expon())
    result = cheapest(x, cc.prob(xi <= x) >= 0.9, x <= 2.29)
    assert (result.status, result.feasible) == (cp.INFEASIBLE_INACCURATE, False)
    assert cheapest(x, cc.prob(xi <= x) >= 0.9, x <= 2.33).feasible
    with pytest.raises(cc.ModelError, match="sampling shows risks down to"):
        cheapest(x, cc.prob(xi <= x) >= 1 - 1e-9)


def test_explain_says_when_theorem_one_applies():
    x, t = cp.Variable(2), cp.Variable()

    def assessed(row):
        return cc.explain(cp.Problem(cp.Minimize(t), [cc.prob(row <= t) >= 0.9]))["calibrated"]

    gammas, lognormals = (cc.Independent([law] * 2) for law in (stats.gamma(2), stats.lognorm(1)))
    assert assessed(cp.norm(gammas - x)).convex
    assert "Theorem 1" in assessed(cp.norm(gammas - x)).reason
    assert not assessed(cp.norm(lognormals - x)).convex
    assert not assessed(gammas @ x).convex


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", range(3))
def test_histograms_under_a_copula_do_not_stall(seed):
    rng, x, prices = np.random.default_rng(seed), cp.Variable(2), np.array([1, 3])
    laws = [stats.rv_histogram(np.histogram(rng.gamma(5, 2, 300), 30), density=False) for _ in "ab"]
    corr = [[1, 0.5], [0.5, 1]]
    result = cheapest(prices @ x, cc.prob(cc.GaussianCopula(laws, corr) <= x) >= 0.9)
    assert result.status == cp.OPTIMAL

    def held(point):
        scores = [
            stats.norm.ppf(law.cdf(at)).clip(-9, 9) for law, at in zip(laws, point, strict=True)
        ]
        return stats.multivariate_normal(cov=corr).cdf(scores)

    assert held(x.value) == pytest.approx(0.9, abs=1e-6)
    # No point nearby at the same cost has room to spare.
    assert max(held(x.value + step * np.array([3, -1])) for step in (-0.003, 0.003)) < 0.9 + 1e-6

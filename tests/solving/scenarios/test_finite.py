"""Finite laws, against published answers, enumeration and plain CVXPY."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from finite_models import faults
from scipy import stats

import chancecvx as cc
from chancecvx.solving.scenarios import subproblems

NEEDS = np.array([9, 22, 25, 17, 30, 13])


def cheapest(cost, *constraints, formulation="auto", **options):
    return cc.solve(cp.Problem(cp.Minimize(cost), list(constraints)), formulation, **options)


def covering(count, rows, level=0.9, seed=0):
    rng = np.random.default_rng(seed)
    table, x = rng.lognormal(0, 0.5, (count, rows)), cp.Variable(rows)
    cost = cp.Minimize(rng.uniform(1, 2, rows) @ x)
    return cp.Problem(cost, [cc.prob(cc.Discrete(table) <= x) >= level]), x, table


def packing(count, size=6, seed=0):
    rng = np.random.default_rng(seed)
    table, x = rng.lognormal(0, 0.5, (count, size)), cp.Variable(size, bounds=[0, 1])
    value = cp.Maximize(rng.uniform(1, 2, size) @ x)
    return cp.Problem(value, [cc.prob(cc.Discrete(table) @ x <= size / 2) >= 0.9]), x, table


def by_big_m(problem, violations, big_m):
    fail = cp.Variable((violations.shape[0], 1), boolean=True)
    rows = [violations <= big_m * fail, cp.sum(fail) <= violations.shape[0] // 10]
    return cp.Problem(problem.objective, rows).solve(cp.HIGHS, mip_rel_gap=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(28), 100_431, 100_434])
def test_every_formulation_against_enumeration(seed):
    assert list(faults(seed)) == []


def test_a_level_that_is_met_exactly_counts():
    """From mpi-sppy. In floating point, 1 - 0.8 is less than two tenths."""
    x = cp.Variable()
    result = cheapest(x, cc.prob(x >= cc.Discrete(np.arange(10, 101, 10))) >= 0.8)
    assert result.value == pytest.approx(80)
    assert x.value >= 80
    assert (result.side, result.confidence, result.gap) == ("exact", 1, pytest.approx(0, abs=1e-6))
    assert result.probabilities[0].value == pytest.approx(0.8)


def test_a_random_coefficient_on_unbounded_variables():
    x, a = cp.Variable(2, nonneg=True), cc.Discrete([1, 2, 3, 4])
    assert cheapest(cp.sum(x), cc.prob(a * x[0] + x[1] >= 7) >= 0.75).value == pytest.approx(3.5)


@pytest.mark.parametrize("joint, workers", [(False, 67), (True, 78)])
def test_shifts_under_poisson_needs(joint, workers):
    x = cp.Variable(6, integer=True)
    on_duty = x + x[np.arange(6) - 1]
    covered = cc.prob(on_duty >= cc.Independent(stats.poisson(NEEDS)), joint=joint) >= 0.6
    result = cheapest(cp.sum(x), x >= 0, covered)
    each = stats.poisson(NEEDS).cdf(on_duty.value)
    assert (result.status, result.value, result.confidence) == (cp.OPTIMAL, workers, 1)
    assert result.probabilities[0].value == pytest.approx(each.prod() if joint else each)


@pytest.mark.parametrize("kind, name", [(cc.Independent, "product"), (cc.Marginals, "boole")])
def test_scipys_discrete_laws_against_a_grid(kind, name):
    listed = stats.rv_discrete(values=([0.5, 2, 2.5, 7], [0.5, 0.3, 0.16, 0.04]))
    laws = [stats.nbinom(2, 0.4), listed(), stats.binom(9, 0.3, loc=-2)]
    prices, x = np.array([1, 0.7, 2]), cp.Variable(3)
    points = np.array(list(product(range(25), listed.xk, range(-2, 8))))
    cdfs = np.array([law.cdf(column) for law, column in zip(laws, points.T, strict=True)])
    held = cdfs.prod(axis=0) if name == "product" else 1 - (1 - cdfs).sum(axis=0)
    for formulation in ("auto", name):
        result = cheapest(prices @ x, cc.prob(kind(laws) <= x) >= 0.85, formulation=formulation)
        assert result.value == pytest.approx((points @ prices)[held >= 0.85].min())
        assert result.confidence == 1


def test_independent_tables_combine():
    first, second, x = [0, 1, 5], [0, 2], cp.Variable()
    total = (
        cc.Discrete(first, [0.5, 0.4, 0.1])
        + cc.Discrete(second)
        + cc.Independent(stats.bernoulli(0.5))
    )
    # Above 4 takes the first's 5, and above 3 also 1 + 2 + 1.
    for level, right in [(0.8, 3), (0.81, 4), (0.9, 4), (0.91, 5)]:
        assert cheapest(x, cc.prob(total <= x) >= level).value == pytest.approx(right)


@pytest.mark.slow
def test_the_integer_programs_agree_with_a_plain_big_m():
    problem, x, table = covering(60, 5)
    assert cc.solve(problem).value == pytest.approx(by_big_m(problem, table - x[None], 10))
    problem, x, table = packing(50)
    right = by_big_m(problem, (table @ x - 3)[:, None], table.sum(axis=1).max())
    result = cc.solve(problem)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((right, right), rel=1e-5)


def test_cvar_and_scenario_are_the_plain_programs():
    problem, x, table = covering(3000, 4)
    worst = cp.max(table - x[None], axis=1)
    for name, plain in [("cvar", cp.cvar(worst, 0.9) <= 0), ("scenario", worst <= 0)]:
        right = cp.Problem(problem.objective, [plain]).solve(cp.CLARABEL)
        assert cc.solve(problem, name).value == pytest.approx(right, rel=1e-6)
        assert cc.convexify(problem, name).solve(cp.CLARABEL) == pytest.approx(right, rel=1e-6)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", range(3))
def test_trimming_lies_between_cvar_and_the_optimum_and_bounds_it(seed):
    problem, x, table = covering(300, 6, seed=seed)
    cvar, exact, trimmed = (cc.solve(problem, name) for name in ("cvar", "exact", "trimmed_cvar"))
    assert np.mean(np.all(table <= x.value, axis=1)) >= 0.9
    assert exact.value * (1 - 1e-6) <= trimmed.value <= 1.02 * exact.value < cvar.value
    individual = cc.solve(problem, "individual").value
    assert (individual + exact.value) / 2 < trimmed.lower_bound <= exact.value * (1 + 1e-6)


@pytest.mark.slow
def test_out_of_reach_auto_gives_a_safe_plan_and_a_bound():
    problem, x, table = covering(20_000, 5)
    result = cc.solve(problem)
    assert (result.formulation, result.confidence) == ("trimmed_cvar", 1)
    assert "out of reach" in result.message
    assert np.mean(np.all(table <= x.value, axis=1)) >= 0.9
    assert 0 < result.gap < 0.01


@pytest.mark.slow
def test_a_search_that_gives_up_keeps_the_trimmed_plan(monkeypatch):
    monkeypatch.setattr(subproblems, "BRIEF_NODES", 1)
    problem, x, table = packing(200, 20)
    result = cc.solve(problem)
    assert (result.status, result.confidence) == (cp.USER_LIMIT, 1)
    assert "time_limit" in result.message
    assert np.mean(table @ x.value <= 10) >= 0.9
    assert result.lower_bound == result.value < result.upper_bound < np.inf


@pytest.mark.slow
def test_several_constraints_beside_a_normal_one():
    rng, x = np.random.default_rng(1), cp.Variable(3)
    first, second = rng.uniform(0, 3, (6, 2)), rng.uniform(0, 3, (5, 2))
    normal = cc.prob(cc.Normal(7, std=1) <= cp.sum(x)) >= 0.9
    chances = [
        cc.prob(cc.Discrete(first) <= x[:2]) >= 0.66,
        cc.prob(cc.Discrete(second) <= x[1:]) >= 0.6,
    ]
    cost, floor = np.array([1, 2, 3]) @ x, cp.sum(x) >= 7 + stats.norm.ppf(0.9)
    right = min(
        cp.Problem(cp.Minimize(cost), [floor, x[:2] >= np.max(a, 0), x[1:] >= np.max(b, 0)]).solve()
        for a, b in product(combinations(first, 4), combinations(second, 3))
    )
    result = cheapest(cost, normal, *chances)
    assert (result.status, result.confidence) == (cp.OPTIMAL, 1)
    assert result.value == pytest.approx(right, rel=1e-6)


def test_infeasible_and_unbounded():
    x, xi = cp.Variable(2), cc.Discrete([[1, 0], [0, 1], [2, 2]])
    assert cheapest(0, cc.prob(xi <= x) >= 0.6, cp.sum(x) <= 1.9).status == cp.INFEASIBLE
    assert cheapest(-x[0], cc.prob(xi <= x) >= 0.6).status == cp.UNBOUNDED
    # Only giving up the second and third outcomes frees x[1].
    assert cheapest(-x[1], cc.prob(xi @ x <= 1) >= 0.3, x >= 0).status == cp.UNBOUNDED
    assert cheapest(-x[1], cc.prob(xi @ x <= 1) >= 0.6, x >= 0).value == pytest.approx(-1)


def test_parameters_are_read_at_each_solve():
    x, scale, level = cp.Variable(), cp.Parameter(value=1), cp.Parameter(value=0.5)
    problem = cp.Problem(cp.Minimize(x), [cc.prob(scale * cc.Discrete([1, 2, 3, 4]) <= x) >= level])
    assert cc.solve(problem).value == pytest.approx(2)
    scale.value, level.value = -3, 0.75
    assert cc.solve(problem).value == pytest.approx(-6)


def test_the_highest_probability():
    table, x = np.random.default_rng(2).uniform(size=(9, 2)), cp.Variable(2)
    corners = [(a, b) for a, b in product(*table.T) if a + b <= 1.3]
    right = max(np.mean(np.all(table <= corner, axis=1)) for corner in corners)
    result = cc.maximize_probability(cc.prob(cc.Discrete(table) <= x), [cp.sum(x) <= 1.3])
    assert result.value == pytest.approx(right)
    assert right <= result.upper_bound < right + 1e-3


def test_a_program_past_the_limit_is_refused_before_it_is_built():
    problem = packing(600_000, 2)[0]
    with pytest.raises(cc.ModelError, match=r"600,000 rows.*These do: .*trimmed_cvar"):
        cc.solve(problem, "exact")


@pytest.mark.slow
@pytest.mark.parametrize(
    "delay", [cp.inv_pos, lambda a: cp.power(a / 2, -2) / 2, lambda a: cp.quad_over_lin(1, a)]
)
def test_an_outcome_outside_a_domain_fails(delay):
    """The formulas are small, or negative, where the arrivals outrun the service."""
    rate = cp.Variable()
    quick = cc.prob(delay(rate - cc.Discrete(range(1, 11))) <= 0.5)
    assert cheapest(rate, quick >= 0.9).value == pytest.approx(11)
    rate.value = 3
    assert quick.value == pytest.approx(0.1)


def test_noise_alone_has_no_domain():
    """As for a constant in CVXPY."""
    x = cp.Variable()
    assert cheapest(x, cc.prob(cc.Discrete([-3, -2, 1]) ** 3 <= x) >= 0.6).value == pytest.approx(
        -8
    )


@pytest.mark.slow
@pytest.mark.parametrize("wild", [1e7, 1e12, 9.97e36])
@pytest.mark.parametrize("formulation", ["exact", "trimmed_cvar"])
def test_a_wild_outcome_is_given_up_like_any_other(wild, formulation):
    table, x = np.random.default_rng(0).uniform(1, 2, (30, 3)), cp.Variable(3, nonneg=True)
    table[0, 1] = wild
    xi, tame = cc.Discrete(table), cc.Discrete(table[1:])
    for cost, row in [(cp.sum(x), lambda v: v - x), (-cp.sum(x), lambda v: v @ x - 1)]:
        right = cheapest(cost, cc.prob(row(tame) <= 0) >= 27 / 29).value
        result = cheapest(cost, cc.prob(row(xi) <= 0) >= 0.9, formulation=formulation)
        assert result.status == cp.OPTIMAL
        assert result.lower_bound - 1e-6 <= right <= result.value + 1e-6 < right + 0.02 * abs(right)
        assert np.mean([np.all(row(outcome).value <= 0) for outcome in table]) >= 0.9


@pytest.mark.parametrize("others", [[1e10], [-1e10] * 30])
def test_huge_outcomes_do_not_loosen_the_count_of_the_rest(others):
    table = np.r_[1:10, others]
    assert cc.prob(cc.Discrete(table) <= cp.Variable(value=1)).value == pytest.approx(
        np.mean(table <= 1)
    )


@pytest.mark.slow
def test_a_strict_count_agrees_where_atoms_multiply_decisions():
    outages, x = np.linspace(0.02, 0.1, 6), cp.Variable(6, bounds=[0, 60])
    states = np.array(list(product([0, 1], repeat=6)))
    weights = np.where(states, 1 - outages, outages).prod(axis=1)
    for up in (cc.Discrete(states, weights), cc.Simulated(stats.bernoulli(1 - outages))):
        cheapest(np.linspace(2, 1, 6) @ x, cc.prob(up @ x >= 100) >= 0.95)
        assert weights @ (states @ x.value >= 100) >= 0.95


def test_fifty_rows_of_whole_staff():
    """Each worker goes where it helps most, which is optimal since log F is concave."""
    needs, x = (
        stats.poisson(np.random.default_rng(0).uniform(5, 50, 50)),
        cp.Variable(50, integer=True),
    )
    staff = needs.ppf(0.9)
    while needs.cdf(staff).prod() < 0.9:
        staff[np.argmax(needs.logcdf(staff + 1) - needs.logcdf(staff))] += 1
    result = cheapest(cp.sum(x), cc.prob(cc.Independent(needs) <= x) >= 0.9)
    assert (result.status, result.value) == (cp.OPTIMAL, staff.sum())


def test_a_solver_without_integers_serves_the_continuous_parts():
    problem = covering(40, 3)[0]
    assert cc.solve(problem, solver=cp.CLARABEL).value == pytest.approx(cc.solve(problem).value)


def test_laws_as_people_hold_them():
    x = cp.Variable()
    single = cc.Discrete([0, 100], np.float32([0.9, 0.1]))
    assert cheapest(x, cc.prob(single <= x) >= 0.9).value == pytest.approx(0, abs=1e-6)
    trials = cc.Independent(stats.poisson_binom([0.1, 0.5, 0.8]))
    assert cheapest(x, cc.prob(trials <= x) >= 0.9).value == pytest.approx(2)


@pytest.mark.slow
def test_a_domain_that_binds_may_be_written_as_a_row():
    table, x = np.random.default_rng(0).gamma(2, size=400), cp.Variable()
    xi = cc.Discrete(table)
    result = cheapest(x, cc.prob(cp.power(x - xi, 1.5) <= 50, xi <= x) >= 0.8)
    assert result.value == pytest.approx(np.sort(table)[319])


def test_atoms_that_hide_what_is_unknown():
    """Between 1 and 3 the entropy falls. The matrix is singular or indefinite up to ``xi``."""
    x, xi = cp.Variable(), cc.Discrete([1, 1.5, 2, 2.5, 3])
    assert cheapest(x, cc.prob(cp.entr(xi) <= x) >= 0.8).value == pytest.approx(-1.5 * np.log(1.5))
    x.value = 2.5
    fraction = cp.matrix_frac(np.ones(2), cp.diag(cp.hstack([x - xi, x])))
    assert cc.prob(fraction <= 2).value == pytest.approx(0.4)


@pytest.mark.slow
def test_a_strict_count_agrees_after_branching():
    table, x = np.random.default_rng(0).uniform(1, 3, (25, 2)), cp.Variable(2, nonneg=True)
    cheapest(-cp.sum(x), cc.prob(cp.norm(cp.multiply(cc.Discrete(table), x)) <= 9) >= 0.88)
    assert np.mean(np.linalg.norm(table * x.value, axis=1) <= 9) >= 0.88

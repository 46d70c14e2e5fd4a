"""Knapsacks, bin packing and scheduling with normal weights, against every assignment."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special, stats

import chancecvx as cc
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.progress import LimitReached
from chancecvx.solving.outer_approximation.integer_master import IntegerMaster
from chancecvx.solving.outer_approximation.method import OuterApproximation
from chancecvx.solving.run import run
from chancecvx.solving.statement import Statement

LEVEL = 0.95


def weights(items, seed):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(10, 40, items)
    return mean, mean * rng.uniform(0.05, 0.3, items)


def assignments(places, items):
    chosen = np.array([*itertools.product(range(places), repeat=items)])
    return 1.0 * (chosen[:, None, :] == np.arange(places)[:, None])


def chance_to_fit(placed, mean, std, room, *, joint):
    with np.errstate(divide="ignore"):
        each = special.ndtr((room - placed @ mean) / np.sqrt(placed @ std**2))
    return each.prod(axis=-1) if joint else each.min(axis=-1)


def packing(mean, std, bins, *, joint):
    placed, used = cp.Variable((bins, len(mean)), boolean=True), cp.Variable(bins, boolean=True)
    fits = cc.prob(placed @ cc.Normal(mean, std=std) <= 80 * used, joint=joint) >= LEVEL
    rules = [fits, cp.sum(placed, axis=0) == 1, used[:-1] >= used[1:]]
    return cp.Problem(cp.Minimize(cp.sum(used)), rules), placed


@pytest.mark.sweep(3)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("correlation", [0, 0.4])
def test_a_knapsack_closes_its_gap(seed, correlation):
    (mean, std), value = weights(12, seed), np.random.default_rng(seed + 9).uniform(1, 9, 12)
    cov = np.outer(std, std) * (correlation + (1 - correlation) * np.eye(12))
    taken, every = cp.Variable(12, boolean=True), assignments(2, 12)[:, 0]
    fits = cc.prob(cc.Normal(mean, cov) @ taken <= 160) >= LEVEL
    result = cc.solve(cp.Problem(cp.Maximize(value @ taken), [fits]))

    loads = every @ mean + stats.norm.ppf(LEVEL) * np.sqrt(np.sum(every @ cov * every, axis=1))
    best = (every @ value)[loads <= 160].max()
    assert (result.status, result.convex, result.feasible) == (cp.OPTIMAL, True, True)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((best, best), rel=1e-6)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("joint", [False, True])
def test_bin_packing_leaves_bins_unused(seed, joint):
    (mean, std), every = weights(6, seed), assignments(4, 6)
    problem, placed = packing(mean, std, 4, joint=joint)
    result = cc.solve(problem)
    is_safe = chance_to_fit(every, mean, std, 80, joint=joint) >= LEVEL
    best = every[is_safe].any(axis=2).sum(axis=1).min()
    assert result.lower_bound <= result.value == best < 4
    assert result.status == cp.OPTIMAL
    assert joint or result.lower_bound == pytest.approx(best)
    assert chance_to_fit(placed.value, mean, std, 80, joint=joint) >= LEVEL


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_a_schedule_has_the_shortest_safe_makespan(joint):
    (mean, std), placed, end = weights(6, 3), cp.Variable((2, 6), boolean=True), cp.Variable()
    on_time = cc.prob(placed @ cc.Normal(mean, std=std) <= end, joint=joint) >= LEVEL
    result = cc.solve(cp.Problem(cp.Minimize(end), [on_time, cp.sum(placed, axis=0) == 1]))

    def makespan(plan):
        return optimize.brentq(
            lambda room: chance_to_fit(plan, mean, std, room, joint=joint) - LEVEL, 1, 1000
        )

    best = min(map(makespan, assignments(2, 6)))
    assert result.value == pytest.approx(best, rel=1e-6)
    assert result.value >= makespan(placed.value)
    assert mean.sum() / 2 < result.lower_bound <= best
    assert joint or result.lower_bound == pytest.approx(best, rel=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("joint", [False, True])
def test_a_plan_and_a_bound_are_kept_if_time_runs_out_in_the_relaxation(joint, monkeypatch):
    solve = OuterApproximation._continuous

    def only_with_integers_held(self, **changes):
        if changes["compiled"].held is None:
            raise LimitReached("the time limit was reached")
        return solve(self, **changes)

    monkeypatch.setattr(OuterApproximation, "_continuous", only_with_integers_held)
    mean, std = weights(14, 0)
    problem, placed = packing(mean, std, 9, joint=joint)
    result = cc.solve(problem)
    assert (result.status, result.feasible) == (cp.USER_LIMIT, True)
    assert chance_to_fit(placed.value, mean, std, 80, joint=joint) >= LEVEL
    assert mean.sum() / 80 < result.lower_bound <= result.value < 9


YIELDS = np.array([[1, 0.8, 0.2], [0.3, 0.5, 1.2], [0.6, 0.6, 0.6]])
SPREADS = np.array([[0.2, 0.05, 0.02], [0.05, 0.1, 0.3], [0.1, 0.2, 0.05]])
NEEDS, PRICES = np.array([10, 8, 9]), np.array([1, 1.1, 0.9])
LOTS = np.array([*itertools.product(range(21), repeat=3)])[1:]
CHANCES = special.ndtr((LOTS @ YIELDS.T - NEEDS) / np.sqrt(LOTS**2 @ SPREADS.T**2)).prod(axis=1)


@pytest.mark.slow
def test_one_of_two_safe_plans_is_found_among_integers_with_no_bounds():
    lots = cp.Variable(3, integer=True)
    enough = cc.prob(cc.Normal(YIELDS, std=SPREADS) @ lots >= NEEDS) >= 0.9
    problem = cp.Problem(cp.Minimize(lots[0]), [enough, lots >= 0, PRICES @ lots <= 18.61])
    result, safe = cc.solve(problem), LOTS[(CHANCES >= 0.9) & (LOTS @ PRICES <= 18.61)]
    assert len(safe) == 2
    assert result.lower_bound <= result.value == safe[:, 0].min()


@pytest.mark.slow
def test_no_swap_improves_a_whole_plan_with_a_priced_level():
    lots, risk = cp.Variable(3, integer=True), cp.Variable(bounds=[0, 0.5])
    enough = cc.prob(cc.Normal(YIELDS, std=SPREADS) @ lots >= NEEDS) >= 1 - risk
    result = cc.solve(cp.Problem(cp.Minimize(PRICES @ lots + 3000 * risk), [enough, lots >= 0]))
    assert result.value == pytest.approx(min(LOTS @ PRICES + 3000 * (1 - CHANCES)), rel=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_an_unbounded_relaxation_is_not_taken_for_an_optimum():
    """Far out all three rows hold with probability Phi(1 / 0.7)^3 = 0.787."""
    lots = cp.Variable(integer=True)
    chance = cc.prob(cc.Normal(np.ones(3), std=0.7) * lots >= -10) >= 0.78
    result = cc.solve(cp.Problem(cp.Maximize(lots), [chance, lots >= 0]))
    assert result.status == cp.UNBOUNDED_INACCURATE


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_an_unbounded_relaxation_with_no_whole_point_is_not_called_unbounded():
    amount, lots = cp.Variable(nonneg=True), cp.Variable(integer=True)
    chance = cc.prob(cc.Normal(np.ones(3), std=0.7) * amount >= -10) >= 0.78
    result = cc.solve(cp.Problem(cp.Maximize(amount), [chance, lots >= 0.2, lots <= 0.8]))
    assert result.status == cp.INFEASIBLE


@pytest.mark.slow
@pytest.mark.parametrize("size", [400, 1e6])
def test_large_integers_cost_no_more_than_rounding_up(size):
    def room(x):
        scores = (YIELDS @ x - NEEDS) / np.sqrt(SPREADS**2 @ x**2)
        return special.ndtr(scores).prod() - 0.9

    limit = {"type": "ineq", "fun": room}
    relaxed = optimize.minimize(PRICES.dot, [9, 4, 6], constraints=limit, tol=1e-13).x * size
    lots = cp.Variable(3, integer=True)
    enough = cc.prob(cc.Normal(YIELDS, std=SPREADS) @ lots >= size * NEEDS) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(PRICES @ lots), [enough, lots >= 0]))
    assert result.status == cp.OPTIMAL
    assert room(lots.value / size) >= 0
    assert result.value <= PRICES @ (relaxed + 1)


@pytest.mark.slow
def test_lots_of_mixed_sizes_leave_no_room_for_more():
    rng = np.random.default_rng(14)
    sizes = 10.0 ** np.array([0, 3, 2, 3, 0, 0, 1, 2, 1, 3])
    mean = rng.uniform(0.2, 1.5, (4, 10)) * sizes
    std, limits = mean * rng.uniform(0.03, 0.3, mean.shape), rng.uniform(2000, 4000, 4)
    lots, profit = cp.Variable(10, integer=True), rng.uniform(8, 12, 10) * sizes**1.03
    fits = cc.prob(cc.Normal(mean, std=std) @ lots <= limits) >= 0.9
    assert cc.solve(cp.Problem(cp.Maximize(profit @ lots), [fits, lots >= 0])).status == cp.OPTIMAL
    plans = lots.value + np.r_[np.zeros((1, 10)), 3 * np.eye(10)]
    own, *more = special.ndtr((limits - plans @ mean.T) / np.sqrt(plans**2 @ std.T**2)).prod(axis=1)
    assert max(more) < 0.9 <= own


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_first_plan_is_safe_where_rows_have_noise_that_no_decision_scales(monkeypatch):
    def stop(*_):
        raise LimitReached("stopped after the first plan")

    monkeypatch.setattr(OuterApproximation, "_prepare", stop)
    inflow = cc.Normal(mean := np.array([400.0, 500, 700, 600]), std=0.2 * mean)
    release, turbines = cc.Policy(4, inflow, sees="past"), cp.Variable(integer=True)
    stock = 900 + cp.cumsum(inflow - release)
    held = cc.prob(stock >= 500, stock <= 1300, release >= 100, release <= turbines) >= 0.95
    result = cc.solve(cp.Problem(cp.Minimize(turbines), [held]))
    assert (result.status, result.feasible) == (cp.USER_LIMIT, True)
    draws = np.random.default_rng(0).normal(mean, 0.2 * mean, (20_000, 4))
    released = release(draws)
    is_kept = np.abs(np.cumsum(draws - released, axis=1)) <= 400
    assert (is_kept & (released >= 100) & (released <= turbines.value)).all(axis=1).mean() > 0.95


def test_an_interrupted_local_master_bounds_nothing(monkeypatch):
    propose = IntegerMaster.propose

    def interrupted(self, *arguments, floors=None, **keywords):
        proposal = propose(self, *arguments, floors=floors, **keywords)
        return proposal if floors else replace(proposal, interrupted=True, cost_bound=1e9)

    monkeypatch.setattr(IntegerMaster, "propose", interrupted)
    lots, kept = cp.Variable(3, integer=True, bounds=[0, 20]), []
    enough = cc.prob(cc.Normal(YIELDS, std=SPREADS) @ lots >= NEEDS) >= 0.9
    statement = Statement.of(cp.Problem(cp.Minimize(PRICES @ lots), [enough]))
    with pytest.raises(KeyboardInterrupt):
        run(statement, "exact", Options(), kept.append)
    assert kept[0].lower_bound < min(LOTS[CHANCES >= 0.9] @ PRICES)


@pytest.mark.slow
def test_no_single_move_improves_many_large_integers_with_a_priced_level():
    rng, sizes = np.random.default_rng(0), np.array([1, 25, 200, 5, 25, 1, 5])
    mean = rng.uniform(0.4, 1.4, (2, 7)) * sizes
    std, prices = mean * rng.uniform(0.05, 0.25, mean.shape), rng.uniform(4, 6, 7) * sizes
    lots, risk = cp.Variable(7, integer=True), cp.Variable(bounds=[0, 0.3])
    enough = cc.prob(cc.Normal(mean, std=std) @ lots >= 1000) >= 1 - risk
    result = cc.solve(cp.Problem(cp.Minimize(prices @ lots + 1e4 * risk), [enough, lots >= 0]))
    plans = (lots.value + np.arange(-50, 51)[:, None, None] * np.eye(7)).reshape(-1, 7).clip(0)
    risks = 1 - special.ndtr((plans @ mean.T - 1000) / np.sqrt(plans**2 @ std.T**2)).prod(axis=1)
    assert result.status == cp.OPTIMAL
    promised = 0.01 * 1e4 * risk.value  # what another 1% of the risk costs
    assert -1e-6 <= result.value - min(plans @ prices + 1e4 * risks) <= promised


@pytest.mark.slow
def test_the_most_reliable_whole_plan():
    lots = cp.Variable(3, integer=True, bounds=[0, 20])
    event = cc.prob(cc.Normal(YIELDS, std=SPREADS) @ lots >= NEEDS)
    result = cc.maximize_probability(event, [PRICES @ lots <= 24.05, lots[1] == 0, lots[2] <= 9])
    allowed = (LOTS @ PRICES <= 24.05) & (LOTS[:, 1] == 0) & (LOTS[:, 2] <= 9)
    assert result.lower_bound <= CHANCES[allowed].max() + 1e-12 <= result.upper_bound + 1e-12
    assert result.value == pytest.approx(CHANCES[allowed].max(), abs=1e-9)

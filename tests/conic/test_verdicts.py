"""Models on which a solver, or a scaling, is easily misled. Each stands for a whole kind."""

import warnings
from itertools import permutations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc

QUANTILE = stats.norm.ppf(0.95)
FOR_TWO = {"individual": QUANTILE, "exact": stats.norm.ppf(0.95**0.5)}
"""Where each of two like, independent rows ends."""


def assert_optimum(result, right, rel=2e-6):
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(right, rel=rel, abs=0))
    assert result.lower_bound <= right + 1e-8 * abs(right)
    assert result.upper_bound >= right - 1e-8 * abs(right)


def two_rows(limits, unit=1.0):
    return cc.prob(cc.Normal([unit, unit], std=0.1 * unit) <= limits) >= 0.95


@pytest.mark.sweep(3)
@pytest.mark.parametrize("in_a_loop", [False, True])
@pytest.mark.parametrize(("decay", "steps"), [(0.05, 30), (0.5, 48), (0.8, 100)])
def test_a_terminal_constraint_on_a_leaky_store(decay, steps, in_a_loop):
    u = cp.Variable(steps, nonneg=True)
    if in_a_loop:
        s = [cp.Variable() for _ in range(steps + 1)]
        dynamics = [s[t + 1] == decay * s[t] + u[t] for t in range(steps)]
    else:
        s = cp.Variable(steps + 1)
        dynamics = [s[1:] == decay * s[:-1] + u]
    constraints = [s[0] == 10, *dynamics, cc.prob(cc.Normal(80, std=8) <= s[-1]) >= 0.95]
    needed, weights = 80 + 8 * QUANTILE - 10 * decay**steps, decay ** np.arange(steps)
    for cost, right in ((cp.sum(u), needed), (cp.sum_squares(u), needed**2 / (weights @ weights))):
        assert_optimum(cc.solve(cp.Problem(cp.Minimize(cost), constraints)), right)
        assert max(np.max(row.violation()) for row in constraints[:-1]) < 1e-6


@pytest.mark.parametrize("name", FOR_TWO)
@pytest.mark.parametrize(("price", "cap"), list(product([7, 3e4], [1e6, 1e10, 1e20])))
def test_a_cap_that_never_binds(name, price, cap):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize([1, 1, price] @ x), [two_rows(x[:2]), x >= 0, x <= cap])
    assert_optimum(cc.solve(problem, name), 2 + 0.2 * FOR_TWO[name])


@pytest.mark.parametrize("cap", [1e6, 1e12, 1e18])
def test_a_distant_cap_that_does_bind(cap):
    x, y = cp.Variable(2), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.sum(x) - y), [two_rows(x), y <= cap])
    assert_optimum(cc.solve(problem), 2 + 0.2 * FOR_TWO["exact"] - cap)


@pytest.mark.parametrize("tiny", [0, 1e-17, 1e-12, 1e-9])
def test_round_off_in_a_row(tiny):
    s, m = cp.Variable(2, nonneg=True), cp.Variable()
    constraints = [cp.sum(s) == 1, m == tiny * s[0], cc.prob(m + cc.Normal(0, 1) <= 10) >= 0.99]
    assert_optimum(cc.solve(cp.Problem(cp.Minimize(s[0] + 2 * s[1]), constraints)), 1)


@pytest.mark.parametrize("name", ["individual", "exact", "boole"])
@pytest.mark.parametrize("std", [1e-17, 1e-12, 1e-8])
def test_a_binding_row_whose_noise_is_round_off(name, std):
    x = cp.Variable(2)
    chance = cc.prob(cc.Normal([5, 5], std=[1, std]) <= x) >= 0.95
    assert_optimum(cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [chance]), name), 10 + QUANTILE)
    assert stats.norm.cdf((x.value - 5) / [1, std]).min() >= 0.95


COSTS = {
    "cube": (lambda x: cp.sum(x**3), lambda z: 2 * z**3),
    "power cone": (lambda x: cp.sum(cp.power(x, 2.7, approx=False)), lambda z: 2 * z**2.7),
    "3-norm": (lambda x: cp.pnorm(x, 3), lambda z: 2 ** (1 / 3) * z),
    "largest square": (lambda x: cp.max(cp.square(x)), lambda z: z**2),
    "eigenvalue": (lambda x: cp.lambda_max(cp.diag(x)), lambda z: z),
}


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("cost", COSTS)
def test_cones_in_any_units(cost, unit):
    x, (stated, value) = cp.Variable(2), COSTS[cost]
    result = cc.solve(cp.Problem(cp.Minimize(stated(x)), [two_rows(x, unit)]))
    assert_optimum(result, value(unit * (1 + 0.1 * FOR_TWO["exact"])))


@pytest.mark.parametrize(
    ("atom", "inverse", "unit"), [(cp.sqrt, np.square, 1e6), (cp.log, np.exp, 20)]
)
def test_concave_limits_of_large_decisions(atom, inverse, unit):
    x = cp.Variable(2)
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [two_rows(atom(x), unit)]))
    assert_optimum(result, 2 * inverse(unit * (1 + 0.1 * FOR_TWO["exact"])), rel=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_what_no_solver_can_reach_is_not_called_infeasible():
    x = cp.Variable(2)
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [two_rows(x, 200)]))
    assert (result.status, result.lower_bound) == (cp.INFEASIBLE_INACCURATE, -np.inf)


@pytest.mark.parametrize("options", [{}, {"max_iter": 7}])
def test_a_ray_along_the_edge_of_a_cone(options):
    x, y = cp.Variable(2), cp.Variable(2)
    constraints = [two_rows(x), cp.square(x[0]) <= 106 * y[1], y[0] <= y[1]]
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x) - y[0]), constraints), **options)
    assert (result.status, result.upper_bound) == (cp.UNBOUNDED, -np.inf)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_random_coefficients_in_any_units(unit):
    x = cp.Variable(2, nonneg=True)
    chance = cc.prob(cc.Normal([1, 1], std=0.1) @ x >= unit) >= 0.95
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [chance]))
    margin = 1 - 0.1 * QUANTILE / np.sqrt(2)
    assert_optimum(result, unit / margin)
    slope = unit * 0.1 / np.sqrt(2) / margin**2 / stats.norm.pdf(QUANTILE)
    assert chance.dual_value == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("budget", [1, 1000])
def test_a_perfect_hedge(budget):
    """Half in each asset has no variance, and returns 5%."""
    x, floor = cp.Variable(2), cp.Variable()
    returns = cc.Normal([0.04, 0.06], factor=[[0.1], [-0.1]])
    constraints = [cp.sum(x) == budget, cc.prob(returns @ x >= floor) >= 0.999]
    result = cc.solve(cp.Problem(cp.Maximize(floor), constraints))
    assert_optimum(result, 0.05 * budget)
    assert result.probabilities[0].value >= 0.999


@pytest.mark.parametrize("risk", [1e-7, 1e-8])
def test_a_priced_level_next_to_one(risk):
    x, level = cp.Variable(2), cp.Variable()
    chance = cc.prob(cc.Normal([0, 0], std=1) <= x) >= level
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x) + level), [chance, level >= 1 - risk]))
    assert_optimum(result, 2 * stats.norm.isf(-np.expm1(np.log1p(-risk) / 2)) + 1 - risk)


def test_floors_that_leave_no_room_are_still_optimal():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [two_rows(x), x[0] == 1 + 0.1 * QUANTILE])
    assert_optimum(cc.solve(problem, "individual"), 2 + 0.2 * QUANTILE)


@pytest.mark.parametrize("name", ["individual", "bonferroni", "cone"])
def test_without_nonlinear_terms_one_solve_is_enough(name):
    x = cp.Variable(2, nonneg=True)
    chance = cc.prob(cc.Normal([1, 2], std=0.3) @ x >= 4) >= 0.9 if name == "cone" else two_rows(x)
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [chance]), name.replace("cone", "auto"))
    assert (result.status, result.history[-1].master_solves) == (cp.OPTIMAL, 1)


@pytest.mark.parametrize("constant", [0, 1e8, -1e12])
def test_a_constant_in_an_integer_cost(constant):
    x, prices = cp.Variable(2, integer=True), np.array([1, 2.1])
    result = cc.solve(cp.Problem(cp.Minimize(prices @ x + constant), [two_rows(0.03 * x)]))
    plans = (np.array(plan) for plan in product(range(35, 50), repeat=2))
    safe = (plan for plan in plans if stats.norm.cdf(0.03 * plan, 1, 0.1).prod() >= 0.95)
    assert (result.status, prices @ x.value) == (cp.OPTIMAL, min(prices @ plan for plan in safe))


def test_integers_in_the_hundreds_of_millions():
    x = cp.Variable(2, integer=True)
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum_squares(x)), [two_rows(x, 1e8)]))
    assert_optimum(result, 2 * (1e8 + 1e7 * FOR_TWO["exact"]) ** 2)
    assert np.all(x.value == x.value.round())


@pytest.mark.sweep(3)
@pytest.mark.parametrize("big", [1e3, 1e6, 1e9, 1e15])
@pytest.mark.parametrize("form", ["open", "closed"])
def test_fixed_charges_with_a_big_m(big, form):
    rng = np.random.default_rng(162)
    fixed, prices = rng.uniform(20, 200, 5), rng.uniform(1, 6, (5, 3))
    flag, x = cp.Variable(5, boolean=True), cp.Variable((5, 3), nonneg=True)
    opened = flag if form == "open" else 1 - flag
    chance = cc.prob(cc.Normal(np.full(3, 20), std=3) <= cp.sum(x, 0), joint=False) >= 0.95
    cost = fixed @ opened + cp.sum(cp.multiply(prices, x))
    result = cc.solve(cp.Problem(cp.Minimize(cost), [cp.sum(x, 1) <= big * opened, chance]))
    plans = (np.array(plan) for plan in product((False, True), repeat=5) if any(plan))
    demand = 20 + 3 * QUANTILE
    assert_optimum(result, min(fixed @ plan + demand * prices[plan].min(0).sum() for plan in plans))
    assert x.value[opened.value < 0.5].max() < 1e-6


@pytest.mark.parametrize("big", [1e2, 1e7])
def test_a_schedule_with_a_big_m(big):
    lengths, weights = np.array([3, 1, 4, 2]), np.array([1, 3, 2, 5])
    start, first = cp.Variable(4), cp.Variable((4, 4), boolean=True)
    constraints = [cc.prob(cc.Normal(np.zeros(4), std=1) <= start, joint=False) >= 0.95]
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        constraints.append(start[i] + lengths[i] <= start[j] + big * (1 - first[i, j]))
        constraints.append(start[j] + lengths[j] <= start[i] + big * first[i, j])
    orders = (list(order) for order in permutations(range(4)))
    best = min(weights[k] @ (QUANTILE + np.cumsum(lengths[k]) - lengths[k]) for k in orders)
    assert_optimum(cc.solve(cp.Problem(cp.Minimize(weights @ start), constraints)), best)


def test_a_big_m_on_flows_that_nothing_else_limits():
    """Any flow is free once its site is open, so no M can be cut down, and all are branched on."""
    opened, x = cp.Variable(3, boolean=True), cp.Variable(3, nonneg=True)
    chance = cc.prob(cc.Normal(20, std=3) <= cp.sum(x)) >= 0.95
    problem = cp.Problem(cp.Minimize([5, 3, 4] @ opened), [x <= 1e10 * opened, chance])
    assert_optimum(cc.solve(problem), 3)


def test_a_finite_set_counts_as_integers():
    x = cp.Variable(2)
    chance = cc.prob(cc.Normal([10, 10], std=1, corr=[[1, 0.6], [0.6, 1]]) <= x) >= 0.9
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [chance, cp.FiniteSet(x, [10, 11.5, 12, 14])])
    assert_optimum(cc.solve(problem, "bonferroni"), 24)
    with pytest.raises(cc.ModelError, match="integer variables need a convex formulation"):
        cc.solve(problem, "hunter")


def test_auto_says_when_integers_force_a_loose_bound():
    n = cp.Variable(2, integer=True)
    chance = cc.prob(n >= cc.Marginals([stats.norm(10), stats.norm(10)])) >= 0.9
    problem = cp.Problem(cp.Minimize(cp.sum(n)), [chance])
    result = cc.solve(problem)
    assert result.formulation == "boole"
    assert "auto fell back to boole" in result.message
    assert cc.solve(problem, "bonferroni").message == ""
    assert cc.solve(cp.Problem(cp.Minimize(cp.sum(n)), [two_rows(n)])).message == ""


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_histograms_reach_the_best_point_of_a_grid(seed):
    rng, prices, x = np.random.default_rng(seed), np.array([1, 2, 3.0]), cp.Variable(3)
    samples = rng.gamma(5, 2, (3, 300))
    laws = [stats.rv_histogram(np.histogram(one, bins=30), density=False)() for one in samples]
    chance = cc.prob(cc.Independent(laws) <= x) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(prices @ x), [chance]))
    a, b = (side.ravel() for side in np.meshgrid(*[np.linspace(0, 1, 401)] * 2))
    shares = np.array([a, b, 1 - a - b])[:, a + b <= 1].clip(0)
    best = (prices @ [law.ppf(0.9**share) for law, share in zip(laws, shares, strict=True)]).min()
    assert result.status == cp.OPTIMAL
    assert best * (1 - 1e-3) <= result.value <= best * (1 + 1e-4)
    assert np.prod([law.cdf(limit) for law, limit in zip(laws, x.value, strict=True)]) >= 0.9
    assert chance.dual_value > 0


@pytest.mark.slow
@pytest.mark.parametrize("big", [3e3, 1e5])
def test_best_subset_regression(big):
    """The norm is all that bounds the cost, and the integer solver sees only cuts of it."""
    rng = np.random.default_rng(1)
    A, b = rng.normal(size=(7, 5)), 3 * rng.normal(size=7)
    x, used = cp.Variable(5), cp.Variable(5, boolean=True)
    misfit, enough = cp.norm(A @ x - b), cp.sum(x) >= 1 + 0.2 * QUANTILE
    subsets = (np.array(subset) for subset in product((0, 1), repeat=5) if any(subset))
    best = min(
        cp.Problem(cp.Minimize(misfit), [enough, cp.multiply(1 - k, x) == 0]).solve(cp.CLARABEL)
        + k.sum() / 2
        for k in subsets
    )
    constraints = [cp.abs(x) <= big * used, cc.prob(cc.Normal(1, std=0.2) <= cp.sum(x)) >= 0.95]
    assert_optimum(cc.solve(cp.Problem(cp.Minimize(misfit + cp.sum(used) / 2), constraints)), best)


@pytest.mark.parametrize("big", [1e3, 1e10])
def test_a_big_m_inside_the_event(big):
    """Each row is covered, or waived for a fee."""
    means, fees = np.array([3, 8, 5]), np.array([6, 4, 7])
    x, waived = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True)
    chance = cc.prob(cc.Normal(means, std=1) <= x + big * waived, joint=False) >= 0.95
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x) + fees @ waived), [chance]))
    assert_optimum(result, np.minimum(means + QUANTILE, fees).sum())


def test_rows_of_whole_numbers_are_exact():
    x, picked, n = cp.Variable(2), cp.Variable(2, boolean=True), cp.Variable(2, integer=True)
    one_too_many = np.array([1_000_000, 1_000_001]) @ picked <= 2_000_000
    cc.solve(cp.Problem(cp.Minimize(cp.sum(x) - cp.sum(picked)), [two_rows(x), one_too_many]))
    assert picked.value.sum() == 1
    odd = cp.Problem(cp.Minimize(cp.sum(x)), [two_rows(x), 2 * n[0] + 4 * n[1] == 7])
    assert cc.solve(odd).status == cp.INFEASIBLE


@pytest.mark.parametrize(("window", "status"), [(1.1, cp.INFEASIBLE), (1.2, cp.OPTIMAL)])
def test_timestamps_do_not_hide_a_missed_window(window, status):
    x, t, now = cp.Variable(2), cp.Variable(2), 1.7e9
    constraints = [two_rows(x), t[0] >= now, t[1] <= now + window, t[1] >= t[0] + x[0]]
    assert cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), constraints), "individual").status == status


@pytest.mark.sweep(1)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", FOR_TWO)
def test_a_logarithm_that_grows_without_end_has_no_bound(name):
    x = cp.Variable(2)
    result = cc.solve(cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [two_rows(x)]), name)
    assert result.status != cp.OPTIMAL
    assert result.upper_bound == np.inf


def test_a_risk_with_a_high_price():
    x, risk = cp.Variable(), cp.Variable(bounds=[0, 0.5])
    chance = cc.prob(cc.Normal(0, 1) <= x) >= 1 - risk
    limit = np.sqrt(2 * np.log(1e7 / np.sqrt(2 * np.pi)))  # where the density is 1 / price
    result = cc.solve(cp.Problem(cp.Minimize(x + 1e7 * risk), [chance]))
    assert_optimum(result, limit + 1e7 * stats.norm.sf(limit))


@pytest.mark.parametrize("big", [1e5, 1e9])
def test_an_optimum_as_large_as_its_big_m(big):
    x, opened = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True)
    constraints = [x <= big * opened, cp.sum(opened) <= 2, cc.prob(cc.Normal(4, 1) <= x[0]) >= 0.9]
    assert_optimum(cc.solve(cp.Problem(cp.Maximize([1.9, 1.1, 1.4] @ x), constraints)), 3.3 * big)


def test_a_big_m_on_an_integer_with_no_bounds():
    x, trucks = cp.Variable(nonneg=True), cp.Variable(integer=True)
    constraints = [x <= 1e8 * trucks, cc.prob(cc.Normal(4, 1) <= x) >= 0.95]
    assert_optimum(cc.solve(cp.Problem(cp.Minimize(5 * trucks + x), constraints)), 9 + QUANTILE)


def test_a_budget_is_kept_to_the_cent():
    x, picked = cp.Variable(2), cp.Variable(2, boolean=True)
    budget = np.array([10_000, 10_000.01]) @ picked <= 20_000.005
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(x) - cp.sum(picked)), [two_rows(x), budget]))
    assert_optimum(result, 1 + 0.2 * FOR_TWO["exact"])


@pytest.mark.parametrize(("growth", "steps"), [(1.2, 110), (1.2, 130), (2.0, 35), (1.5, 60)])
def test_a_state_that_grows_far_beyond_its_guessed_size(growth, steps):
    """Its first solution ignores the state, which is then dust beside the noise."""
    weights = growth ** np.arange(steps)
    x, u, top = cp.Variable(steps + 1), cp.Variable(steps), cp.Variable()
    end = x[-1] + cc.Normal(0, std=np.linalg.norm(weights))
    constraints = [
        x[0] == 0,
        x[1:] == growth * x[:-1] + u,
        cp.abs(u) <= 1,
        cc.prob(end <= top) >= 0.9,
    ]
    result = cc.solve(cp.Problem(cp.Minimize(top), constraints))
    expected = stats.norm.ppf(0.9) * np.linalg.norm(weights) - weights.sum()
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(expected, rel=1e-5))


@pytest.mark.slow
@pytest.mark.parametrize(("growth", "steps"), [(2.0, 35), (1.5, 60)])
def test_the_first_steps_of_a_growing_state_are_no_dust(growth, steps):
    weights = growth ** np.arange(steps)
    x, u, top = cp.Variable(steps + 1), cp.Variable(steps), cp.Variable()
    ends = x[-1] + cc.Normal([0, 0], std=np.linalg.norm(weights))
    constraints = [
        x[0] == 0,
        x[1:] == growth * x[:-1] + u,
        cp.abs(u) <= 1,
        cc.prob(ends <= top) >= 0.81,
    ]
    with warnings.catch_warnings(action="ignore"):  # it may end inaccurate, but never wrong
        result = cc.solve(cp.Problem(cp.Minimize(top), constraints))
    expected = stats.norm.ppf(0.9) * np.linalg.norm(weights) - weights.sum()
    assert result.lower_bound <= expected * (1 - 1e-5) and result.value >= expected * (1 + 1e-5)
    assert x.value[-1] == pytest.approx(weights[::-1] @ u.value, rel=1e-4)

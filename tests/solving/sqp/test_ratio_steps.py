"""Joint events in which the decisions scale the noise, against closed forms and plain sampling."""

import coefficient_calibration as calibration
import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

import chancecvx as cc
from benchmarks import coefficients

MEANS = np.array([[1.0, 1.4, 1.2], [1.5, 1.0, 1.3], [1.1, 1.2, 1.6]])
STDS = np.array([[0.3, 0.1, 0.2], [0.1, 0.4, 0.2], [0.2, 0.2, 0.1]])
LIMITS, PROFIT = np.array([9.0, 10, 11]), np.array([1.0, 1.1, 1.2])


def production():
    x = cp.Variable(3, nonneg=True)
    return x, cc.prob(cc.Normal(MEANS, std=STDS) @ x <= LIMITS)


def holds(x):
    return stats.norm.cdf((LIMITS - MEANS @ x) / np.linalg.norm(STDS * x, axis=1)).prod()


def least(cost, *rooms):
    limits = [{"type": "ineq", "fun": room} for room in rooms]
    found = optimize.minimize(
        cost, np.full(3, 2.0), bounds=[(1e-9, None)] * 3, constraints=limits, tol=1e-12
    )
    return found.fun


def best_profit(level):
    return -least(lambda x: -PROFIT @ x, lambda x: holds(x) - level)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", [*range(45), 167, 1418, 1475])
def test_no_promise_is_broken_on_a_seeded_model(seed):
    assert calibration.faults(seed)[1] == {}


def test_the_polar_quadrature_agrees_with_plain_sampling():
    model, normals = calibration.draw(2), np.random.default_rng(0).normal(size=(400_000, 2))
    model.df, x = 4, model.known
    draws = normals / np.sqrt(np.random.default_rng(1).chisquare(4, (len(normals), 1)) / 4)
    fails = (
        draws @ (model.slopes @ x + model.constants)[:8].T > (model.limits - model.means @ x)[:8]
    )
    assert model.risk(x) == pytest.approx(fails.any(axis=1).mean(), abs=3e-3)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("model", "individual", "prototype", "bonferroni"),
    [
        (coefficients.one_hour_dispatch, 57_840, 59_302, 62_881),
        (coefficients.feedback_in_a_tube, 4.6945, 4.8956, 5.2056),
        (coefficients.drawdown, 8.9357, 6.8900, 4.9531),
    ],
)
def test_the_reference_models_reach_an_independent_programs_cost(
    model, individual, prototype, bonferroni
):
    result = cc.solve(problem := model())
    assert (result.formulation, result.status, result.side) == ("exact", cp.OPTIMAL, "exact")
    assert result.value == pytest.approx(prototype, abs=0.01 * abs(bonferroni - prototype))
    (checked,) = cc.verify(problem)
    assert 0.95 - checked.error <= checked.value <= 0.9505 + checked.error
    bound = result.upper_bound if model is coefficients.drawdown else result.lower_bound
    assert result.convex == (model is coefficients.drawdown)
    assert bound == pytest.approx(prototype if result.convex else individual, rel=1e-3)


@pytest.mark.parametrize("df", [np.inf, 3])
@pytest.mark.parametrize("ways", ["two rows", "abs", "each"])
def test_both_limits_of_one_row_are_exact_and_convex(df, ways):
    """For the normal, JuMPChance's tests have 0.5102135."""
    x, e = cp.Variable(), cc.StudentT(0, 1, df)
    rows = [x * e >= -1, x * e <= 1] if ways == "two rows" else [cp.abs(x * e) <= 1]
    result = cc.solve(cp.Problem(cp.Maximize(x), [cc.prob(rows, joint=ways != "each") >= 0.95]))
    right = 1 / stats.t.ppf(0.975, df)
    assert (result.status, result.side, result.convex) == (cp.OPTIMAL, "exact", True)
    assert result.value == pytest.approx(right, rel=1e-6)
    assert result.lower_bound <= right <= result.upper_bound <= right * (1 + 1e-4)


@pytest.mark.slow
def test_a_convex_band_leaves_the_tip_at_which_bonferroni_stops():
    """The lower limit takes 4% of the risk at any size, which is over Bonferroni's half."""
    x, e = cp.Variable(nonneg=True), cc.Normal(stats.norm.isf(0.04), std=1)
    problem = cp.Problem(cp.Maximize(x), [cc.prob(x * e >= 0, x * e <= 1) >= 0.95])
    assert cc.solve(problem, "bonferroni").value == pytest.approx(0, abs=1e-6)
    result = cc.solve(problem)
    assert result.status == cp.OPTIMAL
    assert result.value == pytest.approx(1 / stats.norm.isf([0.04, 0.01]).sum(), rel=1e-4)


def test_a_convex_band_whose_only_point_is_the_tip():
    x, e = cp.Variable(bounds=[0, 1]), cc.Normal(0, std=1)
    result = cc.solve(cp.Problem(cp.Maximize(x), [cc.prob(cp.abs(x * e) <= 1.8 * x) >= 0.95]))
    assert (result.status, result.feasible) == (cp.OPTIMAL, True)
    assert (result.value, result.upper_bound) == pytest.approx((0, 0), abs=1e-6)


def test_a_tip_is_left_where_the_set_is_not_convex_too():
    """Each asset loses money with probability 0.04 or 0.005 at any size, and cash never does."""
    w, e = cp.Variable(2, bounds=[0, 1]), cc.Normal(stats.norm.isf([0.04, 0.005]), std=1)
    problem = cp.Problem(cp.Maximize(cp.sum(w)), [cc.prob(cp.multiply(e, w) >= 0) >= 0.95])
    assert cc.solve(problem, "bonferroni").value == pytest.approx(1)
    result = cc.solve(problem)
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(2))


def test_a_convex_band_is_proved_infeasible_where_each_limit_alone_is_not():
    x, e = cp.Variable(), cc.Normal(0, std=1)
    problem = cp.Problem(cp.Minimize(x), [cc.prob(cp.abs(x * e) <= 1.8) >= 0.95, x >= 1])
    assert cc.solve(problem, "individual").status == cp.OPTIMAL
    assert cc.solve(problem).status == cp.INFEASIBLE


@pytest.mark.parametrize("sees", ["the total", "every error"])
def test_reserves_that_point_the_same_way_are_one_row(sees):
    """The cheapest units fill up in turn, and the dearest take no share: their noise vanishes."""
    errors, prices = cc.Normal(np.zeros(3), std=[1, 2, 2]), np.arange(1.0, 9)
    response = cc.Policy(8, cp.sum(errors) if sees == "the total" else errors)
    reserve = cp.Variable(8, nonneg=True)
    room = np.array([1, 1, 0, 1, 1, 1, 5, 5])
    covered = cc.prob(response <= reserve) >= 0.95
    rest = [cp.sum(response) == cp.sum(errors), response.offset == 0, reserve <= room]
    result = cc.solve(problem := cp.Problem(cp.Minimize(prices @ reserve), [covered, *rest]))
    right = 1 + 2 + 4 + 5 + 6 * (3 * stats.norm.ppf(0.95) - 4)
    assert result.status == cp.OPTIMAL and right <= result.value + 1e-6 <= right * 1.003
    draws = errors.sample(200_000)
    seen = draws.sum(axis=1) if sees == "the total" else draws
    assert (response(seen) <= reserve.value).all(axis=1).mean() >= 0.948
    assert cc.verify(problem)[0].value >= 0.948


def test_parameters_duals_and_the_frontier():
    (x, event), level, unit = production(), cp.Parameter(value=0.9), cp.Parameter(value=1.0)
    cap, chance = x[2] <= 100 * unit, event >= level
    problem = cp.Problem(cp.Maximize(unit * PROFIT @ x), [chance, cap])
    for level.value, unit.value in (0.9, 1.0), (0.99, 2.0):
        result = cc.solve(problem)
        assert result.value == pytest.approx(unit.value * best_profit(level.value), rel=1e-5)
        slope = (best_profit(level.value - 1e-4) - best_profit(level.value + 1e-4)) / 2e-4
        assert chance.dual_value == pytest.approx(unit.value * slope, rel=1e-2)
        assert cap.dual_value == pytest.approx(0, abs=1e-6)
    values = [one.value for one in cc.frontier(problem, chance, [0.6, 0.999], progress=False)]
    assert values == pytest.approx([2 * best_profit(0.6), 2 * best_profit(0.999)], rel=1e-5)


@pytest.mark.parametrize("lowest", [0.5, None])
def test_a_priced_level(lowest):
    (x, event), level = production(), cp.Variable()
    rest = [] if lowest is None else [level >= lowest]
    result = cc.solve(cp.Problem(cp.Maximize(PROFIT @ x + 20 * level), [event >= level, *rest]))
    right = -least(lambda x: -PROFIT @ x - 20 * holds(x))
    assert (result.status, result.convex) == (cp.OPTIMAL, False)
    assert result.value == pytest.approx(right, rel=1e-5) and holds(x.value) >= level.value
    assert right <= result.upper_bound and (result.upper_bound == np.inf) == (lowest is None)


def test_single_rows_share_a_budget_of_risk():
    x, risks = cp.Variable(3, nonneg=True), cp.Variable(3, bounds=[0, 0.5])
    each = cc.prob(cc.Normal(MEANS, std=STDS) @ x >= LIMITS, joint=False) <= risks
    result = cc.solve(cp.Problem(cp.Maximize(PROFIT @ x), [each, cp.sum(risks) <= 0.1]))

    def room(x):
        return 0.1 - stats.norm.sf((LIMITS - MEANS @ x) / np.linalg.norm(STDS * x, axis=1)).sum()

    assert result.status == cp.OPTIMAL and room(x.value) >= -1e-8
    assert result.value == pytest.approx(-least(lambda x: -PROFIT @ x, room), rel=1e-5)


def test_several_constraints_of_every_kind():
    x, event = production()
    demand, yields = cc.Normal([1.0, 0.5], std=[0.5, 0.3]), cc.Normal(np.ones(3), std=0.1)
    others = [cc.prob(x[:2] >= demand) >= 0.99, cc.prob(yields @ x <= 7.2) >= 0.8]
    result = cc.solve(cp.Problem(cp.Maximize(PROFIT @ x), [event >= 0.9, *others]))
    rooms = (
        lambda x: holds(x) - 0.9,
        lambda x: stats.norm.cdf(x[:2], [1, 0.5], [0.5, 0.3]).prod() - 0.99,
        lambda x: 7.2 - x.sum() - 0.1 * stats.norm.ppf(0.8) * np.linalg.norm(x),
    )
    assert result.status == cp.OPTIMAL and min(room(x.value) for room in rooms) >= 0
    assert result.value == pytest.approx(-least(lambda x: -PROFIT @ x, *rooms), rel=1e-5)


@pytest.mark.slow
def test_the_analysis_functions():
    x, event = production()
    best = cc.maximize_probability(event, [PROFIT @ x >= 7])
    right = -least(lambda x: -holds(x), lambda x: PROFIT @ x - 7)
    assert best.status == cp.OPTIMAL and best.value == pytest.approx(right, abs=1e-5)
    assert best.lower_bound <= right + 1e-9 <= best.upper_bound < 1

    problem = cp.Problem(cp.Maximize(PROFIT @ x), [event >= 0.9])
    comparison = cc.compare(problem, progress=False)
    assert list(comparison) == ["individual", "exact", "boole", "boole_lifted", "bonferroni"]
    assert comparison.best == "exact"
    assert comparison.upper_bound == pytest.approx(comparison["individual"].value, rel=1e-6)
    assert cc.verify(problem)[0].value == pytest.approx(holds(x.value), abs=1e-6)
    assert "unequally" in cc.explain(problem)["exact"].reason


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_limit_on_the_rounds_keeps_a_safe_plan_and_the_bound():
    x, event = production()
    result = cc.solve(cp.Problem(cp.Maximize(PROFIT @ x), [event >= 0.9]), max_rounds=1)
    assert result.status == cp.USER_LIMIT and holds(x.value) >= 0.9
    assert best_profit(0.9) < result.upper_bound < np.inf


def on_a_simplex(level, formulation):
    """The result, and SLSQP's cost. Only the third decision brings noise to the second row."""
    mean = np.array(
        [[-0.3654, -1.2802, -1.5114], [-1.2121, -0.4701, -0.9787], [1.4295, 0.9049, 0.5371]]
    )
    std = np.array([[0.0349, 0, 0.2135], [0, 0, 0.2494], [0.3697, 0.119, 0.1438]])
    needs, cost = np.array([-1.0968, -1.1558, 1.0549]), np.array([1.0513, 2.1865, 1.0392])

    def room(x):
        tails = stats.norm.sf((mean @ x - needs) / np.sqrt(std**2 @ x**2))
        return (np.prod(1 - tails) if formulation == "exact" else 1 - tails.sum()) - level

    limits = [{"type": "ineq", "fun": room}, {"type": "eq", "fun": lambda x: x.sum() - 1}]
    best = optimize.minimize(cost.dot, [0.85, 0.07, 0.08], constraints=limits, tol=1e-12)
    x = cp.Variable(3, nonneg=True)
    rules = [cc.prob(cc.Normal(mean, std=std) @ x >= needs) >= level, cp.sum(x) == 1]
    result = cc.solve(cp.Problem(cp.Minimize(cost @ x), rules), formulation)
    assert room(x.value) >= 0
    return result, best.fun


@pytest.mark.parametrize("formulation", ["exact", "boole"])
def test_a_tip_is_left_on_the_risk_that_is_spare_there(formulation):
    result, best = on_a_simplex(0.5, formulation)
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(best, rel=1e-6))


@pytest.mark.parametrize("level", [0.55, 0.6])
def test_steps_that_overshoot_as_a_scale_moves_still_converge(level):
    result, best = on_a_simplex(level, "boole")
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(best, rel=1e-6))


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    "mean", [[1, 0.95, 0.9], [1, 1.05, 1.1], [[1, 1.05, 0.9], [1, 0.9, 1.1]]], ids=str
)
@pytest.mark.parametrize("other_row", [False, True])
def test_a_priced_risk_falls_to_zero_where_cash_just_meets_the_need(mean, other_row):
    """Any risky share fails at least a third of the time, which costs far more than it saves."""
    x, risk = cp.Variable(3, nonneg=True), cp.Variable(bounds=[0, 0.5])
    rows = [cc.Normal(mean, std=np.broadcast_to([0, 0.2, 0.3], np.shape(mean))) @ x >= 1]
    rows += [cc.Normal(0, 1) <= 7] * other_row
    rules = [cc.prob(*rows) >= 1 - risk, cp.sum(x) == 1]
    result = cc.solve(cp.Problem(cp.Minimize([1.2, 1, 1] @ x + 20 * risk), rules))
    assert (result.status, result.feasible) == (cp.OPTIMAL, True)
    assert result.value == pytest.approx(1.2, abs=1e-7)


@pytest.mark.parametrize("unit", [1, 1e14, 1e18])
@pytest.mark.parametrize("formulation", ["exact", "boole", "individual"])
def test_a_coefficient_that_units_make_tiny_is_not_round_off(unit, formulation):
    """The second row is ten deviations from failing, so the hedge alone takes the risk."""
    hedge, e = cp.Variable(), cc.Normal([0, 0], std=[1, 1])
    rows = e[0] * (1 - hedge / unit) <= 0.1, e[1] * hedge <= 10 * unit
    result = cc.solve(cp.Problem(cp.Minimize(hedge / unit), [cc.prob(*rows) >= 0.95]), formulation)
    assert result.status == cp.OPTIMAL
    assert result.value == pytest.approx(1 - 0.1 / stats.norm.ppf(0.95), rel=1e-6)


@pytest.mark.parametrize("tiny", [1e-17, -1e-17])
def test_round_off_leaves_a_row_with_no_reserve_certain(tiny):
    share, reserve = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    responses = (np.array([[1, tiny], [tiny, 1]]) @ share) * cc.Normal(0, std=10)
    rules = [cc.prob(cp.abs(responses) <= reserve) >= 0.95, cp.sum(share) == 1, reserve[0] == 0]
    result = cc.solve(cp.Problem(cp.Minimize(cp.sum(reserve)), rules), "boole")
    assert (result.status, result.feasible) == (cp.OPTIMAL, True)
    assert result.value == pytest.approx(10 * stats.norm.ppf(0.975), rel=1e-6)

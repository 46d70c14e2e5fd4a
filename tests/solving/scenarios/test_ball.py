"""Wasserstein balls, against worst laws that are built, enumeration and plain CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from ambiguous_models import DUAL, BallModel, faults, worst_risk
from scipy import optimize

import chancecvx as cc
from chancecvx.solving.scenarios import subproblems

DATA = np.random.default_rng(0).lognormal(0, 0.5, (20, 3))
ROWS = np.array([[1, 0.5, 0], [0, 2, -1], [-0.5, 0, 1]])
TENS = np.arange(10, 101, 10)


def cheapest(cost, *constraints, formulation="auto", **options):
    return cc.solve(cp.Problem(cp.Minimize(cost), list(constraints)), formulation, **options)


def covering(count, rows, radius, level=0.9):
    rng = np.random.default_rng(0)
    table, x = rng.lognormal(0, 0.5, (count, rows)), cp.Variable(rows)
    held = cc.prob(cc.Wasserstein(table, radius) <= x) >= level
    return cp.Problem(cp.Minimize(rng.uniform(1, 2, rows) @ x), [held]), x, table


def risk_attained(rows, limits, radius, norm):
    """Each observation may stay or go just past one row. A linear program moves the weights."""
    outcomes = [DATA]
    for row, limit in zip(rows, limits, strict=True):
        way = cp.Variable(3)
        cp.Problem(cp.Minimize(cp.norm(way, norm)), [row @ way == 1]).solve(cp.CLARABEL)
        outcomes.append(DATA + np.outer(np.maximum(limit - DATA @ row, 0) + 1e-7, way.value))
    outcomes = np.array(outcomes)
    fails, costs = np.any(outcomes @ rows.T > limits, 2), np.linalg.norm(outcomes - DATA, norm, 2)
    kept = {"A_eq": np.tile(np.eye(20), len(outcomes)), "b_eq": np.full(20, 1 / 20)}
    weights = optimize.linprog(-1.0 * fails.ravel(), [costs.ravel()], [radius], **kept).x
    assert weights @ costs.ravel() == pytest.approx(radius)
    return weights @ fails.ravel()


@pytest.mark.sweep(1)
@pytest.mark.parametrize("norm", DUAL)
@pytest.mark.parametrize(("rows", "radius"), [(1, 0.02), (3, 0.005), (3, 0.5)])
def test_the_worst_law_attains_the_risk(norm, rows, radius):
    x, xi = cp.Variable(rows), cc.Wasserstein(DATA, radius, norm=norm)
    result = cheapest(cp.sum(x), held := cc.prob(ROWS[:rows] @ xi <= x) >= 0.8)
    assert (result.status, result.side, result.confidence) == (cp.OPTIMAL, "exact", 1)
    assert risk_attained(ROWS[:rows], x.value, radius, norm) == pytest.approx(0.2, rel=1e-5)
    assert held.event.value == pytest.approx(0.8, rel=1e-6)


@pytest.mark.parametrize("norm", DUAL)
def test_the_value_of_random_coefficients_is_the_worst_law_s(norm):
    x, xi = cp.Variable(3, nonneg=True), cc.Wasserstein(DATA, 0.02, norm=norm)
    held = cc.prob(xi @ x >= 5, xi[0] * x[0] <= 4) >= 0.8
    result = cheapest(cp.sum(x), held, x[0] >= 1)
    rows = np.array([-x.value, [x.value[0], 0, 0]])
    attained = risk_attained(rows, np.array([-5, 4]), 0.02, norm)
    assert (result.formulation, result.side, attained <= 0.2) == ("cvar", "inner", True)
    problem = cp.Problem(cp.Minimize(0), [held])
    for value in (held.event.value, result.probabilities[0].value, cc.verify(problem)[0].value):
        assert value == pytest.approx(1 - attained)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", [*range(12), 21])
def test_every_formulation_against_enumeration(seed):
    assert list(faults(BallModel(seed), is_generated=seed % 2)) == []


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0, cp.Parameter(value=0)])
def test_a_radius_of_zero_is_the_finite_law(radius):
    x, y = cp.Variable(), cp.Variable(3)
    assert cheapest(x, cc.prob(cc.Wasserstein(TENS, radius) <= x) >= 0.8).value == pytest.approx(80)
    ours, finite = (
        cc.compare(cp.Problem(cp.Minimize(cp.sum(y)), [cc.prob(ROWS @ xi <= y) >= 0.8]))
        for xi in (cc.Wasserstein(DATA, radius), cc.Discrete(DATA))
    )
    assert {k: one.value for k, one in ours.items()} == pytest.approx(
        {k: one.value for k, one in finite.items()}
    )


def test_any_radius_makes_an_observation_on_the_boundary_fail():
    x = cp.Variable(integer=True)
    for radius, right in ((1e-4, 91), (0.1, 91), (1, 100), (1.01, 101)):
        assert cheapest(x, cc.prob(cc.Wasserstein(TENS, radius) <= x) >= 0.8).value == right


def test_a_sweep_leaves_each_result_its_own_radius():
    radius, x = cp.Parameter(nonneg=True, name="radius"), cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [cc.prob(cc.Wasserstein(TENS, 2 * radius) <= x) >= 0.8])
    assert problem.param_dict["radius"] is radius
    results = [cc.solve(problem) for radius.value in (0, 0.25, 1, 0)]
    assert [one.value for one in results] == pytest.approx([80, 95, 105, 80])
    radius.value = 7
    assert [one.probabilities[0].value for one in results] == pytest.approx([0.8] * 4)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("formulation", ["cvar", "individual", "bonferroni"])
@pytest.mark.parametrize("joint", [True, False])
def test_convexify_follows_the_radius(formulation, joint):
    radius, x = cp.Parameter(nonneg=True, value=0), cp.Variable(3)
    held = cc.prob(ROWS @ cc.Wasserstein(DATA, radius) <= x, joint=joint) >= 0.8
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [held])
    plain = cc.convexify(problem, formulation)
    assert plain.is_dpp() and plain.is_lp()
    for radius.value in (0.01, 0.3):
        assert plain.solve(cp.HIGHS) == pytest.approx(cc.solve(problem, formulation).value)


def test_the_compact_program_has_only_the_largest_values():
    plain = cc.convexify(covering(200, 10, 0.01)[0], "cvar")
    assert sum(constraint.size for constraint in plain.constraints) <= 21 * 10 + 1


@pytest.mark.sweep(2)
@pytest.mark.parametrize("norm", DUAL)
def test_a_policy_beside_plain_cvxpy(norm):
    xi, cap = cc.Wasserstein(DATA, 0.02, norm=norm), cp.Variable(2)
    output = cc.Policy(2, xi)
    rest = cp.sum(output) == cp.sum(xi), cc.prob(output <= cap) >= 0.8
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cap) + cap[0] + output.offset[1]), list(rest))

    offset, gain, level = cp.Variable(2), cp.Variable((2, 3)), cp.Variable()
    losses = cp.max(offset[None] + (DATA - DATA.mean(axis=0)) @ gain.T - cap[None], axis=1)
    steepest = cp.max(cp.norm(gain, DUAL[norm], axis=1))
    tail = level + (0.02 * steepest + cp.mean(cp.pos(losses - level))) / 0.2
    rest = [tail <= 0, cp.sum(gain, axis=0) == 1, cp.sum(offset) == DATA.mean(axis=0).sum()]
    right = cp.Problem(cp.Minimize(cp.sum_squares(cap) + cap[0] + offset[1]), rest).solve(
        cp.CLARABEL
    )
    assert cc.solve(problem).value == pytest.approx(right)
    assert cc.convexify(problem, "cvar").solve(cp.CLARABEL) == pytest.approx(right)


def test_the_ball_moves_what_the_observations_never_did():
    table, x = np.c_[TENS, TENS, np.ones(10)], cp.Variable(2)
    xi = cc.Wasserstein(table, 0.1, norm=np.inf)
    held = cc.prob(xi[0] - xi[1] <= x[0], xi[2] <= x[1]) >= 0.8
    assert cheapest(cp.sum(x), held).value == pytest.approx(1 + 1.5)
    assert held.event.value == pytest.approx(0.8)


def test_cvar_on_a_long_table():
    problem, x, table = covering(6000, 5, 0.01)
    result = cc.solve(problem, "cvar")
    assert np.sort((x.value - table).min(axis=1))[:600].sum() == pytest.approx(60, rel=1e-6)
    assert result.value == pytest.approx(cc.convexify(problem, "cvar").solve(cp.HIGHS))


@pytest.mark.slow
def test_beyond_its_reach_auto_stays_near_the_optimum():
    problem, x, table = covering(300, 3, 1e-5)
    right, result = cc.solve(problem, "exact").value, cc.solve(problem)
    assert (result.formulation, result.status) == ("trimmed_cvar", cp.OPTIMAL)
    assert "out of reach" in result.message
    assert worst_risk((x.value - table).min(axis=1), 1e-5) <= 0.1 * (1 + 1e-7)
    assert result.lower_bound <= right <= result.value * (1 + 1e-7) < 1.02 * right


def test_a_wild_observation_is_given_up_where_cvar_has_no_plan():
    table, x = np.r_[DATA.repeat(15, axis=0), [[1e5, 1, 1]]], cp.Variable(3)
    rest = cc.prob(cc.Wasserstein(table, 0.01) <= x) >= 0.9, cp.sum(x) <= 10
    assert cheapest(cp.sum(x), *rest, formulation="cvar").status == cp.INFEASIBLE
    assert cheapest(cp.sum(x), *rest).feasible
    assert worst_risk((x.value - table).min(axis=1), 0.01) <= 0.1 * (1 + 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["exact", "cvar", "bonferroni"])
def test_a_radius_that_an_integer_solver_cannot_see_still_gives_a_safe_plan(formulation):
    table, x = np.random.default_rng(2).poisson(10, (30, 3)), cp.Variable(3, integer=True)
    held = cc.prob(cc.Wasserstein(table, 1e-8) <= x) >= 0.9
    result = cheapest(cp.sum(x), held, formulation=formulation)
    assert result.feasible and result.lower_bound <= 53 <= result.value  # by enumeration
    assert worst_risk((x.value - table).min(axis=1), 1e-8) <= 0.1 * (1 + 1e-7)
    assert formulation != "exact" or result.status != cp.OPTIMAL or result.value == 53


@pytest.mark.slow
def test_the_highest_level_is_sought_where_cvar_reaches_none():
    x = cp.Variable(3, nonneg=True)
    target = 1.2 * DATA.mean(axis=0).max()
    result = cc.maximize_probability(
        cc.prob(cc.Wasserstein(DATA, 0.001) @ x >= target), [cp.sum(x) <= 1]
    )
    distances = (DATA @ x.value - target) / np.linalg.norm(x.value)
    assert 0.1 < result.value == pytest.approx(1 - worst_risk(distances, 0.001))
    assert "inner formulation" in result.message


@pytest.mark.slow
def test_a_search_that_gives_up_keeps_a_plan_that_beats_cvar(monkeypatch):
    monkeypatch.setattr(subproblems, "BRIEF_NODES", 1)
    problem, x, table = covering(150, 6, 0.01)
    cautious, result = cc.solve(problem, "cvar"), cc.solve(problem)
    assert (result.status, result.feasible) == (cp.USER_LIMIT, True)
    assert worst_risk((x.value - table).min(axis=1), 0.01) <= 0.1 * (1 + 1e-7)
    assert (
        cc.solve(problem, "individual").value < result.lower_bound < result.value < cautious.value
    )


@pytest.mark.slow
def test_beside_constraints_under_other_laws():
    x = cp.Variable(3)
    ball = cc.prob(cc.Wasserstein(DATA, 0.005) <= x) >= 0.8
    alone, y, z = cheapest(cp.sum(x), ball).value, cp.Variable(3), cp.Variable()
    finite = cc.prob(cc.Discrete(DATA) <= y) >= 0.8
    moments = cc.prob(cp.abs(cc.MeanCovariance(0, 1)) <= z) >= 0.96
    right = alone + cheapest(cp.sum(y), finite).value + 5
    result = cheapest(cp.sum(x + y) + z, ball, finite, moments)
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(right))


def test_the_highest_level_and_a_frontier():
    x = cp.Variable()
    event = cc.prob(cc.Wasserstein(TENS, 0.5) <= x)
    assert cc.maximize_probability(event, [x <= 95]).value == pytest.approx(0.8, abs=1e-4)
    problem = pickle.loads(pickle.dumps(cp.Problem(cp.Minimize(x), [event >= 0.5])))
    results = cc.frontier(problem, problem.constraints[0], [0.8, 0.9, 0.99])
    assert [one.value for one in results] == pytest.approx([95, 105, 150])


def test_labels_and_a_backtest():
    frame, x = pd.DataFrame(DATA, columns=list("abc")), cp.Variable()
    xi = cc.Wasserstein(frame, 0.1, norm="inf")
    problem = cp.Problem(cp.Minimize(x), [cc.prob(xi["c"] <= x) >= 0.95])
    assert cc.solve(problem).value == pytest.approx(frame.c.max() + 2)
    later = 3 * frame[::-1][["c", "a", "b"]]
    assert cc.verify(problem, data=later)[0].value == np.mean(later.c <= x.value)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: cc.Wasserstein(DATA, -1), "radius is -1"),
        (lambda: cc.Wasserstein(DATA, np.nan), "radius is nan"),
        (lambda: cc.Wasserstein(DATA, [1, 2, 3]), "one number or a scalar"),
        (lambda: cc.Wasserstein(DATA, cp.Variable()), "cannot be a decision"),
        (lambda: cc.Wasserstein(DATA, 1, norm=3), "norm must be 1, 2 or np.inf"),
        (lambda: cc.Wasserstein([[1, 2], [3, np.nan]], 1), "missing value in row 1"),
        (lambda: cc.Wasserstein(DATA, 1).sample(3), "cannot give samples"),
        (lambda: cc.Wasserstein(DATA, 1).expected_value, "each gives another expectation"),
        (lambda: cc.prob(cc.Wasserstein(DATA, cp.Parameter()) <= 1).value, "has no value"),
        (lambda: cc.prob(cc.Wasserstein(DATA, cp.Parameter(value=-2)) <= 1).value, "radius is -2"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(cc.ModelError, match=message):
        mistake()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_trimming_finds_a_plan_under_a_budget_that_a_known_plan_meets(seed):
    table, x = np.random.default_rng(seed).lognormal(3, 0.5, (300, 8)), cp.Variable(8)
    held = cc.prob(cc.Wasserstein(table, 0.05) <= x) >= 0.9
    cheapest(cp.sum(x), held, formulation="trimmed_cvar")
    known = x.value + 0.01
    for limit in (cp.sum(x) <= 1.005 * known.sum(), x == known):
        result = cheapest(cp.sum(x), held, limit, formulation="trimmed_cvar")
        assert result.status == cp.OPTIMAL
        assert worst_risk((x.value - table).min(axis=1), 0.05) <= 0.1 * (1 + 1e-7)


@pytest.mark.slow
def test_a_bound_that_rules_out_every_plan_is_not_disclaimed():
    problem, x, _ = covering(300, 4, 0.05)
    result = cheapest(cp.sum(x), *problem.constraints, x <= 1, formulation="trimmed_cvar")
    assert (result.status, result.lower_bound) == (cp.INFEASIBLE, np.inf)
    assert "says nothing" not in result.message


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    "rows",
    [
        lambda y: cc.Wasserstein(DATA, 0.1) <= y,
        lambda y: cc.Discrete(DATA) <= y,
        lambda y: cc.Normal(np.ones(3), std=1) @ y <= 1,
        lambda y: cp.abs(cc.MeanCovariance(0, std=1)) <= y[0],
    ],
)
def test_no_point_has_the_least_probability_whatever_the_law(rows):
    y = cp.Variable(3)
    result = cc.maximize_probability(cc.prob(rows(y)), [y >= 1, y <= 0])
    assert (result.status, result.value, result.upper_bound) == (cp.INFEASIBLE, -np.inf, -np.inf)
    assert "leave no point" in result.message

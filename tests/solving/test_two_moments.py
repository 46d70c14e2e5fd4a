"""MeanCovariance, against worst laws that are built, closed forms and plain CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from ambiguous_models import MomentModel, faults
from scipy import optimize, stats

import chancecvx as cc

MEAN, FACTOR = np.array([1.0, 2.0, -1.0]), np.array([[1, 0, 0], [0.5, 2, 0], [-0.3, 0.4, 0.5]])
COV, ROW = FACTOR @ FACTOR.T, np.array([1.0, -0.5, 2.0])


def cheapest(cost, *constraints, formulation="auto"):
    return cc.solve(cp.Problem(cp.Minimize(cost), list(constraints)), formulation)


def worst_law(row, low, high):
    """Outcomes and weights, by a linear program over the atoms of ``row @ xi``."""
    centre, deviation = row @ MEAN, np.sqrt(row @ COV @ row)
    ends = np.array([(end - centre) / deviation for end in (low, high) if np.isfinite(end)])
    # An even count puts none on a lone end, where rounding would decide whether it fails.
    atoms = np.r_[np.linspace(ends.min() - 30, ends.max() + 30, 2000), ends * (1 + 1e-9)]
    atoms = np.r_[atoms, -1 / ends, ends.sum() / 2]
    fails = (centre + deviation * atoms < low) | (centre + deviation * atoms > high)
    moments = np.array([atoms**0, atoms, atoms**2])
    weights = optimize.linprog(-1.0 * fails, A_eq=moments, b_eq=[1, 0, 1]).x
    atoms, weights = atoms[weights > 0], weights[weights > 0]
    # The rest of the covariance is orthogonal to the row, and takes six equally likely values.
    along = COV @ row / deviation
    rest = np.sqrt(3) * (FACTOR - np.outer(along, row @ FACTOR) / deviation).T
    outcomes = MEAN + atoms[:, None, None] * along + np.r_[rest, -rest]
    return outcomes.reshape(-1, 3), weights.repeat(6) / 6


def risk_attained(row, low=-np.inf, high=np.inf):
    outcomes, weights = worst_law(row, low, high)
    assert weights @ outcomes == pytest.approx(MEAN)
    assert np.cov(outcomes.T, aweights=weights, ddof=0) == pytest.approx(COV, abs=1e-6)
    return weights @ ((outcomes @ row < low) | (outcomes @ row > high))


@pytest.mark.parametrize(("law", "right"), [(cc.Normal, 306.7172), (cc.MeanCovariance, 722.7423)])
def test_the_portfolio_of_cvxriskopt(law, right):
    assets, x = np.arange(1, 11), cp.Variable(10, nonneg=True)
    returns = law(0.05 * assets, np.diag(0.02 * assets))
    result = cheapest(cp.sum(x), cc.prob(returns @ x >= 100) >= 0.7)
    assert result.value == pytest.approx(right, abs=1e-4)
    assert (result.status, result.side, result.confidence) == (cp.OPTIMAL, "exact", 1)


@pytest.mark.parametrize("level", [0.2, 0.9, 0.99])
def test_the_worst_law_attains_the_risk_of_one_row(level):
    limit, xi = cp.Variable(), cc.MeanCovariance(MEAN, COV)
    cheapest(limit, held := cc.prob(ROW @ xi <= limit) >= level)
    assert risk_attained(ROW, high=limit.value) == pytest.approx(1 - level, rel=1e-5)
    assert held.event.value == pytest.approx(level, rel=1e-6)


@pytest.mark.parametrize("level", [0.3, 0.9])
def test_the_worst_law_attains_the_risk_of_random_coefficients(level):
    x, floor, xi = cp.Variable(3, nonneg=True), cp.Variable(), cc.MeanCovariance(MEAN, COV)
    result = cheapest(-floor, cc.prob(xi @ x >= floor) >= level, cp.sum(x) == 1)
    assert result.convex
    assert risk_attained(x.value, low=floor.value) == pytest.approx(1 - level, rel=1e-5)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("shift", [0, 0.3, -0.6, 8])
@pytest.mark.parametrize("level", [0.2, 0.9])
def test_the_worst_law_attains_the_risk_of_a_band(shift, level):
    width, xi, middle = cp.Variable(), cc.MeanCovariance(MEAN, COV), ROW @ MEAN + shift
    held = cc.prob(cp.abs(ROW @ xi - middle) <= width) >= level
    result = cheapest(width, held)
    attained = risk_attained(ROW, middle - width.value, middle + width.value)
    assert attained == pytest.approx(1 - level, rel=1e-5)
    assert (result.formulation, result.side, result.status) == ("exact", "exact", cp.OPTIMAL)
    measured = held.event.value, result.probabilities[0].value
    assert measured == pytest.approx((level, level), rel=1e-6)


def test_the_worst_law_attains_the_risk_of_a_band_with_random_coefficients():
    x, xi = cp.Variable(3, nonneg=True), cc.MeanCovariance(MEAN, COV)
    result = cheapest(-np.array([1, 1.5, 0.2]) @ x, cc.prob(xi @ x >= -4, xi @ x <= 5) >= 0.9)
    assert (result.side, result.convex, result.gap < 1e-6) == ("exact", True, True)
    assert risk_attained(x.value, -4, 5) == pytest.approx(0.1, rel=1e-5)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", [*range(14), 19, 377, 1092])
def test_every_formulation_against_plain_cvxpy(seed):
    assert list(faults(MomentModel(seed))) == []


@pytest.mark.parametrize("level", [0.3, 0.95, 1 - 1e-6])
def test_boole_meets_its_optimality_conditions(level):
    x, deviations, prices = cp.Variable(4), np.array([1, 2, 0.5, 3]), np.array([1, 1, 5, 0.2])
    held = cc.prob(cc.MeanCovariance(np.zeros(4), std=deviations) <= x) >= level
    result, z = cheapest(prices @ x, held), x.value / deviations
    assert (result.formulation, result.convex, result.status) == ("boole", True, cp.OPTIMAL)
    assert np.sum(1 / (1 + z**2)) == pytest.approx(1 - level, rel=1e-5)
    assert prices * deviations * (1 + z**2) ** 2 / (2 * z) == pytest.approx(
        float(held.dual_value), rel=5e-3
    )
    assert held.event.value == pytest.approx(level, abs=1e-5 * (1 - level))


@pytest.mark.parametrize("shift", [0, 0.5, 5])
def test_the_dual_of_a_band_is_the_slope_of_its_cost(shift):
    level, width = cp.Parameter(value=0.9), cp.Variable()
    held = cc.prob(cp.abs(cc.MeanCovariance(shift, std=2)) <= width) >= level
    problem = cp.Problem(cp.Minimize(width), [held])
    below, above = (one.value for one in cc.frontier(problem, held, [0.8999, 0.9001]))
    cc.solve(problem)
    assert held.dual_value == pytest.approx((above - below) / 2e-4, rel=1e-3)


def test_convexify_follows_the_level_of_a_band():
    level, x = cp.Parameter(value=0.9), cp.Variable(nonneg=True)
    held = cc.prob(cp.abs(x * cc.MeanCovariance(0, std=2)) <= 1) >= level
    plain = cc.convexify(cp.Problem(cp.Maximize(x), [held]), "exact")
    for level.value in (0.9, 0.3, 0.999):
        assert plain.solve() == pytest.approx(np.sqrt(1 - level.value) / 2, rel=1e-5)


def test_feedback_in_a_band_beside_plain_cvxpy():
    steps, risk = 4, 0.1
    w = cc.MeanCovariance(np.zeros(steps), std=0.1)
    x, u = cc.Policy(steps + 1, w, sees="past"), cc.Policy(steps, w, sees="past")
    cost = cc.expectation(cp.sum_squares(x - 1) + 3 * cp.sum_squares(u))
    bands = cc.prob(cp.abs(x[1:]) <= 0.6, joint=False) >= 1 - risk
    result = cheapest(cost, x[0] == 0, x[1:] == x[:-1] + u + w, bands)

    means, gains = cp.Variable(steps), cp.multiply(np.tri(steps, k=-1), cp.Variable((steps, steps)))
    states, responses = cp.cumsum(means), 0.1 * cp.cumsum(gains + np.eye(steps), axis=0)
    cost = 1 + cp.sum_squares(states - 1) + cp.sum_squares(responses)
    cost += 3 * (cp.sum_squares(means) + 0.01 * cp.sum_squares(gains))
    v, q = cp.Variable((steps, 1), nonneg=True), cp.Variable(steps, nonneg=True)
    cones = cp.norm(cp.hstack([v, responses]), axis=1) <= np.sqrt(risk) * (0.6 - q)
    right = cp.Problem(cp.Minimize(cost), [cones, cp.abs(states) <= v[:, 0] + q]).solve()
    assert (result.status, result.side) == (cp.OPTIMAL, "exact")
    assert result.value == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("is_a_loop", [False, True])
def test_many_bands_keep_their_own_levels_and_duals(is_a_loop):
    levels, deviations = np.array([0.5, 0.9, 0.99]), np.array([1, 2, 3])
    xi, x = cc.MeanCovariance(np.zeros(3), std=deviations), cp.Variable(3)
    bands = [cc.prob(cp.abs(xi) <= x, joint=False) >= levels]
    if is_a_loop:
        bands = [cc.prob(xi[k] <= x[k], -x[k] <= xi[k]) >= levels[k] for k in range(3)]
    result = cheapest(cp.sum(x), *bands)
    assert x.value == pytest.approx(deviations / np.sqrt(1 - levels))
    slopes = deviations / (1 - levels) ** 1.5 / 2
    assert np.hstack([one.dual_value for one in bands]) == pytest.approx(slopes, rel=1e-5)
    assert np.hstack([one.value for one in result.probabilities]) == pytest.approx(levels)
    assert cheapest(cp.sum(x), *bands, formulation="boole").value > 1.1 * result.value


def test_two_rows_that_are_no_band_are_not_pooled_as_one():
    xi, x = cc.MeanCovariance(np.zeros(2), std=1), cp.Variable(2)
    result = cheapest(cp.sum(x), cc.prob(cp.abs(xi[0]) <= x[0]) >= 0.96, cc.prob(xi <= x[1]) >= 0.8)
    assert (result.formulation, result.value) == ("exact + boole", pytest.approx(5 + 3))


def test_convexify_refuses_a_level_too_far_into_the_tail():
    level, x = cp.Parameter(value=0.9), cp.Variable()
    held = cc.prob(cc.MeanCovariance(np.zeros(2), std=1) <= x) >= level
    plain = cc.convexify(cp.Problem(cp.Minimize(x), [held]), "boole")
    level.value = 0.999
    assert 1 <= plain.solve() / np.sqrt(1999) <= 1.001
    level.value = 1 - 1e-6
    with pytest.raises(cc.ModelError, match="Call convexify again"):
        plain.solve()


def test_whole_orders_close_their_gap_at_once():
    demand, lots = cc.MeanCovariance(np.full(12, 100), std=10), cp.Variable(12, integer=True)
    enough = cc.prob(20 * cp.cumsum(lots) >= cp.cumsum(demand)) >= 0.95
    problem = cp.Problem(cp.Minimize(cp.sum(lots + 0.1 * cp.cumsum(lots))), [lots >= 0, enough])
    result = cc.solve(problem, mip_max_nodes=200)
    assert result.status == cp.OPTIMAL
    assert result.value == pytest.approx(cc.convexify(problem, "boole").solve(cp.HIGHS))


def test_the_value_is_what_is_guaranteed():
    xi = cc.MeanCovariance([0, 0], std=[1, 2])
    assert cc.prob(xi[0] <= 3, 2 * xi[0] <= 4).value == pytest.approx(0.8)
    assert cc.prob(xi <= np.array([3, 4])).value == pytest.approx(1 - 0.1 - 0.2)
    assert cc.prob(cp.abs(xi[0]) <= 4, xi[1] <= 6).value == pytest.approx(1 - 1 / 16 - 0.1)
    assert cc.prob(xi <= np.array([0, -1]), joint=False).value == pytest.approx([0, 0])
    assert cc.prob(cp.abs(xi) <= 4, joint=False).value == pytest.approx([15 / 16, 3 / 4])
    normal = cc.Normal(0, 1)
    assert cc.prob(xi[0] <= 3, normal <= 2).value == pytest.approx(stats.norm.cdf(2) - 0.1)


def test_separate_vectors_are_one_class():
    parts, limit = [cc.MeanCovariance(1, std=s) for s in (3, 4)], cp.Variable()
    result = cheapest(limit, cc.prob(cp.abs(sum(parts) - 2) <= limit) >= 0.96)
    assert (result.side, result.value) == ("exact", pytest.approx(25))
    assert cc.expectation(parts[0] * parts[1] + cp.square(sum(parts))).value == pytest.approx(30)
    with pytest.raises(cc.ModelError, match="neither affine nor quadratic"):
        cc.expectation(cp.square(parts[0]) * parts[1])


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("event", "right"),
    [
        (lambda xi, x: cc.prob(xi <= x), 9 / 10),
        (lambda xi, x: cc.prob(xi <= x / 6), 1 / 5),
        (lambda xi, x: cc.prob(cp.abs(xi) <= x), 8 / 9),
        (lambda xi, x: cc.prob(cp.abs(xi) <= 0.4 * x), 1 - 1 / 1.44),
        (lambda xi, x: cc.prob(x * xi <= x - 1), 4 / 13),
    ],
)
def test_the_highest_level(event, right):
    x = cp.Variable(bounds=[1, 3])
    result = cc.maximize_probability(event(cc.MeanCovariance(0, 1), x))
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(right, abs=1e-5))
    assert result.lower_bound - 1e-9 <= right <= result.upper_bound + 1e-9


def test_a_priced_level():
    x, risk, xi = cp.Variable(), cp.Variable(bounds=[0, 0.5]), cc.MeanCovariance(0, 1)
    right = optimize.minimize_scalar(lambda z: z + 100 / (1 + z**2), bounds=(1, 50)).fun
    assert cheapest(x + 100 * risk, cc.prob(xi <= x) >= 1 - risk).value == pytest.approx(right)
    result = cheapest(x + 50 * risk, cc.prob(cp.abs(xi) <= x) >= 1 - risk)
    assert (result.formulation, result.side) == ("boole", "inner")
    assert "need a fixed level" in result.message
    assert result.value == pytest.approx(right)


def test_labels_a_fit_and_a_backtest():
    frame = pd.DataFrame(np.random.default_rng(0).gamma(2, size=(200, 2)), columns=["a", "b"])
    for xi in (cc.MeanCovariance.fit(frame), cc.MeanCovariance(frame.mean()[::-1], frame.cov())):
        limit = cp.Variable()
        problem = cp.Problem(cp.Minimize(limit), [cc.prob(xi["b"] <= limit) >= 0.8])
        assert cc.solve(problem).value == pytest.approx(frame.b.mean() + 2 * frame.b.std())
        assert cc.verify(problem)[0].value == pytest.approx(0.8)
        assert cc.verify(problem, data=frame)[0].value == np.mean(frame.b <= limit.value)


def test_compare_and_explain():
    x = cp.Variable(3)
    problem = cp.Problem(
        cp.Minimize(cp.sum(x)), [cc.prob(cc.MeanCovariance(MEAN, COV) <= x) >= 0.9]
    )
    comparison = cc.compare(pickle.loads(pickle.dumps(problem)))
    assert list(comparison) == ["individual", "boole", "boole_lifted", "bonferroni"]
    assert comparison.lower_bound == pytest.approx(np.sum(MEAN + 3 * np.sqrt(COV.diagonal())))
    assert "probability (worst case)" in str(comparison)
    assert "0.900 to 0.9" in str(comparison["boole"])
    assert "both limits of one row" in cc.explain(problem)["exact"].reason

"""Published models, written as their authors think of them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc

CAPACITY, LINEAR, SQUARE = np.array([[75, 160, 120], [10, 35, 50], [0.01, 0.05, 0.025]])


def dispatch(output, error, constraints):
    cost = cc.expectation(LINEAR @ output + SQUARE @ cp.square(output))
    within = cc.prob(output <= CAPACITY, joint=False) >= 0.95
    result = cc.solve(cp.Problem(cp.Minimize(cost), [within, *constraints]))
    assert (result.status, result.convex, result.feasible) == (cp.OPTIMAL, True, True)
    return result.value


def test_three_units_with_participation_factors():
    """The cost and both prices are those of tftapia/ChanceConstraints."""
    error, (plan, share) = cc.Normal(0, std=50), (cp.Variable(3, nonneg=True) for _ in range(2))
    sums = [cp.sum(plan) == 120, cp.sum(share) == 1]
    assert dispatch(plan + share * error, error, sums) == pytest.approx(2524.1667, abs=1e-4)
    assert [-one.dual_value for one in sums] == pytest.approx([39.5, 83.333], abs=1e-3)


@pytest.mark.parametrize("as_one_equality", [False, True])
def test_three_units_as_a_policy(as_one_equality):
    error = cc.Normal(0, std=50)
    output = cc.Policy(3, error)
    sums = [cp.sum(output.offset) == 120, cp.sum(output.gain) == 1]
    sums = [cp.sum(output) == 120 + error] if as_one_equality else sums
    value = dispatch(output, error, [*sums, output.offset >= 0, output.gain >= 0])
    assert value == pytest.approx(2524.1667, abs=1e-4)
    assert [-one.dual_value for one in sums] == pytest.approx([39.5, 83.333][: len(sums)], abs=1e-3)
    assert output(17.0).sum() == pytest.approx(137)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("style", ["matrix", "equalities", "recursion"])
def test_thermostat(style):
    """The model is cvxRiskOpt's, and the optimum that of the quadratic program in its means."""
    drift, w, u = np.linspace(-15, -2, 40), cc.Normal(np.zeros(40), std=1), cp.Variable(40)
    x = cc.Policy(41, w, sees="past")
    if style == "matrix":
        states, dynamics = [x[1:]], [x[0] == -6, x[1:] == 0.9 * x[:-1] + 0.1 * (u + drift + w)]
    elif style == "equalities":
        states, dynamics = [x[t + 1] for t in range(40)], [x[0] == -6]
        dynamics += [x[t + 1] == 0.9 * x[t] + 0.1 * (u[t] + drift[t] + w[t]) for t in range(40)]
    else:
        state, states, dynamics = -6, [], []
        for t in range(40):
            states.append(state := 0.9 * state + 0.1 * (u[t] + drift[t] + w[t]))
    each = style != "matrix"
    limits = [cc.prob(row, joint=each) >= 0.9 for s in states for row in (s >= -0.5, s <= 3)]
    cost = sum(100 * cp.sum_squares(cc.expectation(s)) for s in states) + cp.sum_squares(u)
    result = cc.solve(cp.Problem(cp.Minimize(cost), dynamics + limits))
    assert (result.status, result.side, result.confidence) == (cp.OPTIMAL, "exact", 1)
    assert result.value == pytest.approx(7574.1449, abs=1e-4)


def test_a_recursion_that_uses_its_state_twice():
    A, B, K = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1]), np.array([2.0, 3.0])
    steps, start = 11, np.array([1.0, 0.0])
    v, w, x = cp.Variable(steps), cc.Normal(np.zeros((steps, 2)), std=0.01), start
    for t in range(steps):
        x = A @ x + B * (v[t] - K @ x) + w[t]
    with pytest.warns(UserWarning, match=r"doubles with every step(.|\n)*cc.Policy") as caught:
        limit = cc.prob(x[0] <= 0.2) >= 0.9
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="too many subexpressions"):  # CVXPY's own
        problem = cp.Problem(cp.Minimize(cp.sum_squares(v)), [limit])

    rows = np.array([np.linalg.matrix_power(A - np.outer(B, K), k)[0] for k in range(steps + 1)])
    excess = rows[-1] @ start + stats.norm.ppf(0.9) * 0.01 * np.linalg.norm(rows[:-1]) - 0.2
    expected = excess**2 / np.sum((rows[:-1] @ B) ** 2)
    assert cc.solve(problem).value == pytest.approx(expected, rel=1e-6)

    # The form that the warning shows.
    x = cc.Policy((steps + 1, 2), w, sees="past")
    u = v[:, None] - x[:-1] @ K[None].T
    dynamics = [x[0] == start, x[1:] == x[:-1] @ A.T + u @ B[:, None].T + w]
    problem = cp.Problem(problem.objective, [*dynamics, cc.prob(x[-1, 0] <= 0.2) >= 0.9])
    assert cc.solve(problem).value == pytest.approx(expected, rel=1e-6)


def portfolio():
    risky = [[0.04, 0.006, -0.004], [0.006, 0.01, 0], [-0.004, 0, 0.0025]]
    weights = cp.Variable(4, nonneg=True)
    return cc.Normal([0.12, 0.10, 0.07, 0.03], np.pad(risky, (0, 1))) @ weights, weights


def test_portfolio_with_a_small_chance_of_loss():
    gain, weights = portfolio()
    constraints = [cp.sum(weights) == 1, cc.prob(gain <= 0) <= 0.05]
    result = cc.solve(cp.Problem(cp.Maximize(cc.expectation(gain)), constraints))
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(0.0885356, abs=1e-7))


@pytest.mark.sweep(1)
@pytest.mark.parametrize("as_failure", [False, True])
def test_portfolio_most_likely_to_reach_a_target(as_failure):
    gain, weights = portfolio()
    event = 1 - cc.prob(gain <= 0.05) if as_failure else cc.prob(gain >= 0.05)
    result = cc.maximize_probability(event, [cp.sum(weights) == 1])
    assert (result.status, result.message) == (cp.OPTIMAL, "")
    assert result.value == pytest.approx(0.7773915, abs=1e-6)


MAXIMA = {
    "abs": lambda a, t: (cp.abs(a) <= t, [a <= t, -a <= t]),
    "max": lambda a, t: (cp.max(a) <= t, [a <= t]),
    "min": lambda a, t: (cp.min(a) >= -t, [a >= -t]),
    "maximum": lambda a, t: (cp.maximum(a[:2], -2 * a[2]) <= t, [a[:2] <= t, -2 * a[2] <= t]),
    "minimum": lambda a, t: (t + cp.minimum(a[0], 1 - a[1]) >= 0, [-a[0] <= t, a[1] - 1 <= t]),
    "pos": lambda a, t: (cp.pos(a - 1) <= t, [a - 1 <= t, t >= 0]),
    "norm_inf": lambda a, t: (cp.norm_inf(a) <= t, [a <= t, -a <= t]),
}


@pytest.mark.parametrize("name", MAXIMA)
def test_maxima_equal_the_rows_written_out(name):
    x, t, xi = cp.Variable(3), cp.Variable(), cc.Normal([1, 0, -1], std=[1, 2, 0.5])
    short, written = (
        cc.solve(cp.Problem(cp.Minimize(t + cp.sum_squares(x)), [cc.prob(rows) >= 0.9]))
        for rows in MAXIMA[name](x + xi, t)
    )
    assert (short.status, short.side, short.convex) == (cp.OPTIMAL, "exact", True)
    assert short.value == pytest.approx(written.value, rel=1e-6)

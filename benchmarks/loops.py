"""Models written step by step, each with chance constraints and as a careful user's plain CVXPY."""

import cvxpy as cp
import numpy as np
from scipy import stats

import chancecvx as cc

STEPS = 40
DRIFT = np.linspace(-15, -2, STEPS)
MARGINS = stats.norm.ppf(0.9) * 0.1 * np.sqrt(np.cumsum(0.81 ** np.arange(STEPS)))
A, B, K = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1]), np.array([2.0, 3.0])


def _solved(cost, constraints, *, plain):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return problem.solve(cp.CLARABEL) if plain else cc.solve(problem).value


def _limits(x, t, *, plain):
    if plain:
        return [x >= -0.5 + MARGINS[t], x <= 3 - MARGINS[t]]
    return [cc.prob(x >= -0.5) >= 0.9, cc.prob(x <= 3) >= 0.9]


def thermostat_by_recursion(*, plain):
    """The thermostat of cvxRiskOpt, whose state is an ever longer expression."""
    u, w = cp.Variable(STEPS), np.zeros(STEPS) if plain else cc.Normal(np.zeros(STEPS), std=1)
    x, cost, constraints = -6, cp.sum_squares(u), []
    for t in range(STEPS):
        x = 0.9 * x + 0.1 * (u[t] + DRIFT[t] + w[t])
        cost += 100 * cp.square(x if plain else cc.expectation(x))
        constraints += _limits(x, t, plain=plain)
    return _solved(cost, constraints, plain=plain)


def thermostat_by_equalities(*, plain):
    """The same, with a state variable and an equality for each step."""
    u, w = cp.Variable(STEPS), np.zeros(STEPS) if plain else cc.Normal(np.zeros(STEPS), std=1)
    x = cp.Variable(STEPS + 1) if plain else cc.Policy(STEPS + 1, w, sees="past")
    cost, constraints = cp.sum_squares(u), [x[0] == -6]
    for t in range(STEPS):
        constraints += [x[t + 1] == 0.9 * x[t] + 0.1 * (u[t] + DRIFT[t] + w[t])]
        cost += 100 * cp.square(x[t + 1] if plain else cc.expectation(x[t + 1]))
        constraints += _limits(x[t + 1], t, plain=plain)
    return _solved(cost, constraints, plain=plain)


def doubling(steps, *, plain):
    """A problem whose every step uses the state twice. It is only built."""
    v = cp.Variable(steps)
    w = cp.Parameter((steps, 2)) if plain else cc.Normal(np.zeros((steps, 2)), std=0.01)
    x = np.array([1.0, 0.0])
    for t in range(steps):
        x = A @ x + B * (v[t] - K @ x) + w[t]
    limit = x[0] <= 0.2 if plain else cc.prob(x[0] <= 0.2) >= 0.9
    return cp.Problem(cp.Minimize(cp.sum_squares(v)), [limit])


def inventory(steps):
    """Orders must cover the running total of demand, and stock costs something to hold."""
    rng, phase = np.random.default_rng(0), 2 * np.pi * np.arange(steps) / 24
    demand = cc.Normal(100 + 20 * np.sin(phase), std=rng.uniform(10, 20, steps))
    orders = cp.Variable(steps, nonneg=True)
    stock = cp.cumsum(orders) - np.cumsum(demand.expected_value)
    cost = (4 + np.sin(phase + 1)) @ orders + 0.1 * cp.sum(stock)
    return cp.Problem(cp.Minimize(cost), [cc.prob(cp.cumsum(orders) >= cp.cumsum(demand)) >= 0.95])


def scalar_rows(*, plain):
    """300 constraints, each of one row."""
    x, means = cp.Variable(301, nonneg=True), np.linspace(1, 2, 300)
    xi = means + 0.3 * stats.norm.ppf(0.95) if plain else cc.Normal(means, std=0.3)
    rows = (x[i] + 0.5 * x[i + 1] >= xi[i] for i in range(300))
    constraints = [one if plain else cc.prob(one) >= 0.95 for one in rows]
    return _solved(cp.sum(x), constraints, plain=plain)


def band(form):
    """A problem, and its starting state and pushes. The position stays in a band for 20 steps.

    ``form`` is ``plain``, ``rows`` or ``joint``.
    """
    start, push, steps = cp.Parameter(2), cp.Variable(20), np.arange(20)
    reach = np.array([np.linalg.matrix_power(A, k)[0] for k in range(21)])
    of_noise = np.tri(20)[..., None] * reach[np.abs(steps[:, None] - steps)]
    mean, of_noise = reach[1:] @ start + of_noise @ B @ push, 0.02 * of_noise.reshape(20, 40)
    if form == "plain":
        margins = stats.norm.ppf(0.95) * np.linalg.norm(of_noise, axis=1)
        limits = [mean <= 1 - margins, mean >= margins - 1]
    else:
        position = mean + of_noise @ cc.Normal(np.zeros(40), std=1)
        limits = [cc.prob(position <= 1, position >= -1, joint=form == "joint") >= 0.95]
    cost = cp.sum_squares(mean - 1) + 0.01 * cp.sum_squares(push)
    return cp.Problem(cp.Minimize(cost), [*limits, cp.abs(push) <= 5]), start, push


def receding_horizon(form, *, closed_loop=False, **options):
    """A function that solves that problem from each of twenty starts, and adds the costs.

    The starts are random or, in a closed loop, where the last plan's first push has led.
    """
    problem, start, push = band(form)

    def run():
        rng, total = np.random.default_rng(0), 0
        start.value = rng.uniform(-0.5, 0.5, 2)
        for _ in range(20):
            is_plain = form == "plain"
            total += problem.solve(cp.CLARABEL) if is_plain else cc.solve(problem, **options).value
            moved = A @ start.value + B * push.value[0] + rng.normal(0, 0.02, 2)
            start.value = moved if closed_loop else rng.uniform(-0.5, 0.5, 2)
        return total

    run()
    return run

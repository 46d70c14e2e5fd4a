"""Untidy control models, against the cone program in their impulse responses."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc


def both_optima(seed):
    """Ours, in odd units and one of several ways of writing, and plain CVXPY's in good ones."""
    rng = np.random.default_rng(seed)
    T, n, m = rng.integers(2, 8), rng.integers(1, 4), rng.integers(1, 3)
    A = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.8) * 0.6
    B, start = rng.normal(size=(n, m)), rng.normal(size=n)
    L = 0.1 * np.kron(np.eye(T), rng.normal(size=(n, rng.integers(1, n + 1))))
    L = L + 0.5 * np.roll(L, n, axis=0) * (rng.random() < 0.3)
    drift, df = rng.normal(size=T * n) / 10, rng.choice([np.inf, 5])
    lags = np.subtract.outer(np.arange(T), np.arange(T))
    memory = np.kron((lags > 0) & (lags <= rng.choice([0, 1, T])), np.ones((m, n))).astype(bool)
    row, limit, cap, p = (
        rng.normal(size=n),
        rng.uniform(0, 0.5),
        rng.uniform(1, 4),
        rng.uniform(0.6, 0.99),
    )

    powers = [np.linalg.matrix_power(A, k) for k in range(T + 1)]
    G, inputs = sum(np.kron(np.eye(T, k=-k), powers[k]) for k in range(T)), np.kron(np.eye(T), B)
    plan, gain = cp.Variable(T * m), cp.multiply(memory, cp.Variable(memory.shape))
    mean = G @ (inputs @ plan + drift) + np.vstack(powers[1:]) @ start
    spread, rows, z = G @ (inputs @ gain @ L + L), np.kron(np.eye(T), row), stats.t.ppf(p, df)
    cones = [rows @ mean + z * cp.norm(rows @ spread, axis=1) <= -limit]
    cones += [plan + z * cp.norm(gain @ L, axis=1) <= cap]
    variance = (cp.sum_squares(spread) + cp.sum_squares(gain @ L)) / (1 - 2 / df)
    plain = cp.Problem(cp.Minimize(cp.sum_squares(mean) + cp.sum_squares(plan) + variance), cones)
    plain.solve(cp.CLARABEL)

    units, force = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-3, 3)
    scaled, location = np.tile(units, T)[:, None] * L, drift.reshape(T, n) * units
    w = (
        cc.Normal(location, factor=scaled)
        if df == np.inf
        else cc.StudentT(location, scaled @ scaled.T, df)
    )
    x = cc.Policy((T + 1, n), w, sees=rng.choice(["past", None]))
    u = cc.Policy((T, m), w, sees=memory)
    w = cp.reshape(w, (T, n), order="C")  # given as a column, it is one-dimensional
    A, B = units[:, None] * A / units, units[:, None] * B / force
    E = np.eye(n) + (rng.random() < 0.3) * units[:, None] * rng.normal(size=(n, n)) / units / 5
    if rng.random() < 0.5:
        constraints = [x[1:] @ E.T == (x[:-1] @ A.T + u @ B.T + w) @ E.T]
        constraints += [
            cc.prob(x[1:] @ (row / units) <= -limit, u <= cap * force, joint=False) >= p
        ]
    else:
        constraints = [E @ (x[t + 1] - A @ x[t]) == E @ (B @ u[t] + w[t]) for t in range(T)]
        constraints += [cc.prob((row / units) @ x[t + 1] >= -limit) <= 1 - p for t in range(T)]
        constraints += [cc.prob(u[t] <= cap * force, joint=False) >= p for t in range(T)]
    cost = cc.expectation(cp.sum_squares(x[1:] @ np.diag(1 / units)) + cp.sum_squares(u / force))
    problem = cp.Problem(cp.Minimize(cost), [*constraints, x[0] == start * units])
    if (result := cc.solve(problem)).feasible:
        assert min(np.min(one.value) for one in cc.verify(problem)) >= p - 1e-7 * (1 - p)
    return result, plain


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", range(20))
def test_the_verdict_is_plain_cvxpys(seed):
    result, plain = both_optima(seed)
    assert (result.status, result.value) == (plain.status, pytest.approx(plain.value, rel=1e-5))

"""Funds and cash, with a price on the risk: the best plan is at or near the tip of every cone."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

import chancecvx as cc


def test_boole_follows_a_priced_student_t_risk_nearly_to_zero():
    mean, scale = np.array([[0.09, 0.05], [0.1, 0.06]]), np.array([[0.2, 0.07], [0.07, 0.2]])
    spare, gain = np.array([0.005, 0.01]), np.array([0.08, 0.04])

    def loss(logs):
        held = np.exp(logs)
        scores = (mean @ held + spare) / np.linalg.norm(scale * held, axis=1)
        return 1e5 * (10 * stats.t(4).sf(scores).sum() - gain @ held)

    best = -optimize.minimize(loss, [-7, -7], method="Nelder-Mead", tol=1e-10).fun / 1e5
    held, risk = cp.Variable(2, nonneg=True), cp.Variable(bounds=[0, 0.5])
    returns = [cc.StudentT(m, np.diag(s**2), 4) for m, s in zip(mean, scale, strict=True)]
    enough = cc.prob(*(r @ held >= -own for r, own in zip(returns, spare, strict=True))) >= 1 - risk
    problem = cp.Problem(cp.Maximize(gain @ held - 10 * risk), [enough, cp.sum(held) <= 1])
    result = cc.solve(problem, "boole")
    assert (result.status, result.value) == (cp.OPTIMAL, pytest.approx(best, rel=1e-3))


@pytest.mark.sweep(1)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("formulation", ["exact", "boole"])
@pytest.mark.parametrize("seed", range(8))
def test_no_plan_is_worth_less_than_all_cash(seed, formulation):
    """Half the rows have nothing to spare, so the least holding takes their whole risk."""
    rng, wealth = np.random.default_rng(seed), 10.0**seed
    mean, loadings = 1 + rng.uniform(0.02, 0.1, (4, 3)), rng.normal(0, 0.1, (4, 3, 2))
    floors = wealth * (1 - rng.uniform(0, 0.02, 4) * [0, 1, 0, 1])
    factors = cc.StudentT(np.zeros(2), np.eye(2), 4) if seed % 2 else cc.Normal([0, 0], std=1)
    held, cash = cp.Variable(3, nonneg=True), cp.Variable(nonneg=True)
    risk = cp.Variable(bounds=[0, 0.5])
    rows = [(mean[i] + loadings[i] @ factors) @ held + cash >= floors[i] for i in range(4)]
    rules = [cc.prob(*rows) >= 1 - risk, cp.sum(held) + cash == wealth]
    worth = mean.mean(axis=0) @ held + cash - 20 * wealth * risk
    result = cc.solve(cp.Problem(cp.Maximize(worth), rules), formulation, max_rounds=150)
    assert result.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    assert result.value >= wealth * (1 - 1e-7)
    assert result.probabilities[0].value >= 1 - 1.01 * risk.value - 1e-15

"""Many rows under the first- and second-order bounds, and rows that are nearly one."""

import cvxpy as cp
import numpy as np
import pytest
from models import covering
from oracles import Chain
from scipy import optimize, stats

import chancecvx as cc
from chancecvx.solving.sqp import newton


@pytest.mark.parametrize("spread", [0.3, 2])
def test_cheap_steps_end_at_booles_closed_form(spread, monkeypatch):
    """Each row's density is its cost over one price, unless its floor holds it higher."""
    taken, steps = [], newton.steps
    monkeypatch.setattr(newton, "steps", lambda *a: (taken.append(s) or s for s in steps(*a)))
    rng, x = np.random.default_rng(0), cp.Variable(400)
    cost, floors = np.exp(spread * rng.uniform(-1, 1, 400)), np.where(np.arange(400) % 9, 0, 5)

    def plan(log_price):
        return np.maximum(np.sqrt(2 * (log_price - np.log(cost))), floors)

    best = plan(optimize.brentq(lambda t: stats.norm.sf(plan(t)).sum() - 0.05, 3, 30))
    enough = cc.prob(x >= cc.Normal(np.zeros(400), std=1)) >= 0.95
    result = cc.solve(cp.Problem(cp.Minimize(cost @ x), [enough, x >= floors]), "boole")
    assert result.status == cp.OPTIMAL and len(taken) >= 2
    assert result.value == pytest.approx(cost @ best, rel=1e-7)
    assert stats.norm.sf(x.value).sum() <= 0.05


def test_pairwise_finds_the_binding_pairs_among_many():
    """Against SLSQP on all the pairs, whose risks are one integral over the common factor."""
    rng, size = np.random.default_rng(1), 30
    loadings, cost = rng.uniform(0.2, 0.9, size), rng.uniform(1, 2, size)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def room(z):
        holds = stats.norm.cdf(
            z[:, None], np.outer(loadings, nodes), (1 - loadings**2)[:, None] ** 0.5
        )
        return (holds * (weights / weights.sum()) @ holds.T)[np.triu_indices(size, 1)] - 0.9

    limits = {"type": "ineq", "fun": room}
    best = optimize.minimize(lambda z: cost @ z, np.full(size, 2.0), constraints=limits, tol=1e-10)
    problem, z = covering(np.outer(loadings, loadings) + np.diag(1 - loadings**2), 0.9, cost)
    result = cc.solve(problem, "pairwise")
    assert result.status == cp.OPTIMAL and room(z.value).min() > -1e-9
    assert result.lower_bound <= best.fun == pytest.approx(result.value, rel=1e-6)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("quiet", [1e-3, 1e-5])
def test_a_step_with_next_to_no_noise_does_not_stall_a_solve(quiet):
    """Against the walk without those steps, whose risk differs by about ``quiet`` of itself."""
    is_quiet, cost, x = np.arange(12) % 4 == 2, np.linspace(1, 2, 12), cp.Variable(12)
    totals = cp.cumsum(cc.Normal(np.zeros(12), std=np.where(is_quiet, quiet, 1)))
    result = cc.solve(cp.Problem(cp.Minimize(cost @ x), [cc.prob(totals <= x) >= 0.9]))
    state, spreads = np.cumsum(~is_quiet) - 1, np.sqrt(np.arange(1, 10))
    walk, prices = Chain(spreads[:-1] / spreads[1:]), np.bincount(state, cost) * spreads
    limits = {
        "type": "ineq",
        "fun": lambda z: 0.1 - walk.risk(z)[0],
        "jac": lambda z: walk.risk(z)[1],
    }
    best = optimize.minimize(lambda z: prices @ z, np.full(9, 2.0), constraints=limits, tol=1e-8)
    lowest = np.array([x.value[state == k].min() for k in range(9)])
    assert result.status == cp.OPTIMAL and result.iterations < 15
    assert 0.099 <= walk.risk(lowest / spreads)[0] <= 0.1
    assert result.lower_bound <= best.fun <= result.value

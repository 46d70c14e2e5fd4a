"""Models near the edge get their true status, or an honest "inaccurate"."""

import cvxpy as cp
import numpy as np
import pytest
from models import covering
from oracles import autoregressive, equicorrelated
from scipy import optimize, sparse, stats

import chancecvx as cc

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

SAMPLED, BY_RULE = autoregressive(8, 0.8), equicorrelated(8, 0.5)


def capped(oracle, risk_at_cap, level=0.9):
    """All limits at most the value at which the risk is this multiple of what is allowed."""
    size = len(oracle.corr)
    cap = optimize.brentq(
        lambda t: oracle.risk(np.full(size, t))[0] - risk_at_cap * (1 - level), -3, 8, xtol=1e-14
    )
    return covering(oracle.corr, level, np.arange(1, size + 1), lambda z: [z <= cap])


@pytest.mark.parametrize(
    ("oracle", "risk_at_cap", "level"),
    [(SAMPLED, 1.5, 0.9), (SAMPLED, 1.01, 0.9), (SAMPLED, 1.04, 0.05), (BY_RULE, 1 + 1e-5, 0.9)],
)
def test_infeasible_only_jointly(oracle, risk_at_cap, level):
    problem, z = capped(oracle, risk_at_cap, level)
    assert cc.solve(problem, "individual").status == cp.OPTIMAL
    result = cc.solve(problem)
    assert (result.status, result.feasible, z.value) == (cp.INFEASIBLE, False, None)
    assert "maximize_probability" in result.message


@pytest.mark.parametrize(("oracle", "risk_at_cap"), [(SAMPLED, 0.998), (BY_RULE, 1 - 1e-5)])
def test_feasible_by_a_hair(oracle, risk_at_cap):
    problem, z = capped(oracle, risk_at_cap)
    assert cc.solve(problem).status == cp.OPTIMAL
    assert 0.099 <= oracle.risk(z.value)[0] <= 0.1


@pytest.mark.slow
def test_too_close_for_sampling_to_decide():
    problem, z = capped(SAMPLED, 1 + 1e-7)
    result = cc.solve(problem)
    assert (result.status, z.value) == (cp.INFEASIBLE_INACCURATE, None)
    assert result.lower_bound < np.inf


def test_a_single_feasible_value():
    quantile = stats.norm.ppf(0.9)
    problem, z = covering(np.eye(1), 0.9, constraints=lambda z: [z <= quantile])
    assert cc.solve(problem).status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    assert z.value == pytest.approx(quantile)


@pytest.mark.parametrize("size", [1, 6])
def test_probability_zero_wherever_the_model_allows(size):
    x, xi = cp.Variable(size), cc.Normal(np.zeros(size), autoregressive(6, 0.5).corr[:size, :size])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(x + 0.1 <= xi, xi <= x) >= 0.2])
    assert cc.solve(problem).status == cp.INFEASIBLE


def test_a_ray_does_not_make_an_infeasible_model_unbounded():
    problem, _ = capped(SAMPLED, 1.5)
    assert (
        cc.solve(cp.Problem(cp.Minimize(cp.Variable()), problem.constraints)).status
        == cp.INFEASIBLE
    )
    problem, _ = capped(SAMPLED, 0.9)
    result = cc.solve(cp.Problem(cp.Maximize(cp.Variable()), problem.constraints))
    assert (result.status, result.lower_bound) == (cp.UNBOUNDED, np.inf)


def test_a_row_that_is_free_to_grow_takes_no_risk():
    problem, _ = covering(np.eye(3), 0.9, np.array([1, 0, 1]))
    result = cc.solve(problem)
    assert result.status == cp.OPTIMAL
    assert result.value == pytest.approx(2 * stats.norm.ppf(0.9**0.5), rel=1e-6)


def test_feasibility_problem():
    problem, z = capped(SAMPLED, 0.5)
    assert cc.solve(cp.Problem(cp.Minimize(0), problem.constraints)).status == cp.OPTIMAL
    assert SAMPLED.risk(z.value)[0] <= 0.1


@pytest.mark.parametrize(("limit", "status"), [(2, cp.OPTIMAL), (1, cp.INFEASIBLE)])
def test_event_with_no_decisions(limit, status):
    x = cp.Variable(nonneg=True)
    chance = cc.prob(cc.Normal(np.zeros(2), std=1) <= limit) >= 0.9
    assert cc.solve(cp.Problem(cp.Minimize(x), [chance])).status == status


@pytest.mark.parametrize("name", ["exact", "hunter", "kwerel", "pairwise", "slepian", "setwise"])
def test_too_many_rows_are_refused_with_an_alternative(name):
    size = 12_000
    factor = sparse.diags_array([1.0, 0.5], offsets=[0, 1], shape=(size, size))
    z = cp.Variable(size)
    problem = cp.Problem(cp.Minimize(cp.sum(z)), [cc.prob(cc.Normal(0, factor=factor) <= z) >= 0.9])
    with pytest.raises(cc.ModelError, match=r"up to [\d,]+ .*rows.* 12,000.*These do:.*boole"):
        cc.solve(problem, name)

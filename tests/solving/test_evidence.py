"""``Result.confidence``: a point is called safe on evidence, and not on its formulation's word."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from models import NAMES, OUTER, covering
from oracles import Chain, autoregressive, equicorrelated
from scipy import stats

import chancecvx as cc
from chancecvx.formulations.shared.row_formulation import EqualShares
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Evaluation
from chancecvx.solving.direct import Direct
from chancecvx.solving.statement import Statement

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

CHAIN = autoregressive(5, 0.7)


@pytest.mark.sweep(11)
@pytest.mark.parametrize("name", NAMES)
def test_each_formulation(name):
    result = cc.solve(covering(CHAIN.corr, 0.9)[0], name)
    assert result.confidence == (None if name in OUTER else 0.999 if name == "exact" else 1)
    assert result.feasible == (name not in OUTER)
    assert pickle.loads(pickle.dumps(result)).confidence == result.confidence


@pytest.mark.parametrize("oracle", [autoregressive(3, 0.7), equicorrelated(12, 0.5)])
def test_a_quadrature_is_a_proof(oracle):
    assert cc.solve(covering(oracle.corr, 0.9)[0], "exact").confidence == 1


@pytest.mark.parametrize("name", ["exact", "individual"])
def test_a_point_far_inside_needs_neither_sampling_nor_a_side(name):
    result = cc.solve(covering(CHAIN.corr, 0.9, constraints=lambda z: [z >= 3])[0], name)
    assert result.confidence == 1
    assert result.upper_bound == pytest.approx(15)


def test_an_outer_point_may_be_measured_safe():
    limit = 1.9
    assert CHAIN.risk(limit)[0] < 0.1 < 5 * stats.norm.sf(limit)
    result = cc.solve(
        covering(CHAIN.corr, 0.9, constraints=lambda z: [z >= limit])[0], "individual"
    )
    assert (result.confidence, result.feasible) == (0.999, True)


def test_the_least_sure_constraint_counts():
    x, y = cp.Variable(5), cp.Variable(5)
    first, second = (cc.prob(cc.Normal(0, CHAIN.corr) <= v) >= 0.9 for v in (x, y))
    problem = cp.Problem(cp.Minimize(cp.sum(x + y)), [first, second])
    for other, confidence in [("boole", 1), ("exact", 0.999), ("individual", None)]:
        assert cc.solve(problem, {first: "hunter", second: other}).confidence == confidence


def test_no_point_no_claim():
    infeasible, _ = covering(CHAIN.corr, 0.9, constraints=lambda z: [z[0] <= 1])
    unbounded, _ = covering(CHAIN.corr, 0.9, -np.ones(5))
    results = [cc.solve(infeasible), cc.solve(unbounded), cc.solve(unbounded, time_limit=0)]
    assert [(one.confidence, one.feasible) for one in results] == [(None, False)] * 3


def test_a_problem_with_no_chance_constraint_is_certain():
    x = cp.Variable()
    assert cc.solve(cp.Problem(cp.Minimize(x), [x >= 1])).confidence == 1


@pytest.mark.parametrize("share", [0.5, 1, 2])
def test_a_false_side_makes_no_point_safe(share):
    class Boastful(EqualShares):
        name, _side = "boastful", "inner"

        def _share(self, rows):
            return share

    problem, z = covering(CHAIN.corr, 0.9)
    result = cc.solve(problem, Boastful())
    assert CHAIN.risk(z.value)[0] > 0.1
    assert (result.confidence, result.feasible, result.upper_bound) == (None, False, np.inf)


def test_a_false_side_does_not_vouch_for_terms_either():
    class Boastful(cc.formulations.Pairwise):
        def _judge(self, chance):
            return super()._judge(chance)._replace(side="inner")

    result = cc.solve(covering(CHAIN.corr, 0.9)[0], Boastful())
    assert (result.side, result.confidence, result.upper_bound) == ("inner", None, np.inf)


@pytest.mark.sweep(12)
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("signs", [[1, 1, 1, 1], [-1, 0, -1, 0], [1, -1, 1, 1]], ids=str)
def test_the_theorem_behind_each_guarantee(name, signs):
    """Where a reformulation gives one, its value is never below the risk found by quadrature."""
    rng = np.random.default_rng(0)
    oracle = Chain(rng.uniform(0.3, 0.95, 4) * signs)
    problem, _ = covering(oracle.corr, 0.9)
    if not cc.explain(problem)[name].applies:
        assert name in ("product", "slepian") and len(set(signs)) == 2
        return
    (choice,) = Statement.of(problem).choose(name, Sampling())
    (own,) = choice.reformulation.risk_constraints
    assert (choice.reformulation.guarantee is None) == (choice.properties.side == "outer")
    for z in rng.uniform(1.3, 3, (5, 5)) if choice.reformulation.guarantee else ():
        at = Evaluation.at(own, z, own.level.largest)
        highest = at.right_sides.sum() * (at.risk_ratio + at.ratio_error) if at.models else 0
        claimed = 1 - own.scale.to_probability(highest) if at.models else 0.1 * at.risk_ratio
        assert claimed >= oracle.risk(z)[0] * (1 - 1e-8)


def test_a_method_that_returns_an_unsafe_point_is_not_believed(monkeypatch):
    monkeypatch.setattr(Evaluation, "is_met", True)
    monkeypatch.setattr(
        Direct, "_solve", lambda self, *_, **__: self._master.at_limits([[1]], None)
    )
    result = cc.solve(covering(np.eye(1), 0.9)[0])
    assert result.value == pytest.approx(1)
    assert (result.status, result.confidence) == (cp.OPTIMAL_INACCURATE, None)
    assert (result.lower_bound, result.upper_bound) == (-np.inf, np.inf)
    assert "fail more often than is allowed" in result.message


@pytest.mark.sweep(7)
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rho", [-0.45, 0.6])
@pytest.mark.parametrize("limit", [-1, 0.3, 1.5])
def test_the_bounds_on_the_highest_probability_enclose_it(name, rho, limit):
    oracle, x = autoregressive(2, rho), cp.Variable(2)
    result = cc.maximize_probability(cc.prob(cc.Normal(0, oracle.corr) <= x), [x <= limit], name)
    assert result.lower_bound - 1e-9 <= 1 - oracle.risk(limit)[0] <= result.upper_bound + 1e-9
    assert result.value == pytest.approx(1 - oracle.risk(x.value)[0], abs=1e-6)


@pytest.mark.parametrize("unit", [1e4, 1e6, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_a_certain_row_is_held_to_the_size_of_its_terms(unit, seed):
    rng, x, y = np.random.default_rng(seed), cp.Variable(2), cp.Variable(6)
    A, inside = rng.normal(size=(4, 6)), unit * rng.normal(size=6)
    event = cc.prob(cc.Normal([0, 0], std=1) <= x, A @ (y - inside) <= 0, A @ (y - inside) >= 0)
    cost = cp.sum(x) + cp.norm1(y - 3 * inside) / unit
    result = cc.solve(cp.Problem(cp.Minimize(cost), [event >= 0.9]))
    assert (result.status, result.confidence) == (cp.OPTIMAL, 1)
    assert event.value == pytest.approx(0.9) == result.probabilities[0].value
    y.value = y.value + 1e-7 * unit * A[0]
    assert event.value == 0


def test_a_big_m_excuses_no_certain_row():
    on, y = cp.Variable(boolean=True, value=1), cp.Variable(value=5.01)
    assert cc.prob(cc.Normal(0, 1) <= y, y - 5 <= 1e9 - 1e9 * on).value == 0


@pytest.mark.parametrize("row", [lambda b: cp.inv_pos(1 - b) <= 1, lambda b: (1 - b) ** 0.1 >= 0.5])
def test_nor_does_a_steep_slope(row):
    b = cp.Variable(value=1 - 1e-10)
    assert cc.prob(cc.Normal(0, 1) <= b, row(b)).value == 0


@pytest.mark.parametrize("is_random", [False, True])
def test_the_closed_edge_of_a_domain_refutes_nothing(is_random):
    """The optimum has ``y = t = 0``, where the cone holds and the atom reads 0 / 0."""
    xi, x, y, t = cc.Normal([0, 0], std=1), cp.Variable(2), cp.Variable(), cp.Variable(nonneg=True)
    ratio = cp.quad_over_lin(y, t)
    rows = [xi + ratio <= x] if is_random else [xi <= x, ratio <= 1]
    result = cc.solve(
        cp.Problem(cp.Minimize(cp.sum(x) + t), [cc.prob(rows) >= 0.9, t <= 0, y == 0])
    )
    assert (result.status, result.confidence) == (cp.OPTIMAL, 1)
    assert result.value == pytest.approx(2 * stats.norm.ppf(0.9**0.5), rel=1e-6)


def test_past_the_size_limits_a_result_reports_booles_range(monkeypatch):
    corr = 0.5 ** np.abs(np.subtract.outer(range(6), range(6)))
    result = cc.solve(covering(corr, 0.9)[0], "boole")
    monkeypatch.setattr("chancecvx.probability.blocks.too_large_to_sample", lambda *_: "too many")
    (estimate,) = result.probabilities
    ends = estimate.value - estimate.error, estimate.value + estimate.error
    assert ends == pytest.approx((0.9, 1 - 0.1 / 6), abs=1e-4)

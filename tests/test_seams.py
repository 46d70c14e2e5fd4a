"""A new formulation or method fits without a change to anything else."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from models import covering
from oracles import autoregressive
from scipy import stats

import chancecvx as cc
from chancecvx.modeling.expressions import substitute
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.views import DrawnRows
from chancecvx.plots.slack import formulation_slack
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Properties, Reformulation
from chancecvx.solving.direct import Direct
from chancecvx.solving.method import Method
from chancecvx.solving.methods import METHODS
from chancecvx.solving.outer_approximation.method import OuterApproximation
from chancecvx.solving.sqp.method import TrustRegionSQP
from chancecvx.solving.statement import Statement

CHAIN = autoregressive(2, 0.5)


@dataclass(frozen=True, eq=False)
class OnDraws(cc.formulations.Formulation):
    """Every row holds on each of some outcomes: plain constraints, and no guarantee."""

    outcomes: np.ndarray

    name = "on_draws"
    _views = (DrawnRows,)

    def _assess(self, chance):
        return Properties("inner", True, "each outcome's rows are convex")

    def _reformulate(self, chance, properties):
        rows = chance.rows.violations
        (xi,) = random_vectors_in(rows)
        each = [substitute(rows, {id(xi): cp.Constant(one)}) for one in self.outcomes]
        return Reformulation(constraints=[one <= 0 for one in each])


@pytest.mark.parametrize(("limits", "is_safe"), [([1.0, 1.2], False), ([2.0, 2.2], True)])
def test_a_formulation_of_plain_constraints(limits, is_safe):
    problem, z = covering(CHAIN.corr, 0.9)
    formulation = OnDraws(np.diag(limits))
    result = cc.solve(problem, formulation)
    np.testing.assert_allclose(z.value, limits, rtol=1e-7)
    assert result.feasible == (CHAIN.risk(z.value)[0] <= 0.1) == is_safe
    assert result.upper_bound == (result.value if is_safe else np.inf)
    assert problem.constraints[0].dual_value is None
    assert cc.convexify(problem, formulation).solve() == pytest.approx(sum(limits))
    assert cc.compare(problem, [formulation]).best == ("on_draws" if is_safe else None)


def test_the_plots_draw_a_formulations_plain_constraints():
    problem, z = covering(CHAIN.corr, 0.9)
    points = [{z.id: np.array(point)} for point in ([3.0, 3.0], [1.5, 2.5], [0.5, 4.0])]
    slack = formulation_slack(Statement.of(problem), OnDraws(np.diag([1, 2])), Sampling(), points)
    assert [slack(point).min() for point in points] == pytest.approx([1, 0.5, -0.5])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_method_that_hands_a_subproblem_on(monkeypatch):
    class Cautious(Method):
        """Each row at its even share, which restricts the problem: points, and no bound."""

        @staticmethod
        def applies(task):
            return not task.master.is_linear

        def run(self):
            problem = self._task.problem
            linear = [replace(c, terms=(), share=1 / c.size) for c in problem.risk_constraints]
            restricted = replace(problem, risk_constraints=linear)
            ending = self._subtask(problem=restricted, tracker=self._tracker.restriction()).run()
            return ending._replace(status=cp.OPTIMAL_INACCURATE, note="only even shares were tried")

    monkeypatch.setattr("chancecvx.solving.run.METHODS", (METHODS[0], Cautious, *METHODS[1:]))
    result = cc.solve(covering(CHAIN.corr, 0.9)[0], "exact")
    assert result.value == pytest.approx(2 * stats.norm.isf(0.05), rel=1e-6)
    assert (result.lower_bound, result.upper_bound) == (-np.inf, result.value)
    assert result.confidence == 1
    assert "only even shares were tried" in result.message

    # After the outer approximation it would lose the integers that are held.
    k = METHODS.index(OuterApproximation) + 1
    monkeypatch.setattr("chancecvx.solving.run.METHODS", (*METHODS[:k], Cautious, *METHODS[k:]))
    with pytest.raises(TypeError, match="must precede"):
        cc.solve(covering(CHAIN.corr, 0.9, integer=True)[0], "exact")


def test_a_cost_of_the_formulations_own_gives_no_bound():
    problem, z = covering(CHAIN.corr, 0.9)

    class Penalised(cc.formulations.Individual):
        def _reformulate(self, chance, properties):
            return replace(super()._reformulate(chance, properties), cost=cp.square(z[0] - 5))

    result = cc.solve(problem, Penalised())
    assert result.value == pytest.approx(4.5 + stats.norm.isf(0.1))
    assert result.lower_bound == -np.inf


def test_a_method_cannot_take_a_ratio_for_a_limit(monkeypatch):
    monkeypatch.setattr("chancecvx.solving.run.METHODS", [TrustRegionSQP, Direct])
    x = cp.Variable(2)
    with pytest.raises(TypeError, match="must replace it first"):
        cc.solve(cp.Problem(cp.Minimize(0), [cc.prob(cc.Normal(0, CHAIN.corr) @ x <= 1) >= 0.9]))

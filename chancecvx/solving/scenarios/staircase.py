"""A limit for each row, from its staircase, by one integer program."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats
from chancecvx.probability.estimate import TIE
from chancecvx.reformulation import Reformulation
from chancecvx.reformulation.scenarios import Staircases
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.scenarios.method import ScenarioMethod
from chancecvx.solving.scenarios.programs import Limits

_EVEN = 1e-9
"""Of a step: the rounding of evenly spaced limits, and of differences of their costs."""


class _Climb(NamedTuple):
    """One row's place on its staircase."""

    steps: cp.Expression
    limit: cp.Expression
    cost: cp.Expression
    constraints: list[cp.Constraint]


class StaircaseSearch(ScenarioMethod):
    _kinds = (Staircases,)
    _adds_integers = True

    def run(self) -> Termination:
        subproblems, search = (
            self._subproblems,
            self._subproblems.searching(is_brief=self._is_brief),
        )
        self._climbs = [list(map(_climb, own.limits, own.costs)) for own in self._own]
        # The costs can overspend by a solver's tolerance, and then some risk is held back.
        for held_back in (0.0, tol.BUDGET_HELD_BACK):
            parts = [
                _stated(*pair, held_back) for pair in zip(self._own, self._climbs, strict=True)
            ]
            with self._giving_up():
                plan = search.solve(
                    parts=parts, tracker=None if held_back else self._tracker.relaxation()
                )
            if plan.best is None:
                return Termination(cp.INFEASIBLE_INACCURATE) if held_back else self._ending(plan)
            if self._salvage(plan.best):
                break
        else:
            return Termination(cp.INFEASIBLE_INACCURATE)
        # Once more with the limits alone, for the duals and the last digits.
        limits = self._chosen(plan.values, lambda own: own.limits)
        programs = [Limits(own.rows, one) for own, one in zip(self._own, limits, strict=True)]
        if (held := subproblems.landed(programs, subproblems.solve(programs))).best is not None:
            self._tracker.overrule(held.best)
        if held_back and self._tracker.cost > self._tracker.bound + subproblems.noise_at(plan.best):
            return Termination(cp.OPTIMAL_INACCURATE, note="the best plan is too close to call")
        return self._ending(plan)

    def _salvage(self, best: Incumbent) -> bool:
        if any(
            v.id not in best.values
            for own in self._climbs
            for c in own
            for v in c.steps.variables()
        ):
            return False
        pairs = zip(self._own, self._chosen(best.values, lambda own: own.costs), strict=True)
        used = max(np.bincount(own.rows.owners, costs).max() for own, costs in pairs)
        if is_safe := bool(used <= 1 + TIE):
            self._tracker.offer(best)
        self._progress.record(best.iterate.point.cost, float(used))
        return is_safe

    def _chosen(self, values: Values, of: Callable[[Staircases], list[Floats]]) -> list[Floats]:
        return [
            np.array(
                [
                    own[round(float(evaluate(c.steps, values)))]
                    for own, c in zip(of(one), climbs, strict=True)
                ]
            )
            for one, climbs in zip(self._own, self._climbs, strict=True)
        ]


def _stated(own: Staircases, climbs: list[_Climb], held_back: float) -> Reformulation:
    assert own.rows.parts is not None
    limits, costs = cp.hstack([c.limit for c in climbs]), cp.hstack([c.cost for c in climbs])
    events = (costs[own.rows.owners == k] for k in range(own.rows.events))
    budgets = [cp.sum(event) <= 1 + TIE - held_back for event in events]
    rest = [constraint for climb in climbs for constraint in climb.constraints]
    return Reformulation(constraints=[own.rows.parts.decided + limits <= 0, *budgets, *rest])


def _climb(limits: Floats, costs: Floats) -> _Climb:
    rises, changes = np.diff(limits), np.diff(costs)
    if not rises.size:
        return _Climb(cp.Constant(0.0), cp.Constant(limits[0]), cp.Constant(costs[0]), [])
    is_convex = np.all(np.diff(changes) >= _EVEN * changes[1:])
    if is_convex and np.ptp(rises) <= _EVEN * rises[0]:
        # As for Poisson and binomial laws: one integer, and the chords of its cost.
        steps, cost, each = cp.Variable(integer=True), cp.Variable(), np.arange(len(rises))
        chords = cost >= costs[:-1] + cp.multiply(changes, steps - each)
        within = [steps >= 0, steps <= len(rises), cost <= 1 + TIE, chords]
        return _Climb(steps, limits[0] + rises[0] * steps, cost, within)
    taken = cp.Variable(len(rises), boolean=True)
    in_order = [taken[1:] <= taken[:-1]] if len(rises) > 1 else []
    return _Climb(cp.sum(taken), limits[0] + rises @ taken, costs[0] + changes @ taken, in_order)

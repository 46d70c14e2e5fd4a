"""A safe plan by trimmed CVaR, and a bound from a relaxation."""

from typing import ClassVar

import cvxpy as cp

from chancecvx.modeling.expressions import Values
from chancecvx.reformulation import Reformulation
from chancecvx.reformulation.scenarios import ScenarioConstraint, TrimmedTail
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.method import Task
from chancecvx.solving.scenarios.method import ScenarioMethod
from chancecvx.solving.scenarios.programs import Program
from chancecvx.solving.scenarios.relaxation import relaxation
from chancecvx.solving.scenarios.subproblems import Plan
from chancecvx.solving.scenarios.table import ScenarioTable
from chancecvx.solving.scenarios.trimmer import Trimmer


class Trimming(ScenarioMethod):
    _kinds: ClassVar[tuple[type[ScenarioConstraint], ...]] = (TrimmedTail,)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._tables = [ScenarioTable.of(one) for one in self._own]
        self._trimmer = Trimmer(self._subproblems, self._tables, self._consider)
        self._best: tuple[Plan, list[Program]] | None = None

    def run(self) -> Termination:
        last = self._trim()
        if self._trimmer.is_trivial:
            self._tracker.raise_bound(last.bound)
        if last.status == cp.UNBOUNDED or self._trimmer.is_trivial:
            return self._ending(last)
        if self._bound().status == cp.INFEASIBLE and self._tracker.best is None:
            return Termination(cp.INFEASIBLE)
        if self._tracker.best is None or last.is_unbounded:
            return self._without_a_plan(last)
        return Termination(cp.OPTIMAL)

    def _trim(self, *, briefly: bool = False) -> Plan:
        """Returns the last step's plan. The best one goes to the tracker."""
        trimmer = self._trimmer
        if not trimmer.is_trivial:
            trimmer.start()
            if self._tracker.best is None and self._progress.seconds_left < float("inf"):
                values = trimmer.values
                trimmer.finish()  # something to keep at the time limit
                trimmer.values = values
            if not briefly:
                trimmer.narrow(trimmer.shares())
        last = trimmer.finish()
        if self._best is not None and not (briefly or trimmer.is_trivial):
            trimmer.shake(self._best_values)
        if self._best is not None:
            self._land(*self._best)
        return last

    def _best_values(self) -> Values:
        assert self._best is not None
        return self._best[0].values

    def _land(self, plan: Plan, programs: list[Program]) -> None:
        landed = self._subproblems.landed(programs, plan)
        is_moved = landed.best is not plan.best
        if is_moved and all(table.at(landed.values).is_safe for table in self._tables):
            self._tracker.overrule(landed.best)

    def _bound(self) -> Plan:
        ordinary = self._subproblems.rest.constraints
        cuts = [relaxation(table, ordinary, self._trimmer.values) for table in self._tables]
        plan = self._subproblems.solve(
            parts=[Reformulation(constraints=c) for c in cuts], relaxed=True
        )
        self._tracker.raise_bound(plan.bound)
        return plan

    def _consider(self, plan: Plan) -> None:
        if self._offer_if_safe(self._tables, plan.best) and self._tracker.best is plan.best:
            self._best = plan, self._trimmer.programs

    def _salvage(self, best: Incumbent) -> None:
        self._offer_if_safe(self._tables, best)

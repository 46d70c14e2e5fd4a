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
from chancecvx.solving.scenarios.programs import Program, holding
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

    def run(self) -> Termination:
        last = self._trim()
        if self._trimmer.is_trivial:
            self._tracker.raise_bound(last.bound)
        if last.status == cp.UNBOUNDED or self._trimmer.is_trivial:
            return self._ending(last)
        return self._after_trimming(last, self._bound())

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
                trimmer.approach()
                trimmer.narrow(trimmer.shares())
        last = trimmer.finish()
        if self._tracker.best is None and last.best is not None:
            self._land(last, trimmer.programs)
        if self._tracker.best is not None and not (briefly or trimmer.is_trivial):
            trimmer.shake(self._best_values)
        self._land_the_best()
        return last

    def _land_the_best(self) -> None:
        if (best := self._tracker.best) is not None:
            readings = (table.at(best.values) for table in self._tables)
            self._land(Plan(cp.OPTIMAL, best), [holding(own, ~own.failing) for own in readings])

    def _best_values(self) -> Values:
        assert self._tracker.best is not None
        return self._tracker.best.values

    def _land(self, plan: Plan, programs: list[Program]) -> bool:
        """Offers the plan, moved to the safe side of a solver's error. Says whether it is safe."""
        landed, best = self._subproblems.landed(programs, plan), self._tracker.best
        if not self._offer_if_safe(self._tables, landed.best):
            return self._offer_if_safe(self._tables, plan.best)
        if best is plan.best:
            self._tracker.overrule(landed.best)
        return True

    def _bound(self) -> Plan:
        ordinary = self._subproblems.rest.constraints
        cuts = [relaxation(table, ordinary, self._trimmer.values) for table in self._tables]
        plan = self._subproblems.solve(
            parts=[Reformulation(constraints=c) for c in cuts], relaxed=True
        )
        self._tracker.raise_bound(plan.bound)
        is_better = plan.cost < self._tracker.cost - self._subproblems.noise_at(plan.best)
        if (
            is_better
            and self._subproblems.is_convex
            and self._offer_if_safe(self._tables, plan.best)
        ):
            self._land_the_best()
        return plan

    def _consider(self, plan: Plan) -> None:
        self._offer_if_safe(self._tables, plan.best)

    def _salvage(self, best: Incumbent) -> None:
        self._offer_if_safe(self._tables, best)

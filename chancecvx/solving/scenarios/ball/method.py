"""Convex constraints over a ball, whose plans are held to a direct count of the worst risk."""

from typing import ClassVar

import cvxpy as cp
import numpy as np

from chancecvx.modeling.draws.ball import BallEvent
from chancecvx.modeling.expressions import Values
from chancecvx.reformulation.ball import WorstLimits, WorstTailAverage
from chancecvx.reformulation.scenarios import ScenarioConstraint
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.method import Task
from chancecvx.solving.scenarios.ball.programs import safe_program
from chancecvx.solving.scenarios.method import ScenarioMethod
from chancecvx.solving.scenarios.programs import Program
from chancecvx.solving.scenarios.subproblems import Plan
from chancecvx.solving.scenarios.table import ScenarioTable
from chancecvx.solving.scenarios.trimmer import coarse

_MOST_BACKOFFS = 8
"""Each is several times the last, so these reach from rounding to an integer solver's tolerance."""


class BallGeneration(ScenarioMethod):
    _kinds: ClassVar[tuple[type[ScenarioConstraint], ...]] = (WorstLimits, WorstTailAverage)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._tables = [ScenarioTable.of(one) for one in self._own]

    def run(self) -> Termination:
        plan = self._safe_plan()
        self._tracker.raise_bound(plan.bound)
        if plan.best is None:
            return self._ending(plan)
        if (best := self._tracker.best) is None:
            return Termination(cp.INFEASIBLE_INACCURATE)
        if self._tracker.cost > plan.cost + self._subproblems.noise_at(best):
            return Termination(cp.OPTIMAL_INACCURATE, note="the best plan is too close to call")
        return self._ending(plan)

    def _safe_plan(self) -> Plan:
        """With no observation given up."""
        near = None
        if (fewer := [*map(coarse, self._tables)]) != self._tables:
            # Its solution shows which of the many observations matter.
            near = self._subproblems.solve(self._programs(fewer, None), relaxed=True).point
        return self._hold(self._programs(self._tables, near))

    def _programs(self, tables: list[ScenarioTable], near: Values | None) -> list[Program]:
        return [safe_program(*pair, near) for pair in zip(self._own, tables, strict=True)]

    def _hold(self, programs: list[Program]) -> Plan:
        """Returns their solution. The tracker gets it on the safe side of a solver's error."""
        first = self._subproblems.solve(programs)
        plan = self._subproblems.landed(programs, first)
        for _ in range(_MOST_BACKOFFS):
            if plan.best is None or self._salvage(plan.best):
                break
            if not any([one.back_off(plan.values) for one in programs]):  # noqa: C419
                break
            plan = self._subproblems.solve(programs)
        return first

    def _salvage(self, best: Incumbent) -> bool:
        used = max(np.max(own.risks_at(best.values) / own.risks) for own in self._own)
        if is_safe := bool(used <= 1 + BallEvent.excess):
            self._tracker.offer(best)
        self._progress.record(best.iterate.point.cost, float(used))
        return is_safe

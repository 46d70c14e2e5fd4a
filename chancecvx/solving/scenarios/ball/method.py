"""Convex constraints over a ball, whose plans are held to a direct count of the worst risk."""

from collections.abc import Sequence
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
from chancecvx.solving.scenarios.programs import Limits, TailMean
from chancecvx.solving.scenarios.subproblems import Plan
from chancecvx.solving.scenarios.table import ScenarioTable
from chancecvx.solving.scenarios.trimmer import coarse

_CAUTIONS = (1e-9, 1e-7, 1e-5)
"""Of a row's terms. The last is beyond an integer solver's tolerance, which hides a tiny radius."""


class BallGeneration(ScenarioMethod):
    _kinds: ClassVar[tuple[type[ScenarioConstraint], ...]] = (WorstLimits, WorstTailAverage)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._tables = [ScenarioTable.of(one) for one in self._own]

    def run(self) -> Termination:
        plan = self._hold(self._programs(self._tables, self._rough_point()))
        self._tracker.raise_bound(plan.bound)
        if self._tracker.best is None and plan.best is not None:
            return Termination(cp.INFEASIBLE_INACCURATE)
        return self._judged_by(plan, is_proof=True)

    def _rough_point(self) -> Values | None:
        """From a part of a long table. It shows which of the observations matter."""
        if (fewer := [*map(coarse, self._tables)]) == self._tables:
            return None
        return self._subproblems.solve(self._programs(fewer, None), relaxed=True).point

    def _programs(
        self, tables: list[ScenarioTable], near: Values | None
    ) -> list[Limits | TailMean]:
        return [safe_program(*pair, near) for pair in zip(self._own, tables, strict=True)]

    def _hold(self, programs: Sequence[Limits | TailMean]) -> Plan:
        """Returns their solution. The tracker gets it on the safe side of a solver's error."""
        first = self._subproblems.solve(programs)
        plan = self._subproblems.landed(programs, first)
        for caution in _CAUTIONS:
            if plan.status == cp.INFEASIBLE or plan.is_unbounded or self._salvage(plan.best):
                return first
            for own, table, program in zip(self._own, self._tables, programs, strict=True):
                sizes = table.at(plan.point).gauge.sizes / own.units
                program.margins = program.margins + caution * table.rows.worst(sizes[None])[0]
            plan = self._subproblems.solve(programs)
        self._salvage(plan.best)
        return first

    def _salvage(self, best: Incumbent | None) -> bool:
        if best is None:
            return False
        used = self._used(best.values)
        if is_safe := used <= 1 + BallEvent.excess:
            self._tracker.offer(best)
        self._progress.record(best.iterate.point.cost, used)
        return is_safe

    def _used(self, values: Values) -> float:
        """The largest of the worst risks, as a share of the risk that is allowed."""
        return float(max(np.max(own.risks_at(values) / own.risks) for own in self._own))

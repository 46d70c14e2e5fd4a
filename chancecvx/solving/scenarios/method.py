"""What the methods for constraints on outcomes share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.reformulation.scenarios import ScenarioConstraint
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.method import Method, Task
from chancecvx.solving.scenarios.subproblems import Plan, Subproblems
from chancecvx.solving.scenarios.table import ScenarioTable


class ScenarioMethod(Method):
    """It takes its own kinds of constraint, and leaves the rest to later methods."""

    _kinds: ClassVar[tuple[type[ScenarioConstraint], ...]]

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        given = task.problem.scenario_constraints
        self._own: list[Any] = [one for one in given if isinstance(one, self._kinds)]
        others = [one for one in given if not isinstance(one, self._kinds)]
        rest = replace(task.problem, scenario_constraints=others)
        self._subproblems = Subproblems(self._subtask(problem=rest), self._salvage)

    @classmethod
    def applies(cls, task: Task) -> bool:
        return any(isinstance(one, cls._kinds) for one in task.problem.scenario_constraints)

    def _salvage(self, best: Incumbent) -> object:
        """Keeps the point of a subproblem that was cut short, if it can tell that it is safe."""

    def _offer_if_safe(self, tables: Sequence[ScenarioTable], best: Incumbent | None) -> bool:
        """It also closes a round."""
        if best is None:
            return False
        readings = [table.at(best.values) for table in tables]
        if is_safe := all(reading.is_safe for reading in readings):
            self._tracker.offer(best)
        used = max(np.max(reading.risks / reading.table.risks) for reading in readings)
        self._progress.record(best.iterate.point.cost, float(used))
        return is_safe

    def _ending(self, plan: Plan) -> Termination:
        """That of a subproblem which stands for the whole."""
        if plan.status == cp.SOLVER_ERROR:
            raise SolverError(plan.note)
        return Termination(plan.status, note=plan.note)

    def _without_a_plan(self, last: Plan) -> Termination:
        """After a search that proves nothing, unless the ordinary constraints are at fault."""
        if last.is_unbounded:
            return Termination(cp.UNBOUNDED_INACCURATE)
        if self._subproblems.with_objective(cp.Minimize(0), []).status == cp.INFEASIBLE:
            return Termination(cp.INFEASIBLE)
        return self._ending(
            last if last.status == cp.SOLVER_ERROR else Plan(cp.INFEASIBLE_INACCURATE)
        )

"""What the methods for constraints on outcomes share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.reformulation.scenarios import ScenarioConstraint
from chancecvx.solving.core.progress import OutOfNodes
from chancecvx.solving.core.termination import CONTRADICTORY, Termination
from chancecvx.solving.core.tracker import BoundTracker, Incumbent
from chancecvx.solving.method import Method, Task
from chancecvx.solving.scenarios.subproblems import Plan, Subproblems
from chancecvx.solving.scenarios.table import ScenarioTable

GAVE_UP = 'auto searches only briefly; a time_limit, or formulation="exact", goes on'


class ScenarioMethod(Method):
    """It takes its own kinds of constraint, and leaves the rest to later methods."""

    _kinds: ClassVar[tuple[type[ScenarioConstraint], ...]]
    _adds_integers: ClassVar[bool] = False

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        given = task.problem.scenario_constraints
        self._own: list[Any] = [one for one in given if isinstance(one, self._kinds)]
        others = [one for one in given if not isinstance(one, self._kinds)]
        rest = replace(task.problem, scenario_constraints=others)
        self._subproblems = Subproblems(self._subtask(problem=rest), self._salvage)
        if self._adds_integers:
            self._subproblems = self._subproblems.around_a_search()

    @classmethod
    def applies(cls, task: Task) -> bool:
        return any(isinstance(one, cls._kinds) for one in task.problem.scenario_constraints)

    @property
    def _is_brief(self) -> bool:
        return all(one.is_brief for one in self._own) and self._progress.options.seconds == np.inf

    @contextmanager
    def _giving_up(self) -> Iterator[None]:
        """Says whose limit on the nodes it was."""
        try:
            yield
        except OutOfNodes:
            if self._is_brief and "mip_max_nodes" not in self._progress.options.solver_options:
                raise OutOfNodes(GAVE_UP) from None
            raise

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

    def _judged_by(self, searched: Plan, *, is_proof: bool) -> Termination:
        """By a subproblem that stands for the whole, once its plan has been made safe."""
        if self._tracker.best is None:
            if searched.is_infeasible and not is_proof:
                return Termination(cp.INFEASIBLE_INACCURATE)
            return self._ending(searched)
        if searched.is_unbounded:
            return Termination(cp.UNBOUNDED_INACCURATE)
        if self._tracker.bound > self._tracker.cost + self._noise:
            self._tracker.withdraw_bound()
            return Termination(cp.OPTIMAL_INACCURATE, note="a safe plan beat the search's bound")
        reached = searched.cost if is_proof and searched.status == cp.OPTIMAL else -np.inf
        if self._tracker.cost <= max(reached, self._tracker.bound) + self._noise:
            return Termination(cp.OPTIMAL)
        return Termination(
            cp.OPTIMAL_INACCURATE, note=searched.note or "no bound confirmed the plan"
        )

    @property
    def _noise(self) -> float:
        return self._subproblems.noise_at(self._tracker.best)

    def _if_feasible(self, ending: Termination) -> Termination:
        """A ray means nothing without a point."""
        if self._tracker.best is not None:
            return ending
        problem = replace(self._task.problem, objective=cp.Minimize(0), objective_on=None)
        task = replace(
            self._task, problem=problem, tracker=BoundTracker(), progress=self._progress.aside()
        )
        search = type(self)(task).run()
        return search if task.tracker.best is None else ending

    def _after_trimming(self, last: Plan, relaxed: Plan) -> Termination:
        """From its last step, and the relaxation that bounds it."""
        if relaxed.status == cp.INFEASIBLE and self._tracker.best is None:
            return Termination(cp.INFEASIBLE)
        if self._tracker.best is None or last.is_unbounded:
            return self._without_a_plan(last)
        return Termination(cp.OPTIMAL)

    def _without_a_plan(self, last: Plan) -> Termination:
        """After a search that proves nothing, unless the ordinary constraints are at fault."""
        if last.is_unbounded:
            return self._if_feasible(Termination(cp.UNBOUNDED_INACCURATE))
        if self._subproblems.with_objective(cp.Minimize(0), []).status == cp.INFEASIBLE:
            return Termination(cp.INFEASIBLE, note=CONTRADICTORY)
        return self._ending(
            last if last.status == cp.SOLVER_ERROR else Plan(cp.INFEASIBLE_INACCURATE)
        )

"""Solving the rest of the problem with some convex constraints in place of those on outcomes."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np

from chancecvx.conic.cvxpy_internals import has_integers
from chancecvx.errors import SolverError
from chancecvx.modeling.expressions import Values, sensitivity
from chancecvx.modeling.structure import structure_of
from chancecvx.reformulation import ReformulatedProblem, Reformulation
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.progress import LimitReached, OutOfNodes
from chancecvx.solving.core.termination import INFEASIBLE_STATUSES, UNBOUNDED_STATUSES
from chancecvx.solving.core.tracker import BoundTracker, Incumbent
from chancecvx.solving.method import Task
from chancecvx.solving.scenarios.programs import Program

BRIEF_NODES = 1000
"""Of an integer solver: ten or twenty seconds."""
_MOST_BACKOFFS = 3
_ROUGH_NODES = (50, 5_000, 500_000)
"""Of a search for whole numbers. It gets more only if it has found no point."""
_ROUGHLY = {"mip_rel_gap": 5e-4, "mip_pscost_minreliable": 0, "mip_allow_restart": False}
"""A gap below what a test's margin usually costs, and none of the effort that serves a proof."""
_DEEPEST_SLACK = 1.0
"""In standard deviations: how far inside the least violation is sought, which keeps it bounded."""


class Plan(NamedTuple):
    status: str
    best: Incumbent | None = None
    bound: float = -np.inf
    note: str = ""

    @property
    def values(self) -> Values:
        assert self.best is not None
        return self.best.values

    @property
    def point(self) -> Values | None:
        return None if self.best is None else self.best.values

    @property
    def cost(self) -> float:
        return np.inf if self.best is None else self.best.iterate.point.cost

    @property
    def is_unbounded(self) -> bool:
        return self.status in UNBOUNDED_STATUSES

    @property
    def is_infeasible(self) -> bool:
        return self.status in INFEASIBLE_STATUSES


class Subproblems:
    def __init__(self, task: Task, salvage: Callable[[Incumbent], Any] | None = None) -> None:
        """``salvage`` gets the best point of a subproblem that a limit cuts short."""
        self._task, self.rest, self._salvage = task, task.problem, salvage
        self.progress = task.progress
        self.has_integers = has_integers(cp.Problem(self.rest.objective, self.rest.constraints))
        self.options: Options = task.progress.options
        self._is_degenerate = self._is_rough = self._is_relaxed = False
        self._least_noise = 0.0

    def around_a_search(self) -> Self:
        """For the solves before and after a formulation's integer program."""
        return (
            self
            if self.has_integers
            else self._variant(options=self.options.for_continuous_parts())
        )

    def searching(self, *, is_brief: bool, is_degenerate: bool = False) -> Self:
        """For that program. One that is brief raises ``OutOfNodes``."""
        options = self.progress.options
        options = options if self.has_integers else options.for_added_integers()
        if is_brief:
            options = options.with_integer_defaults(mip_max_nodes=BRIEF_NODES)
        return self._variant(options=options, _is_degenerate=is_degenerate)

    def roughly(self) -> Self:
        """For plans that a test will judge, so that their integers need not be proved best."""
        return self._variant(_is_rough=True)

    def without_integers(self) -> Self:
        return self._variant(has_integers=False, _is_relaxed=True)

    def _variant(self, **changes: Any) -> Self:
        vars(variant := copy(self)).update(changes)
        return variant

    @property
    def is_convex(self) -> bool:
        return self.rest.convex and not (self.has_integers or self.rest.scenario_constraints)

    def solve(
        self,
        programs: Sequence[Program] = (),
        parts: Sequence[Reformulation] = (),
        *,
        relaxed: bool = False,
        tracker: BoundTracker | None = None,
    ) -> Plan:
        """With ``relaxed``, the integers are."""
        return self._generate(programs, parts, 0.0, relaxed, tracker)

    def least_violation(self, programs: Sequence[Program], *, relaxed: bool = False) -> Plan:
        """Its cost is the slack that the programs need, in standard deviations."""
        return self._generate(programs, (), cp.Variable(), relaxed, None)

    def with_objective(self, objective: Any, constraints: list[cp.Constraint]) -> Plan:
        """Over the ordinary constraints and these, with the integers relaxed."""
        ordinary = ReformulatedProblem(objective, self.rest.constraints + constraints, [], True)
        return self._run(ordinary, True, BoundTracker())

    def noise_at(self, best: Incumbent | None) -> float:
        """The difference in cost that the solvers' tolerances explain."""
        if best is None:
            return 0.0
        cost, variables = self.rest.objective.expr, structure_of(self.rest.objective).variables
        terms = sensitivity(cost, best.values, variables, tol.SAME_COST)
        return float(terms + tol.SAME_COST * abs(best.iterate.point.cost) + self._least_noise)

    def landed(self, programs: Sequence[Program], plan: Plan) -> Plan:
        """Moved by a hair, if there is room, so that a strict count of the outcomes agrees."""
        for _ in range(_MOST_BACKOFFS):
            if plan.best is None or not any([one.back_off(plan.values) for one in programs]):  # noqa: C419
                break
            again = self.solve(programs)
            if again.cost - plan.cost > self.noise_at(plan.best):  # no room, or a moved integer
                break
            plan = plan._replace(best=again.best)
        return plan

    def _generate(
        self,
        programs: Sequence[Program],
        parts: Sequence[Reformulation],
        slack: Any,
        relaxed: bool,
        tracker: BoundTracker | None,
    ) -> Plan:
        is_elastic = isinstance(slack, cp.Variable)
        while True:
            stated = Reformulation(constraints=[c for p in programs for c in p.constraints(slack)])
            problem = self.rest.with_parts([*parts, stated])
            if is_elastic:
                floor = [slack >= -_DEEPEST_SLACK]
                problem = replace(
                    problem, objective=cp.Minimize(slack), constraints=problem.constraints + floor
                )
            plan = self._run(problem, relaxed, tracker or BoundTracker())
            if plan.is_unbounded:
                if any([one.widen() for one in programs]):  # noqa: C419
                    continue
                is_proved = all(one.is_whole for one in programs)
                return plan if is_proved else Plan(cp.UNBOUNDED_INACCURATE)
            used = float(plan.values[slack.id]) if is_elastic and plan.best else 0.0
            if plan.best is None or not any([one.refine(plan.values, used) for one in programs]):  # noqa: C419
                return plan

    def _run(self, problem: ReformulatedProblem, relaxed: bool, tracker: BoundTracker) -> Plan:
        if not self._is_rough:
            return self._run_with(self.options, problem, relaxed, tracker)
        for options in self._rough_efforts():
            try:
                return self._run_with(options, problem, relaxed, tracker)
            except OutOfNodes:
                if tracker.best is not None:
                    return Plan(cp.OPTIMAL, tracker.best, tracker.bound)
        return Plan(cp.INFEASIBLE_INACCURATE)

    def _rough_efforts(self) -> list[Options]:
        if not self.has_integers:
            return [self.options]
        capped = self.options.with_integer_defaults
        return [capped(mip_max_nodes=nodes, **_ROUGHLY) for nodes in _ROUGH_NODES]

    def _run_with(
        self, options: Options, problem: ReformulatedProblem, relaxed: bool, tracker: BoundTracker
    ) -> Plan:
        self.progress.count_master()
        methods, aside = self._task.methods, self.progress.aside(options)
        # Another constraint's method may need integers of its own.
        if (relaxed or self._is_relaxed) and not problem.scenario_constraints:
            methods = [method for method in methods if not method.is_for_integers]
        is_own_cost = problem.objective is self.rest.objective
        task = Task(problem, aside, tracker, methods, is_degenerate=self._is_degenerate)
        try:
            ending = task.solve()
        except SolverError as failure:
            status = cp.SOLVER_ERROR if tracker.best is None else cp.OPTIMAL_INACCURATE
            return Plan(status, tracker.best, tracker.bound, str(failure))
        except (LimitReached, KeyboardInterrupt):
            is_whole = not (self._is_relaxed or (relaxed and self.has_integers))
            if self._salvage and tracker.best is not None and is_own_cost and is_whole:
                self._salvage(tracker.best)
            raise
        finally:
            self.progress.master_solves += max(aside.master_solves - 1, 0)
            self.progress.evaluations += aside.evaluations
            if is_own_cost:
                self.progress.constant = aside.constant or self.progress.constant
        if is_own_cost and (master := vars(task).get("master")) is not None:
            self._least_noise = tol.INTEGER_MASTER_GAP * master.units.noise
        is_endless = ending.status in (*INFEASIBLE_STATUSES, *UNBOUNDED_STATUSES)
        bound = tracker.bound + (0 if is_own_cost else aside.constant)
        return Plan(ending.status, None if is_endless else tracker.best, bound, ending.note)

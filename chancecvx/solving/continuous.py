"""What the methods for continuous variables share: closing a round, and finishing."""

from dataclasses import replace

import cvxpy as cp

from chancecvx.conic.checks import TOLERANCE
from chancecvx.errors import SolverError
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import BoundTracker, Incumbent
from chancecvx.solving.master.oracle import Oracle
from chancecvx.solving.method import Method, Task

REMEDY = "Lift any limit on the solver, try another, or use units that bring numbers near 1."


class ContinuousMethod(Method):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._master, self._oracle = task.master, Oracle(task.master.constraints, task.progress)
        # A problem that is not convex may be only a piece of the formulation, as a warm start is.
        self._tracker = BoundTracker(task.tracker, task.tracker if task.problem.convex else None)

    def _close_round(self, here: Iterate, solution: MasterSolution | None) -> None:
        if here.is_feasible:
            self._tracker.offer(Incumbent(here, solution))
        self._progress.record(here.point.cost, here.risk_ratio)

    def _finish(self, here: Iterate, solution: MasterSolution) -> Termination:
        """End at a converged point, which is optimal only if a bound agrees."""
        last = Incumbent(here, solution)
        self._tracker.offer(last)
        if solution.multipliers is not None and not self._master.program.integer.size:
            self._tracker.overrule(self._with_duals(last))
        is_optimal = self._is_optimal(here, solution)
        self._progress.record(here.point.cost, here.risk_ratio)
        if is_optimal:
            return Termination(cp.OPTIMAL, here, solution)
        return Termination(cp.OPTIMAL_INACCURATE, here, solution, "no bound confirmed the solution")

    def _with_duals(self, last: Incumbent) -> Incumbent:
        here, solution, best = last.iterate, last.solution, self._tracker.best
        assert solution is not None and solution.multipliers is not None and best is not None
        # An earlier point is cheaper than a freshly measured one only by its luck.
        best = last if here.is_sampled or self._master.is_linear else best
        levels = [price.level for price in solution.prices] or [0 * r for r in here.point.risks]
        duals = self._master.model.duals(here.point, solution.multipliers)
        return replace(best, duals=duals, level_prices=levels)

    def _is_optimal(self, here: Iterate, solution: MasterSolution) -> bool:
        """By the last master's own bound, which is local unless that master is the whole model."""
        return solution.gap <= self._allowed_gap(here, solution) or self._agrees(here, solution)

    def _agrees(self, here: Iterate, priced: MasterSolution | None) -> bool:
        """With the best bound. Without prices, the risk explains no part of the gap."""
        return here.point.cost - self._tracker.bound <= self._allowed_gap(here, priced)

    def _allowed_gap(self, here: Iterate, priced: MasterSolution | None) -> float:
        """What the solver's tolerance, the spacing of cuts and sampling explain."""
        master, risk = self._master, 0.0
        for one, price in zip(here.evaluations, priced.prices if priced else (), strict=False):
            sampled = tol.SAMPLED_GAP + tol.ERRORS_OF_GAP * one.ratio_error
            part = sampled if one.error else tol.CUT_GAP * bool(one.models)
            # A risk that is a decision may have fallen far since the step that priced it.
            risk += (part + tol.LEAST_GAP) * min(price.whole, float(price.level @ one.risk))
            risk += price.given_up
        terms = master.program.cost_terms(here.point.v)
        return risk + tol.MASTER_GAP * master.units.noise + TOLERANCE * terms

    def _without_a_point(self, first: MasterSolution) -> Termination:
        """The verdict of a first master problem that has no feasible solution."""
        if first.status not in (cp.INFEASIBLE, cp.UNBOUNDED):
            self._progress.check_time()
        if first.status in ("failed", "solved"):
            why = first.note or "no solver's point met the model's constraints"
            raise SolverError(f"The first master problem failed: {why}. {REMEDY}")
        return Termination(first.status, solution=first)

"""The main loop: second-order steps in a trust region, with feasibility restoration.

Every step aims inside the boundary, by the sampling error and a small back-off. When the steps
converge the point is measured afresh, which shrinks the error and so moves the target outwards.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.solving import tolerances as tol
from chancecvx.solving.continuous import REMEDY, ContinuousMethod
from chancecvx.solving.core.iterate import Iterate, MasterSolution, Point
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.method import Task
from chancecvx.solving.sqp import bounding, newton, spatial, start
from chancecvx.solving.sqp.step import Step
from chancecvx.solving.sqp.step_problem import Proposal, StepProblem
from chancecvx.solving.sqp.trust_region import TrustRegion
from chancecvx.solving.sqp.walls import Walls

_MOST_FAILURES = 6
"""Master problems in a row. Each shrinks the region, and after half of them the model is linear."""
_MOST_CORRECTIONS = 3
"""In a row; one is usually enough. After so many in all, a step may use all the promised slack."""
_MOST_FINISHES = 10
"""A bound's gap is first order in the point's error, so further steps may close it."""
_MOST_IDLE_ROUNDS, _MOST_IDLE_AT_BOUND = 40, 6
"""Without a better point or less violation. Non-convex sums can take dozens to round a bend."""
_MOST_NEWTON_TRIES = 2
"""The first may set out from a start whose rows have still far to go."""
_MORE_BACKOFF, _LESS_BACKOFF = 4, 10
"""A few such factors cross ``BACKOFF_RANGE``."""


class TrustRegionSQP(ContinuousMethod):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._convex, self._rtol = task.problem.convex, task.progress.options.rtol
        self._region, self._backoff = TrustRegion(), tol.BACKOFF
        # With integers held, the integer master gives the bound.
        self._bounds = self._convex and self._master.held is None
        self._bounds_each_round = self._bounds and bounding.is_small(self._master)
        self._has_measured = False
        self._newton_tries = _MOST_NEWTON_TRIES * (self._convex and newton.suits(self._master))
        self._walls: list[Walls] = []
        self._failures = self._corrections = self._finishes = self._idle_rounds = 0
        self._lowest = np.full(2, np.inf)

    @staticmethod
    def applies(task: Task) -> bool:
        return not task.master.is_linear

    def run(self) -> Termination:
        warm = any(one.warm_start for one in self._master.constraints)
        return self._iterate(self._warm_start() if warm else self._cold_start())

    def _iterate(self, state: Iterate | Termination) -> Termination:
        while isinstance(state, Iterate):
            state = self._consider(state, self._step_problem(state).propose())
            if isinstance(state, Iterate) and self._has_stalled(state):
                state = self._recover(state)
        return state

    def _consider(self, here: Iterate, proposal: Proposal) -> Iterate | Termination:
        if (point := proposal.solution.point) is None or not point.accurate:
            return self._retreat(here, proposal.solution)
        self._failures, trial = 0, self._oracle.evaluate(point)
        step = Step(here, trial, proposal, self._master.units, self._backoff, self._rtol)

        converged = step.has_converged(self._tracker.bound)
        if converged and step.is_restoring:
            least_violated = min(here, trial, key=lambda it: it.risk_ratio)
            return self._examine_infeasibility(self._oracle.evaluate(least_violated.point))
        accepted = step.is_accepted(self._region) or converged
        adapted = self._oracle.adapt(trial)
        moved = adapted or trial
        if not accepted:
            self._close_round(moved, step.solution)
            return self._oracle.evaluate(here.point) if adapted else here
        self._arrive(moved, step.solution)
        if converged and not adapted and self._is_final(moved):
            return self._conclude(step)
        moved = moved if converged or step.is_restoring else self._hastened(moved, step.solution)
        # Far from the last measurement the error grows back, and would push the target inwards.
        return self._refined(moved) if self._has_measured else moved

    # Starting.

    def _cold_start(self) -> Iterate | Termination:
        master, relaxed = self._master, start.individual_solution(self._master, self._task.near)
        if (point := relaxed.point) is None or not point.accurate:
            return self._without_a_relaxation(relaxed)
        for tracker in (self._tracker, self._task.tracker):  # it holds with or without convexity
            tracker.raise_bound(relaxed.cost_bound)

        pairs = zip(point.limits, master.constraints, strict=True)
        if all((z - own.quantile_bounds).min() > tol.INACTIVE for z, own in pairs):
            here = self._refined(self._visit(point, relaxed))
            if here.is_feasible and relaxed.optimal and self._is_final(here):  # risk costs nothing
                return self._finish(here, relaxed)
        return self._start_beside(point)

    def _start_beside(self, point: Point) -> Iterate:
        """From the individual constraints' solution."""
        master = self._master
        if self._convex and (resumed := start.resumed_solution(master, point, self._task.earlier)):
            return self._visit(resumed.point or point, resumed)
        even = start.bonferroni_solution(master, point)
        here = self._visit(even.point or point, even)
        if not self._convex and (found := spatial.search(master, self._oracle, here)):
            self._tracker.raise_bound(found.bound)
            return self._visit(found.here.point, found.solution)
        here = self._hastened(here, even)
        self._progress.check_time()
        lower = [at.on_boundary(downwards=True) for at in here.evaluations]
        pieces = [moved or at for moved, at in zip(lower, here.evaluations, strict=True)]
        return Iterate(here.point, pieces, shifted=any(lower))

    def _without_a_relaxation(self, relaxed: MasterSolution) -> Iterate | Termination:
        return self._without_a_point(relaxed)

    def _warm_start(self) -> Iterate | Termination:
        convex = [one.warm_start or one for one in self._master.constraints]
        master = replace(self._master, constraints=convex)
        first = TrustRegionSQP(replace(self._task, compiled=master, tracker=self._tracker)).run()
        if first.last is None:
            return first
        here = self._oracle.visit(first.last.point)  # the same point, under the real terms
        self._tracker.overrule(Incumbent(here) if here.is_feasible else None)
        self._arrive(here, None)
        return here

    # Finishing.

    def _is_final(self, here: Iterate) -> bool:
        """Whether this point may be the last, if the steps have converged."""
        return True

    def _conclude(self, step: Step) -> Iterate | Termination:
        """The steps have converged: measure afresh, and make the final correction."""
        measured = self._oracle.refine(step.trial, tol.MEASURED_TO * self._rtol)
        self._region.reopen()
        if measured and not self._has_measured:
            self._has_measured = True
            return measured  # for a step or two by the measured gradient

        # Solving the same model for a corrected target moves the level, and nothing else.
        step, corrections = replace(step, trial=measured or step.trial), np.zeros(1)
        for _ in range(_MOST_CORRECTIONS):
            self._corrections += 1
            if step.is_on_target(closely=self._corrections <= _MOST_CORRECTIONS):
                self._finishes += 1
                ending = self._finish(step.trial, step.solution)
                is_over = ending.status == cp.OPTIMAL or self._finishes > _MOST_FINISHES
                return ending if is_over else step.trial
            corrections = corrections + step.misses
            proposal = self._step_problem(step.here).solve(corrections)
            if proposal.solution.point is None:
                break
            trial = self._refined(self._oracle.visit(proposal.solution.point))
            step = replace(step, trial=trial, proposal=proposal)
            self._close_round(trial, step.solution)
            most = tol.BACKOFF_RANGE[1]
            if not (trial.is_feasible or trial.is_sampled) and trial.risk_ratio < 1 + most:
                self._backoff = min(_MORE_BACKOFF * self._backoff, most)
        return step.trial

    def _is_optimal(self, here: Iterate, solution: MasterSolution) -> bool:
        if not self._convex:
            return super()._is_optimal(here, solution)
        return self._tighten_bound(here, solution, priced=solution) or not self._bounds

    def _tighten_bound(
        self, here: Iterate, solution: MasterSolution | None, *, priced: MasterSolution | None
    ) -> bool:
        """Whether a convex problem's bound then agrees with the point."""
        if not self._bounds:
            self._master.cut(here, tol.BRACKET)
            return False
        # Cuts give the tighter bound, unless the terms have shares.
        has_shares = any(one.has_shares for one in self._master.constraints)
        wants_cuts = (self._bounds_each_round or self._task.wants_bound) and not has_shares
        if solution is not None and not wants_cuts:
            self._tracker.raise_bound(bounding.lagrangian_bound(self._master, here, solution))
            if self._agrees(here, priced):
                return True
        self._tracker.raise_bound(bounding.cut_bound(self._master, here, tol.BRACKET))
        return self._agrees(here, priced)

    # When the steps go wrong.

    def _retreat(self, here: Iterate, failed: MasterSolution) -> Iterate | Termination:
        self._failures += 1
        self._region.shrink()
        if self._failures >= _MOST_FAILURES:
            status = "inaccurate" if failed.point else failed.status
            return self._stop(failed.note or f"a master problem was {status}")
        return self._oracle.evaluate(here.point) if here.shifted else here

    def _examine_infeasibility(self, here: Iterate) -> Iterate | Termination:
        """No step reaches the target. Measure again, ask for less, or show that no point can."""
        self._region.reopen()
        measured = self._oracle.refine(here, tol.FINEST_MEASUREMENT * self._rtol)
        self._close_round(measured or here, None)
        if measured:
            return measured
        if here.is_feasible and self._backoff > tol.BACKOFF_RANGE[0]:
            self._backoff /= _LESS_BACKOFF
            return here
        if self._tracker.best is not None:
            return self._stop("the feasible set is too thin to search")
        if self._convex:
            return bounding.cutting_planes(self._master, self._oracle, here)
        return Termination(cp.INFEASIBLE_INACCURATE, here)

    def _has_stalled(self, here: Iterate) -> bool:
        """Whether the region has collapsed, or neither cost nor violation has fallen for long."""
        now = np.array([self._tracker.cost, max(here.risk_ratio - 1, 0)])
        improved = now < self._lowest - [self._master.units.noise, tol.LEAST_RESTORATION * now[1]]
        self._lowest = np.where(improved, now, self._lowest)
        self._idle_rounds = 0 if improved.any() else self._idle_rounds + 1
        # At a kink no model is right, and only a global bound can end the search.
        best = self._tracker.best
        if not self._convex and best and self._agrees(best.iterate, best.solution):
            return self._idle_rounds > _MOST_IDLE_AT_BOUND
        return self._region.has_collapsed(here.is_sampled) or self._idle_rounds > _MOST_IDLE_ROUNDS

    def _recover(self, here: Iterate) -> Iterate | Termination:
        self._idle_rounds = 0
        if steadier := self._oracle.enlarge(here):
            self._region.reopen()
            return steadier
        if (best := self._tracker.best) is None:
            return self._examine_infeasibility(here)
        if not (self._convex or self._walls or self._agrees(best.iterate, best.solution)):
            self._walls = [Walls.around(at) for at in best.iterate.evaluations]
            if any(walls.exist for walls in self._walls):  # it has stalled on a kink
                self._region.reopen()
                return self._oracle.evaluate(best.iterate.point)
        return self._stop("the steps stalled")

    def _stop(self, why: str) -> Termination:
        """At the best safe point, which gets no benefit of the doubt from the price of risk."""
        self._progress.check_time()
        if (best := self._tracker.best) is None:
            raise SolverError(f"The search failed: {why}. {REMEDY}")
        here, solution = best.iterate, best.solution
        if self._convex:
            is_optimal = self._tighten_bound(here, solution, priced=None)
        else:
            is_optimal = self._agrees(here, solution)
        if not is_optimal:
            return Termination(cp.OPTIMAL_INACCURATE, here, solution, why)
        return Termination(cp.OPTIMAL, here) if solution is None else self._finish(here, solution)

    # The parts of a round.

    def _step_problem(self, here: Iterate) -> StepProblem:
        curved = self._failures < _MOST_FAILURES // 2
        return StepProblem(
            self._master, here, self._region.radius, self._backoff, curved, walls=self._walls
        )

    def _visit(self, point: Point, solution: MasterSolution | None) -> Iterate:
        self._arrive(here := self._oracle.visit(point), solution)
        return here

    def _arrive(self, here: Iterate, solution: MasterSolution | None) -> None:
        if self._bounds_each_round:
            # Offered now, before a solve that a limit may cut short.
            if here.is_feasible and self._is_final(here):
                self._tracker.offer(Incumbent(here, solution))
            self._tracker.raise_bound(bounding.passing_bound(self._master, here, solution))
        self._close_round(here, solution)

    def _hastened(self, here: Iterate, solution: MasterSolution) -> Iterate:
        """By cheap steps, the first time that they can be taken."""
        if self._newton_tries and solution.multipliers is not None and newton.is_near(here):
            self._newton_tries -= 1
            for there, its_solution in newton.steps(self._master, self._oracle, here, solution):
                self._newton_tries = 0
                self._arrive(here := there, its_solution)
        return here

    def _refined(self, here: Iterate) -> Iterate:
        return self._oracle.refine(here, tol.MEASURED_TO * self._rtol) or here

"""The main loop. An integer master proposes the integers, and bounds the optimum.

With them held, a continuous method finds the best safe point, and leaves cuts that are tight there.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.conic.backends import Backend
from chancecvx.errors import SolverError
from chancecvx.probability.arrays import Floats
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution, Point
from chancecvx.solving.core.progress import LimitReached, OutOfNodes
from chancecvx.solving.core.termination import INFEASIBLE_STATUSES, UNBOUNDED_STATUSES, Termination
from chancecvx.solving.master.master import Master
from chancecvx.solving.master.oracle import Oracle
from chancecvx.solving.master.units import Units
from chancecvx.solving.method import Method, Task
from chancecvx.solving.outer_approximation.integer_master import IntegerMaster

_FAN = (0.03, 0.1, 0.2, 0.35, 0.6, 1.0)
"""Scores at which the relaxation's solution is ringed with cuts, for a strong first master."""
_ROOM_FOR_CONES = (0.03, 0.15, 0.6)
"""Scores. Cuts understate a row's scale, by less with each point that they have seen."""
_STRETCHED = 1e3
"""Times their guessed sizes: variables that may be only as large as a relaxation lets them be."""
_MOST_REPEATS = 12
"""Proposals of integers already tried. Each adds a cut, so one or two are usual."""


class OuterApproximation(Method):
    is_for_integers = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._master, self._integers = task.master, IntegerMaster()
        self._oracle = Oracle(task.master.constraints, task.progress)
        # A long chain's cuts, like a sampled block's, close a gap only so far.
        sampled = any(one.is_sampled or one.has_shares for one in task.master.constraints)
        rtol = task.progress.options.rtol
        self._precision = tol.SAMPLED_HELD_GAP * rtol if sampled else tol.HELD_GAP
        self._tried: dict[bytes, Termination] = {}
        self._risk_cost = 0.0
        self._granted = 0.0
        """The gap at which the integer solver was content to stop."""

    @staticmethod
    def applies(task: Task) -> bool:
        return bool(task.master.program.integer.size)

    def run(self) -> Termination:
        relaxed = self._relax()
        if relaxed.last is None or relaxed.status == cp.INFEASIBLE:
            return relaxed
        centre, repeats = self._prepare(relaxed.last, relaxed.solution), 0

        while repeats < _MOST_REPEATS:
            if (proposal := self._propose_and_bound(centre)) is None:
                return self._distrust()
            if proposal.status in INFEASIBLE_STATUSES:
                if self._tracker.best is None and self._integers.is_relaxation:
                    return Termination(proposal.status, centre)
                break
            if proposal.point is None:
                self._raise_if_cut_short()
                self._raise_if_out_of_nodes(proposal)
                raise SolverError(f"The integer master failed: {proposal.note or proposal.status}.")
            self._granted = proposal.gap if proposal.optimal else 0.0
            proposed = self._oracle.evaluate(proposal.point)
            self._progress.record(proposed.point.cost, proposed.risk_ratio)
            if self._is_closed(proposal.cost_bound):
                break
            if (earlier := self._tried.get(self._assignment(proposal.point).tobytes())) is None:
                self._hold(proposed, self._master, proposal.point)
                if self._is_closed(proposal.cost_bound):
                    break
                self._raise_if_out_of_nodes(proposal)
            elif self._can_exclude(earlier):  # the master sees it as better than it is
                self._integers.exclude(self._assignment(proposal.point))
            else:
                repeats += 1
                self._cut_again(proposed, earlier)
        return self._conclude(centre)

    def _continuous(self, **changes: Any) -> Termination:
        methods = [one for one in self._later_methods if not one.is_for_integers]
        return replace(self._subtask(**changes), methods=methods).run()

    def _relax(self) -> Termination:
        """Without the integers. That can be slow with cones, so there a plan comes first."""
        if self._has_cones:
            self._find_a_cautious_plan()
        master = self._master
        if self._task.is_degenerate and master.is_linear:
            master = replace(master, solvers=master.solvers.by_simplex(master.program))
        relaxed = self._continuous(compiled=master, tracker=self._tracker.relaxation())
        is_local = relaxed.last is not None or not self._task.problem.convex
        if relaxed.status in UNBOUNDED_STATUSES and is_local:  # a ray that may hold no whole point
            return Termination(cp.UNBOUNDED_INACCURATE, solution=MasterSolution("unbounded"))
        if relaxed.status in INFEASIBLE_STATUSES and (best := self._tracker.best) is not None:
            self._tracker.withdraw_bound()
            return Termination(cp.OPTIMAL_INACCURATE, best.iterate, best.solution)
        return relaxed

    @property
    def _has_cones(self) -> bool:
        has_scales = any(not one.limits.unit for one in self._master.constraints)
        return has_scales or any(self._master.model.other_columns)

    def _find_a_cautious_plan(self) -> None:
        master = self._master
        individual = master.at_limits([one.quantile_bounds for one in master.constraints], None)
        if individual.point is not None and individual.point.accurate:
            self._tracker.raise_bound(individual.cost_bound)
            self._integers.fan_out(master, centre := self._oracle.evaluate(individual.point))
            self._try(self._unless_interrupted(self._integers.propose_from_inside(master, centre)))

    def _prepare(self, centre: Iterate, solution: MasterSolution | None) -> Iterate:
        """Cut around the relaxation's solution, and find a first plan. Returns the centre."""
        self._integers.learn(self._master, centre, solution, *_FAN)
        self._integers.fan_out(self._master, centre)
        if np.any(self._master.units.sizes > _STRETCHED * self._master.model.sizes):
            centre = self._recentred(centre)
        # Proposals approach from outside, so a safe plan to fall back on is found first.
        if self._has_cones:
            self._find_a_plan_by_cuts(centre)
        elif centre.is_feasible and not self._master.is_linear and self._tracker.best is None:
            floors = [at.limits for at in centre.evaluations]
            self._try(self._propose(centre, self._master.solvers.integer.hasty(), floors=floors))
        return centre

    def _find_a_plan_by_cuts(self, centre: Iterate) -> None:
        """With ever more room for their error. If there is a plan already, briefly."""
        first, own = self._tracker.best, self._master.constraints
        backend = self._master.solvers.integer.hasty()
        for room in _ROOM_FOR_CONES:
            floors = [c.marginals.from_score(c.marginals.score(c.even_split()) + room) for c in own]
            proposal = self._propose(centre, backend.brief() if first else backend, floors=floors)
            if first and (proposal.point is None or proposal.point.cost >= self._tracker.cost):
                return
            self._try(proposal)
            if self._tracker.best is not first:
                return

    def _recentred(self, centre: Iterate) -> Iterate:
        """At a first plan, with units learnt there. A relaxation can be as large as a big M."""
        if (first := self._propose(centre).point) is None:
            return centre
        fresh = replace(self._master, units=Units(self._master.model))
        held = self._hold(self._oracle.evaluate(first), fresh, near=None)
        if held.last is None or not fresh.units.are_confirmed:
            return centre
        self._master = fresh
        self._integers.fan_out(fresh, held.last)
        return held.last

    def _propose_and_bound(self, centre: Iterate) -> MasterSolution | None:
        """None if a known plan refutes the integer solver's bound, and that of a second opinion."""
        proposal, integers = self._propose(centre), self._integers
        if integers.covers_all and self._is_refuted(proposal.cost_bound):
            second = self._master.solvers.integer.second_opinion(self._master.program)
            if self._is_refuted((proposal := self._propose(centre, second)).cost_bound):
                return None
        if integers.has_exclusions and self._tracker.best is not None:
            known = self._tracker.cost - self._noise
            proposal = replace(proposal, cost_bound=min(proposal.cost_bound, known))
        if integers.is_relaxation:
            self._tracker.raise_bound(proposal.cost_bound)
        return proposal

    def _propose(
        self, centre: Iterate, backend: Backend | None = None, *, floors: list[Floats] | None = None
    ) -> MasterSolution:
        master, integers = self._master, self._integers
        backend = backend or master.solvers.integer
        proposal = integers.propose(master, centre, backend, floors=floors)
        is_valid = self._task.problem.convex and integers.covers_all and floors is None
        if proposal.interrupted and is_valid:
            self._tracker.raise_bound(proposal.cost_bound)
        return self._unless_interrupted(proposal)

    def _unless_interrupted(self, proposal: MasterSolution) -> MasterSolution:
        if proposal.interrupted:
            with suppress(LimitReached):
                self._try(proposal)
            raise KeyboardInterrupt
        return proposal

    def _try(self, proposal: MasterSolution) -> None:
        if proposal.point is not None:
            self._hold(self._oracle.evaluate(proposal.point), self._master, proposal.point)

    def _hold(self, proposed: Iterate, master: Master, near: Point | None) -> Termination:
        """Solve for the continuous variables, with the proposal's integers."""
        before, assignment = self._tracker.best, self._assignment(proposed.point)
        held, tracker = replace(master, held=assignment), self._tracker.restriction()
        try:
            ending = self._continuous(compiled=held, tracker=tracker, near=near)
        except SolverError:  # one assignment's trouble must not end the search
            ending = Termination(cp.INFEASIBLE_INACCURATE)
        self._tried[assignment.tobytes()] = ending
        self._integers.learn(master, ending.last or proposed, ending.solution)
        if self._tracker.best is not before and ending.solution is not None:
            self._risk_cost = ending.solution.risk_cost
        return ending

    def _can_exclude(self, held: Termination) -> bool:
        """One row excludes a set of binary values, if all that they allow is known."""
        program = self._master.program
        ranges = np.subtract(*program.bounds[::-1])[program.integer]
        return bool(np.all(ranges < 2)) and held.status in (cp.OPTIMAL, cp.INFEASIBLE)

    def _cut_again(self, proposed: Iterate, earlier: Termination) -> None:
        self._integers.learn(self._master, proposed, None)
        if earlier.status == cp.INFEASIBLE_INACCURATE:
            # Too near the boundary to call either way: look past it, by one sampling error.
            self._integers.hold_back(self._precision / tol.SAMPLED_HELD_GAP)

    def _conclude(self, centre: Iterate) -> Termination:
        if self._integers.is_relaxation and self._is_refuted(self._tracker.bound):
            return self._distrust()
        if self._is_closed(self._tracker.bound, tol.LASTING_GAP):
            return Termination(cp.OPTIMAL)
        self._raise_if_cut_short()
        if self._tracker.best is None:
            return Termination(cp.INFEASIBLE_INACCURATE, centre)
        return Termination(cp.OPTIMAL_INACCURATE, note="the cuts could not close the integer gap")

    def _distrust(self) -> Termination:
        self._tracker.withdraw_bound()
        note = "a safe plan beat the integer solver's bound"
        return Termination(cp.OPTIMAL_INACCURATE, note=note)

    def _raise_if_cut_short(self) -> None:
        if self._integers.was_cut_short:
            raise LimitReached("the time limit was reached")

    def _raise_if_out_of_nodes(self, proposal: MasterSolution) -> None:
        """With nothing to cut, the next master would only repeat the search."""
        is_capped = "mip_max_nodes" in self._progress.options.solver_options
        if is_capped and self._master.is_linear and not proposal.optimal:
            self._raise_if_cut_short()
            raise OutOfNodes("the limit on the integer solver's nodes was reached")

    def _is_closed(self, bound: float, slack: float = 1) -> bool:
        if self._tracker.best is None:
            return False
        cost, share = self._tracker.cost, self._master.solvers.integer.allowed_gap
        allowed = share * min(abs(cost), abs(cost + self._progress.constant))
        return cost - bound <= max(slack * self._noise + self._granted, allowed)

    def _is_refuted(self, bound: float) -> bool:
        """Whether a bound rules out a plan that is known to be safe."""
        return bound > self._tracker.cost + tol.LASTING_GAP * self._noise

    @property
    def _noise(self) -> float:
        """The gap that sampling and the solvers' tolerances explain, at the best plan."""
        of_masters = tol.INTEGER_MASTER_GAP * self._master.units.noise
        of_solver = tol.INTEGER_GAP * abs(self._tracker.cost)
        return self._precision * self._risk_cost + of_masters + of_solver

    def _assignment(self, point: Point) -> Floats:
        return point.v[self._master.program.integer].round() + 0.0  # and no -0.0

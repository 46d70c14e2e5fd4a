"""Integer variables beside random coefficients that are not convex: a safe plan, and then a bound.

Plans come from an integer master that is right only near its last proposal. The bound comes from
one with the individual constraints alone, less the integers that are known to be unsafe.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import cvxpy as cp
import numpy as np

from chancecvx.conic.builder import WIDEST_RANGE
from chancecvx.conic.program import ConeProgram
from chancecvx.errors import SolverError
from chancecvx.probability.arrays import Floats
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution, Point
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.master.cut_pool import CutPool
from chancecvx.solving.master.links import RatioLink
from chancecvx.solving.master.master import Master
from chancecvx.solving.method import Task
from chancecvx.solving.outer_approximation.local_cuts import LocalPool
from chancecvx.solving.outer_approximation.method import OuterApproximation

_MOST_IDLE = 6
"""Local proposals in a row that bring no better plan."""
_FEW_INTEGERS, _MOST_LISTED = 16, 40
"""With up to so many variables, so many assignments are tried in order of their bound."""
_VERY_FEW_INTEGERS, _MOST_MOVED_ALONE, _MOST_PASSES = 6, 21, 8
"""So that a plan has at most 42 neighbours. They polish it, and are too slow to walk far by."""
_LARGE = 30
"""Integers past which one unit moves a limit by so little that rounding is nearly free."""
_ROOM_FOR_ROUNDING = (0, 1e-3, 4e-3, 0.02, 0.1)
"""Scores. The rows turn a little as the integers are rounded, and samples err."""
_HELD_BACK = 0.01
"""Of the risk, at first, where the master keeps proposing integers that are just unsafe."""


class LocalIntegerSearch(OuterApproximation):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        pools = [LocalPool() if isinstance(k, RatioLink) else CutPool() for k in task.master.links]
        self._master = replace(task.master, pools=pools)
        lower, upper = (ends[task.master.program.integer] for ends in task.master.program.bounds)
        self._has_short_ranges = bool(np.all(upper - lower <= WIDEST_RANGE))
        self._relaxed = Termination(cp.USER_LIMIT)

    @staticmethod
    def applies(task: Task) -> bool:
        return OuterApproximation.applies(task) and not task.problem.convex

    def run(self) -> Termination:
        relaxed = self._relax()
        if relaxed.last is None or relaxed.status == cp.INFEASIBLE:
            return relaxed
        self._relaxed, centre = relaxed, self._prepare(relaxed.last, relaxed.solution)
        self._round(relaxed.last)
        is_local_optimum = self._improve(centre)
        if self._is_worth_listing and self._list_by_bound(centre):
            is_local_optimum = self._improve(centre)
        if not (self._has_closed or self._task.problem.has_whole_risks):
            self._bound_individually()

        if self._has_closed:
            return Termination(cp.OPTIMAL)
        if self._tracker.bound == np.inf:
            return Termination(cp.INFEASIBLE, centre)
        self._raise_if_cut_short()
        if self._tracker.best is None:
            return Termination(cp.INFEASIBLE_INACCURATE, centre)
        if not is_local_optimum:
            return Termination(cp.OPTIMAL_INACCURATE, note="the plan was still improving slowly")
        return Termination(cp.OPTIMAL, centre)

    @property
    def _has_closed(self) -> bool:
        return self._is_closed(self._tracker.bound, tol.LASTING_GAP)

    @property
    def _matches_relaxation(self) -> bool:
        """Whether the integers cost no more than a continuous solve may leave unspent."""
        status, last, solution, _ = self._relaxed
        if status != cp.OPTIMAL or last is None or solution is None:
            return False
        unspent = 2 * self._progress.options.rtol * solution.risk_cost
        return abs(self._tracker.cost - last.point.cost) <= unspent and _is_fine(self._master, last)

    @property
    def _is_worth_listing(self) -> bool:
        """A list would only count through large integers, with a slow solve for each."""
        if self._task.problem.has_whole_risks or (best := self._tracker.best) is None:
            return True
        return not _is_fine(self._master, best.iterate)

    def _round(self, centre: Iterate) -> None:
        """Large integers are nearly continuous, so the best lie near the relaxation's solution."""
        if not (centre.is_feasible and _is_fine(self._master, centre)):
            return
        master, before = self._master, self._tracker.best
        largest = np.abs(centre.point.v[master.program.integer]).max()
        for room in _ROOM_FOR_ROUNDING:
            floors = [
                at.constraint.marginals.from_score(at.constraint.marginals.score(at.limits) + room)
                for at in centre.evaluations
            ]
            plain = replace(master, pools=[CutPool() for _ in master.pools])
            backend, reach = master.solvers.integer.brief(), 2 + room * largest
            proposal = self._integers.propose(plain, centre, backend, floors=floors, reach=reach)
            self._try(self._unless_interrupted(proposal))
            if self._tracker.best is not before:
                return

    def _improve(self, centre: Iterate) -> bool:
        """False if it gave up while there was still something to gain."""
        if not self._descend(centre):
            self._land(centre)
        return self._try_neighbours() or self._matches_relaxation

    def _descend(self, centre: Iterate) -> bool:
        """Until the model about the best plan sees nothing cheaper. False if it gave up first."""
        idle, is_about_best = 0, False
        while idle < _MOST_IDLE and not (self._has_closed or self._matches_relaxation):
            proposal, best = self._propose(centre), self._tracker.best
            if self._follow(proposal):
                is_about_best = self._tracker.best is not best
            elif is_about_best or best is None:
                break
            else:
                self._integers.learn(self._master, best.iterate, best.solution)
                is_about_best = True
            idle = 0 if self._tracker.best is not best else idle + 1
        return idle < _MOST_IDLE

    def _land(self, centre: Iterate) -> None:
        """Proposals can stay just outside for ever, so ever more of the risk is held back."""
        before = self._tracker.best
        for _ in range(_MOST_IDLE):
            self._integers.hold_back(_HELD_BACK)
            if not self._follow(self._propose(centre)) or self._tracker.best is not before:
                return

    def _follow(self, proposal: MasterSolution) -> bool:
        """Try a local proposal, or keep it from coming again. False if it promises nothing."""
        if (point := proposal.point) is None or self._is_closed(proposal.cost_bound):
            return False
        proposed = self._recorded(point)
        if (earlier := self._tried.get(self._assignment(point).tobytes())) is None:
            self._hold(proposed, self._master, point)
        elif self._has_short_ranges:
            self._integers.exclude(self._assignment(point))
        elif earlier.status == cp.OPTIMAL:
            return False
        else:
            self._integers.learn(self._master, proposed, None)
            self._integers.hold_back(_HELD_BACK)
        return True

    def _try_neighbours(self) -> bool:
        """The local model may miss them. False if it gave up while they still paid."""
        moves = _moves(self._master.program)
        for _ in range(_MOST_PASSES):
            if (best := self._tracker.best) is None or self._has_closed:
                return True
            for move in moves:
                if 2 * len(self._progress.history) > self._progress.options.max_rounds:
                    return self._is_no_better_than(best)  # a refinement must not use up the rounds
                self._search_along(move)
            if self._is_no_better_than(best):
                return True
        return False

    def _is_no_better_than(self, earlier: Incumbent) -> bool:
        """Large integers creep along a valley, so they get a continuous solve's tolerance."""
        is_fine = _is_fine(self._master, earlier.iterate)
        unspent = 2 * self._progress.options.rtol * self._risk_cost * is_fine
        return earlier.iterate.point.cost - self._tracker.cost <= unspent

    def _search_along(self, move: Floats) -> None:
        """Twice as far while that pays, and then half as far."""
        length = 1
        while self._pays(length * move):
            length *= 2
        while length := length // 2:
            self._pays(length * move)

    def _pays(self, move: Floats) -> bool:
        best, program = self._tracker.best, self._master.program
        assert best is not None
        v = best.iterate.point.v.copy()
        v[program.integer] += move
        moved = replace(best.iterate, point=replace(best.iterate.point, v=v))
        if self._assignment(moved.point).tobytes() not in self._tried:
            self._hold(moved, self._master, best.iterate.point)
        return self._tracker.best is not best

    def _list_by_bound(self, centre: Iterate) -> bool:
        """Try the best integers of the individual constraints. True if more are left to try."""
        master, integers = self._master, self._integers
        is_decided = self._task.problem.has_whole_risks
        valid = [CutPool() if isinstance(pool, LocalPool) else pool for pool in master.pools]
        left = _MOST_LISTED if master.program.integer.size <= _FEW_INTEGERS else 1
        if self._relaxed.status == cp.INFEASIBLE_INACCURATE and not self._has_short_ranges:
            left = 1  # a plan is unlikely, and no list of these could rule one out
        integers.forget_restrictions()
        unsettled = np.inf  # the least bound of the integers excluded without a proof
        while left and not self._has_closed:
            proposal = integers.propose(
                replace(master, pools=valid), centre, master.solvers.integer
            )
            if proposal.interrupted:
                raise KeyboardInterrupt
            if integers.has_exclusions or not self._is_refuted(proposal.cost_bound):
                self._tracker.raise_bound(min(proposal.cost_bound, unsettled, self._tracker.cost))
            if (point := proposal.point) is None or self._is_closed(proposal.cost_bound):
                return False
            proposed, assignment = self._recorded(point), self._assignment(point)
            is_new = assignment.tobytes() not in self._tried
            ending = (
                self._hold(proposed, master, point) if is_new else self._tried[assignment.tobytes()]
            )
            integers.learn(master, proposed, None)
            is_unsafe = any(at.risk_ratio - at.ratio_error > 1 for at in proposed.evaluations)
            is_settled = ending.status == cp.INFEASIBLE or (
                is_decided and (is_unsafe or ending.status == cp.OPTIMAL)
            )
            # With long ranges an exclusion takes distant integers too, so the cuts go first.
            if not (self._has_short_ranges or is_new) and self._tracker.best is not None:
                break  # such exclusions are slow, and worth it only for a first plan
            if self._has_short_ranges or not is_new:
                integers.exclude(assignment)
                if not (is_settled and self._has_short_ranges):
                    unsettled = min(unsettled, proposal.cost_bound)
            # Integers that break the cones themselves were proposed only for want of cuts.
            is_counted = is_new or self._has_short_ranges
            left -= is_counted and not (is_decided and ending.status == cp.INFEASIBLE)
        return True

    def _bound_individually(self) -> None:
        """The listing's cuts are tight only where the whole constraint holds."""
        problem, tracker = self._task.problem.individual(), self._tracker.relaxation()
        with suppress(SolverError):  # the bound so far stands
            ending = Task(problem, self._progress.aside(), tracker, self._later_methods).solve()
            if ending.status == cp.INFEASIBLE and self._tracker.best is None:
                self._tracker.raise_bound(np.inf)

    def _recorded(self, point: Point) -> Iterate:
        proposed = self._oracle.evaluate(point)
        self._progress.record(point.cost, proposed.risk_ratio)
        return proposed


def _is_fine(master: Master, at: Iterate) -> bool:
    return bool(np.abs(at.point.v[master.program.integer]).max() > _LARGE)


def _moves(program: ConeProgram) -> list[Floats]:
    """One integer up, one down, or both. Among many, only one at a time, and no binary one."""
    size, (lower, upper) = program.integer.size, program.bounds
    if size <= _VERY_FEW_INTEGERS:
        return [up - down for up, down in permutations(np.eye(size + 1, size), 2)]
    general = np.flatnonzero((upper - lower)[program.integer] > 1)
    if general.size > _MOST_MOVED_ALONE:
        return []
    return [sign * (np.arange(size) == k) for k in general for sign in (1.0, -1.0)]

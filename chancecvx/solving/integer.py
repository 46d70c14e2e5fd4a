"""Integer variables by outer approximation.

A linear integer master proposes the integers and bounds the optimum. With them held, the
continuous search finds the best safe point, and leaves cuts that are tight there.
"""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.probability.arrays import Floats
from chancecvx.solving.cone_cuts import polyhedral
from chancecvx.solving.cvxpy_internals import takes_cones
from chancecvx.solving.iterate import Ending, Iterate
from chancecvx.solving.loads import on_boundary
from chancecvx.solving.master import INTEGER_TIME_SHARE, Master, Solution
from chancecvx.solving.progress import LimitReached
from chancecvx.solving.search import Search

_FAN = (0.03, 0.1, 0.2, 0.35, 0.6, 1.0)
"""Distances at which the relaxation's solution is ringed with cuts, for a strong first master."""
_COST_FAN = np.geomspace(0.25, 256, 14)
"""The same for tangents of a quadratic cost, in the scaled variables."""
_MOST_REPEATS = 12


class IntegerSearch:
    def __init__(self, master: Master, new_search: Callable[[], Search], rtol: float) -> None:
        self._master, self._progress, self._new_search = master, master.progress, new_search
        sampled = any(budget.is_sampled for budget in master.budgets)
        self._precision = 3 * rtol if sampled else 2e-6
        self._cone_duals: list[Floats] = []
        self._price = 0.0
        self._tried: dict[bytes, Ending] = {}
        self._cut_short = False

    def run(self) -> Ending:
        master, progress = self._master, self._progress
        relaxed = self._new_search().run()
        centre = relaxed.last
        if centre is None or relaxed.status == cp.INFEASIBLE:
            return relaxed
        self._learn(relaxed, *_FAN)
        master.visited += [centre.point.v + side * step for step in _COST_FAN for side in (1, -1)]

        # Proposals approach from outside, so a safe plan to fall back on is found first.
        if centre.has_terms and centre.is_safe:
            rounded = self._propose(partial(master.round_up, centre.point, centre.loads))
            if rounded.point is not None:
                self._hold(Iterate.at(master, rounded.point))

        repeats, bounding = 0, True
        while repeats < _MOST_REPEATS:
            proposal = self._propose(
                partial(master.bound, centre.point, centre.loads, integer=True)
            )
            if proposal.status == cp.INFEASIBLE:
                if progress.best is None:
                    return Ending(cp.INFEASIBLE if bounding else cp.INFEASIBLE_INACCURATE, centre)
                progress.bound = progress.best.cost if bounding else progress.bound
                break
            if proposal.point is None:
                self._raise_if_cut_short()
                raise SolverError(f"The integer master failed: {proposal.note or proposal.status}.")
            if bounding:
                progress.bound = max(progress.bound, proposal.bound)
            proposed = Iterate.at(master, proposal.point)
            progress.record(proposed.point.cost, proposed.use)
            if self._is_closed(proposal.bound):
                break

            if (earlier := self._tried.get(self._assignment(proposed).tobytes())) is None:
                self._hold(proposed)
                if self._is_closed(proposal.bound):
                    break
                continue
            repeats += 1
            self._learn(Ending("", proposed))
            if earlier.status == cp.INFEASIBLE_INACCURATE:
                # Too near the boundary to call either way: look past it, and claim no more bounds.
                bounding = False
                for pool in master.pools:
                    pool.held_back = 2 * pool.held_back or self._precision / 3

        if self._is_closed(progress.bound, slack=5):
            return Ending(cp.OPTIMAL)
        self._raise_if_cut_short()
        if progress.best is None:
            return Ending(cp.INFEASIBLE_INACCURATE, centre)
        return Ending(cp.OPTIMAL_INACCURATE, note="the cuts could not close the integer gap")

    def _raise_if_cut_short(self) -> None:
        if self._cut_short:
            raise LimitReached("the time limit was reached")

    def _is_closed(self, bound: float, slack: float = 1) -> bool:
        best = self._progress.best
        if best is None:
            return False
        asked = self._master.integer_backend.options.get("mip_rel_gap", 2e-7) * abs(best.cost)
        allowed = self._precision * self._price + 10 * self._master.tolerance + asked
        return best.cost - bound <= slack * allowed

    def _assignment(self, iterate: Iterate) -> Floats:
        return iterate.point.v[self._master.program.integer].round() + 0.0  # and no -0.0

    def _hold(self, near: Iterate) -> None:
        """Search the continuous variables with these integers."""
        before, assignment = self._progress.best, self._assignment(near)
        self._master.fixed = assignment
        try:
            ending = self._new_search().run(near.point)
        except SolverError:  # one assignment's trouble must not end the search
            ending = Ending(cp.INFEASIBLE_INACCURATE)
        self._master.fixed, self._tried[assignment.tobytes()] = None, ending
        self._learn(ending if ending.last else ending._replace(last=near))
        if self._progress.best is not before and ending.solution is not None:
            self._price = sum(price.whole for price in ending.solution.prices)

    def _learn(self, ending: Ending, *brackets: float) -> None:
        assert ending.last is not None
        self._master.visited.append(ending.last.point.v)
        for pool, loads in zip(self._master.pools, ending.last.loads, strict=True):
            pool.add(loads, *brackets)
            if loads.use > 1.1:
                pool.add(on_boundary(loads))
        if ending.solution is not None and ending.solution.dual is not None:
            self._cone_duals.append(ending.solution.dual)

    def _propose(self, solve: Callable[[], Solution]) -> Solution:
        master, before = self._master, self._progress.seconds_left
        program = master.program
        if not (program.is_linear or takes_cones(master.integer_backend.name, integer=True)):
            master.program = polyhedral(program, self._cone_duals)
        try:
            return solve()
        finally:
            master.program = program
            self._cut_short |= self._progress.seconds_left < (1 - INTEGER_TIME_SHARE) * before

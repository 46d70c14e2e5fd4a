"""Integer variables by outer approximation.

A linear integer master proposes the integers and bounds the optimum. With them held, the
continuous search finds the best safe point, and leaves cuts that are tight there.
"""

from collections.abc import Callable
from contextlib import suppress

import cvxpy as cp
import numpy as np

from chancecvx.conic.backends import Backend
from chancecvx.conic.cone_cuts import polyhedral
from chancecvx.errors import SolverError
from chancecvx.probability.arrays import Floats
from chancecvx.solving.direct import Direct
from chancecvx.solving.iterate import Ending, Iterate
from chancecvx.solving.loads import on_boundary
from chancecvx.solving.master import INTEGER_TIME_SHARE, Master, Solution
from chancecvx.solving.progress import Incumbent, LimitReached
from chancecvx.solving.search import Search

_FAN = (0.03, 0.1, 0.2, 0.35, 0.6, 1.0)
"""Distances at which the relaxation's solution is ringed with cuts, for a strong first master."""
_COST_FAN = np.geomspace(0.25, 256, 14)
"""The same for tangents of a quadratic cost, in steps."""
_MOST_REPEATS = 12
_SLACK = 5
"""Times the noise: a gap that may stand once no further cut closes it."""
_LEAST_GAP = 2e-7
"""Of the cost: twice what an integer solver is asked for."""


class IntegerSearch:
    def __init__(
        self, master: Master, new_search: Callable[[], Search | Direct], rtol: float
    ) -> None:
        self._master, self._progress, self._new_search = master, master.progress, new_search
        sampled = any(budget.is_sampled for budget in master.budgets)
        self._precision = 3 * rtol if sampled else 2e-6
        self._cone_duals: list[Floats] = []
        self._price = 0.0
        self._tried: dict[bytes, Ending] = {}
        self._cut_short = False
        self._granted = 0.0
        """The gap at which the integer solver was content to stop."""

    def run(self) -> Ending:
        master, progress = self._master, self._progress
        relaxed = self._new_search().run()
        centre = relaxed.last
        if centre is None or relaxed.status == cp.INFEASIBLE:
            return relaxed
        self._learn(relaxed, *_FAN)
        steps = master.units.steps.copy()
        steps[master.program.integer] = np.sqrt(steps[master.program.integer].clip(1))
        master.visited += [
            centre.point.v + side * step * steps for step in _COST_FAN for side in (1, -1)
        ]

        # Proposals approach from outside, so a safe plan to fall back on is found first.
        if centre.has_terms and centre.is_safe:
            rounded = self._propose(centre, rounding_up=True)
            if rounded.point is not None:
                self._hold(Iterate.at(master, rounded.point))

        repeats, bounding = 0, True
        while repeats < _MOST_REPEATS:
            proposal = self._propose(centre)
            if bounding and self._is_refuted(proposal.bound):
                proposal = self._propose(
                    centre, backend=master.solvers.integer.second_opinion(master.program)
                )
                if self._is_refuted(proposal.bound):
                    return self._distrust()
            if proposal.status == cp.INFEASIBLE:
                if progress.best is None:
                    return Ending(cp.INFEASIBLE if bounding else cp.INFEASIBLE_INACCURATE, centre)
                break
            if proposal.point is None:
                self._raise_if_cut_short()
                raise SolverError(f"The integer master failed: {proposal.note or proposal.status}.")
            self._granted = proposal.gap if proposal.optimal else 0.0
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

        if bounding and self._is_refuted(progress.bound):
            return self._distrust()
        if self._is_closed(progress.bound, slack=_SLACK):
            return Ending(cp.OPTIMAL)
        self._raise_if_cut_short()
        if progress.best is None:
            return Ending(cp.INFEASIBLE_INACCURATE, centre)
        return Ending(cp.OPTIMAL_INACCURATE, note="the cuts could not close the integer gap")

    def _distrust(self) -> Ending:
        self._progress.bound = -np.inf
        return Ending(cp.OPTIMAL_INACCURATE, note="a safe plan beat the integer solver's bound")

    def _raise_if_cut_short(self) -> None:
        if self._cut_short:
            raise LimitReached("the time limit was reached")

    def _is_closed(self, bound: float, slack: float = 1) -> bool:
        best = self._progress.best
        return best is not None and best.cost - bound <= slack * self._noise(best) + self._granted

    def _is_refuted(self, bound: float) -> bool:
        """Whether a bound rules out a plan that is known to be safe."""
        best = self._progress.best
        return best is not None and bound - best.cost > _SLACK * self._noise(best)

    def _noise(self, best: Incumbent) -> float:
        """The gap that sampling and the solvers' tolerances explain."""
        return (
            self._precision * self._price
            + 10 * self._master.tolerance
            + _LEAST_GAP * abs(best.cost)
        )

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

    def _propose(
        self, centre: Iterate, *, backend: Backend | None = None, rounding_up: bool = False
    ) -> Solution:
        master, before = self._master, self._progress.seconds_left
        program, backend = master.program, backend or master.solvers.integer
        if not backend.takes(program.cones, integer=True):
            program = polyhedral(program, self._cone_duals)
        proposal = master.propose(
            centre.point, centre.loads, program, backend, rounding_up=rounding_up
        )
        self._cut_short |= self._progress.seconds_left < (1 - INTEGER_TIME_SHARE) * before
        if proposal.interrupted:
            if not (rounding_up or any(pool.held_back for pool in master.pools)):
                self._progress.bound = max(self._progress.bound, proposal.bound)
            if proposal.point is not None:
                with suppress(LimitReached):
                    self._hold(Iterate.at(master, proposal.point))
            raise KeyboardInterrupt
        return proposal

"""Integer variables by outer approximation.

A linear integer master proposes the integers and bounds the optimum. With them held, the
continuous search finds the best safe point, and leaves cuts that are tight there.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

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
from chancecvx.solving.messages import INFEASIBLE_STATUSES
from chancecvx.solving.progress import Incumbent, LimitReached
from chancecvx.solving.search import Search
from chancecvx.solving.units import Units

_FAN = (0.03, 0.1, 0.2, 0.35, 0.6, 1.0)
"""Distances at which the relaxation's solution is ringed with cuts, for a strong first master."""
_COST_FAN = np.geomspace(0.25, 256, 14)
"""The same for tangents of a quadratic cost, in steps."""
_STRETCHED = 1e3
"""Times their guessed sizes: variables that may be only as large as a relaxation lets them be."""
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
        self._fan_out(centre)
        if np.any(master.units.sizes > _STRETCHED * master.model.sizes):
            centre = self._recentred(centre)

        # Proposals approach from outside, so a safe plan to fall back on is found first.
        if centre.has_terms and centre.is_safe:
            rounded = self._propose(centre, rounding_up=True)
            if rounded.point is not None:
                self._hold(Iterate.at(master, rounded.point))

        repeats, bounding = 0, True
        while repeats < _MOST_REPEATS:
            proposal = self._propose(centre)
            if bounding and not master.excluded and self._is_refuted(proposal.bound):
                proposal = self._propose(
                    centre, backend=master.solvers.integer.second_opinion(master.program)
                )
                if self._is_refuted(proposal.bound):
                    return self._distrust()
            if master.excluded and progress.best is not None:
                known = progress.best.cost - self._noise(progress.best)
                proposal = replace(proposal, bound=min(proposal.bound, known))
            if bounding:
                progress.bound = max(progress.bound, proposal.bound)
            if proposal.status in INFEASIBLE_STATUSES:
                if progress.best is None:
                    return Ending(proposal.status if bounding else cp.INFEASIBLE_INACCURATE, centre)
                break
            if proposal.point is None:
                self._raise_if_cut_short()
                raise SolverError(f"The integer master failed: {proposal.note or proposal.status}.")
            self._granted = proposal.gap if proposal.optimal else 0.0
            proposed = Iterate.at(master, proposal.point)
            progress.record(proposed.point.cost, proposed.use)
            if self._is_closed(proposal.bound):
                break

            if (earlier := self._tried.get(self._assignment(proposed).tobytes())) is None:
                self._hold(proposed)
                if self._is_closed(proposal.bound):
                    break
                continue
            if self._can_exclude(earlier):  # the master sees it as better than it is
                master.excluded.append(self._assignment(proposed))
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

    def _fan_out(self, centre: Iterate) -> None:
        master = self._master
        steps = master.units.steps.copy()
        steps[master.program.integer] = np.sqrt(steps[master.program.integer].clip(1))
        master.visited += [
            centre.point.v + side * step * steps for step in _COST_FAN for side in (1, -1)
        ]

    def _recentred(self, centre: Iterate) -> Iterate:
        """At a first plan, with units learnt there. A relaxation can be as large as a big M."""
        master, first = self._master, self._propose(centre)
        if first.point is None:
            return centre
        stretched, master.units = master.units, Units(master.model)
        held = self._hold(Iterate.at(master, first.point), afresh=True)
        if held.last is None or not master.units.are_confirmed:
            master.units = stretched
            return centre
        self._fan_out(held.last)
        return held.last

    def _can_exclude(self, held: Ending) -> bool:
        """One row excludes a set of binary values, if all that they allow is known."""
        program = self._master.program
        ranges = np.subtract(*program.bounds[::-1])[program.integer]
        return bool(np.all(ranges < 2)) and held.status in (cp.OPTIMAL, cp.INFEASIBLE)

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

    def _hold(self, near: Iterate, *, afresh: bool = False) -> Ending:
        """Search the continuous variables with these integers."""
        before, assignment = self._progress.best, self._assignment(near)
        self._master.fixed = assignment
        try:
            ending = self._new_search().run(None if afresh else near.point)
        except SolverError:  # one assignment's trouble must not end the search
            ending = Ending(cp.INFEASIBLE_INACCURATE)
        self._master.fixed, self._tried[assignment.tobytes()] = None, ending
        self._learn(ending if ending.last else ending._replace(last=near))
        if self._progress.best is not before and ending.solution is not None:
            self._price = sum(price.whole for price in ending.solution.prices)
        return ending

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
            if not (rounding_up or master.excluded or any(pool.held_back for pool in master.pools)):
                self._progress.bound = max(self._progress.bound, proposal.bound)
            if proposal.point is not None:
                with suppress(LimitReached):
                    self._hold(Iterate.at(master, proposal.point))
            raise KeyboardInterrupt
        return proposal

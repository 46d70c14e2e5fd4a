"""The search over continuous variables: second-order steps in a trust region, to a safe finish.

Every step aims inside the boundary, by the sampling error and a small cushion. When the steps
settle the point is measured afresh, which shrinks the error and so moves the aim outwards.
"""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.solving import spatial
from chancecvx.solving.compiled import Point
from chancecvx.solving.iterate import REMEDY, Ending, Iterate, without_a_point
from chancecvx.solving.ledger import Ledger
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.step import Step, overload
from chancecvx.solving.trust_region import TrustRegion
from chancecvx.solving.units import CUSHION

_MOST_FAILURES = 6
_MOST_LANDINGS = 3
_MOST_EXTRA_ROUNDS = 10
_MOST_IDLE_ROUNDS = 40
_MOST_CUT_ROUNDS = 30


class Search:
    """One run to a solution of the master's budgets, or to the reason that there is none."""

    def __init__(self, master: Master, rtol: float, *, convex: bool) -> None:
        self._master, self._rtol, self._convex = master, rtol, convex
        self._ledger = Ledger(master, convex=convex)
        self._region = TrustRegion(len(master.budgets))
        self._cushion = CUSHION
        self._measured = False
        self._failures = self._idle_rounds = self._landings = self._extra_rounds = 0
        self._records = np.full(2, np.inf)

    def run(self, near: Point | None = None) -> Ending:
        master = self._master
        relaxed = master.floors_only(near)
        if (point := relaxed.point) is None or not point.accurate:
            return without_a_point(master, relaxed)
        self._ledger.raise_bound(relaxed.bound)

        margins = (z - budget.floor for z, budget in zip(point.limits, master.budgets, strict=True))
        if all(margin.min() > 1e-6 for margin in margins):
            here = self._visit(point, relaxed).sharpened(self._rtol)
            if here.is_safe and relaxed.optimal:  # the chance constraints cost nothing
                return self._ledger.finish(here, relaxed)
        start = master.start(point)
        here = self._visit(start.point or point, start)
        if not self._convex and spatial.applies(master.budgets):
            tree = spatial.SpatialSearch(master, here)
            if (found := tree.run()) is not None and found.point is not None:
                self._ledger.raise_bound(tree.bound)
                return self._descend(self._visit(found.point, found))
        return self._descend(here.toward_boundary())

    def run_from(self, point: Point) -> Ending:
        return self._descend(self._visit(point, None))

    def _visit(self, point: Point, solution: Solution | None) -> Iterate:
        here = Iterate.at(self._master, point).adapted()
        self._ledger.note(here, solution)
        return here

    def _descend(self, start: Iterate) -> Ending:
        state: Iterate | Ending = start
        while isinstance(state, Iterate):
            state = self._round(state)
            if isinstance(state, Iterate) and self._is_stuck(state):
                state = self._recover(state)
        return state

    def _round(self, here: Iterate) -> Iterate | Ending:
        step = self._step(here)
        if not isinstance(step, Step):
            self._failures += 1
            self._region.shrink()
            if self._failures >= _MOST_FAILURES:
                return self._stall(step.note or f"a master problem was {step.status}")
            return here.again(here.shifted)

        self._failures = 0 if step.trial.point.accurate else self._failures + 1
        if self._failures >= _MOST_FAILURES:
            return self._stall("the solver's points were inaccurate")
        settled = step.has_settled(self._ledger.bound)
        if settled and step.restoring:
            return self._out_of_reach(min(here, step.trial, key=lambda it: it.use).again())
        if not (step.is_accepted(self._region) or settled):
            self._ledger.note(step.trial.adapted(), step.solution, cut=False)
            return here.again(any(term.adapts for b in self._master.budgets for term in b.terms))
        moved = step.trial.adapted()
        self._ledger.note(moved, step.solution)
        if settled and moved is step.trial:
            return self._conclude(step)
        # Far from the last measurement the error grows back, and would push the aim inwards.
        return moved.sharpened(self._rtol) if self._measured else moved

    def _step(self, here: Iterate) -> Step | Solution:
        """For a lower cost or, if that cannot reach the aim, for less overload; or the failure."""
        solution, before = self._solve(here), overload(here, self._cushion)
        if restoring := solution.point is None and before > 0:
            solution = self._solve(here, most_overload=np.inf)
            # Most of what can be gained, at the least cost, rather than all of it at any cost.
            allowed = 0.8 * solution.overload + 0.2 * before
            if solution.point is not None and 0 < allowed < 0.99 * before:
                solution = replace(
                    solution, point=self._solve(here, most_overload=allowed).point or solution.point
                )
        if solution.point is None:
            return solution
        trial = Iterate.at(self._master, solution.point)
        return Step(here, trial, solution, restoring, self._cushion, self._rtol)

    def _solve(self, here: Iterate, **options: Any) -> Solution:
        """After repeated failures the model is linear, which any solver manages."""
        curved = self._failures < _MOST_FAILURES // 2
        arguments = here.point, here.loads, self._region.radius, self._cushion
        return self._master.step(*arguments, curved=curved, **options)

    def _conclude(self, step: Step) -> Iterate | Ending:
        """The steps have settled: measure afresh, and land on the aim."""
        sharper = step.trial.sharpened(self._rtol)
        self._region.reopen()
        if sharper is not step.trial and not self._measured:
            self._measured = True
            return sharper  # for a step or two by the measured gradient

        # Solving the same model for a corrected aim moves the level, and nothing else.
        step, corrections = replace(step, trial=sharper), np.zeros(len(sharper.loads))
        for _ in range(_MOST_LANDINGS):
            self._landings += 1
            if step.has_landed(closely=self._landings <= _MOST_LANDINGS):
                ending = self._ledger.finish(step.trial, step.solution)
                # A bound's gap is first order in the point's error, so further steps may close it.
                self._extra_rounds += 1
                is_over = ending.status == cp.OPTIMAL or self._extra_rounds > _MOST_EXTRA_ROUNDS
                return ending if is_over else step.trial
            corrections += step.misses
            solution = self._solve(step.here, corrections=corrections)
            if solution.point is None:
                break
            trial = Iterate.at(self._master, solution.point).adapted().sharpened(self._rtol)
            step = replace(step, trial=trial, solution=solution)
            self._ledger.note(trial, solution, cut=False)
            if not (trial.is_safe or trial.is_sampled) and trial.use < 1 + 1e-3:  # by rounding
                self._cushion = min(4 * self._cushion, 1e-3)
        return step.trial

    def _out_of_reach(self, here: Iterate) -> Iterate | Ending:
        """No step reaches the aim. Measure again, ask for less, or show that no point can."""
        self._region.reopen()
        sharper = here.sharpened(self._rtol, deciding=True)
        self._ledger.note(sharper, None, cut=False)
        if sharper is not here:
            return sharper
        if here.is_safe and self._cushion > CUSHION / 100:
            self._cushion /= 10
            return here
        if self._ledger.best is not None:
            return self._stall("the feasible set is too thin to search")

        probe = here
        for _ in range(_MOST_CUT_ROUNDS if self._convex else 0):
            solution = self._ledger.cut_off(probe)
            if solution.status == cp.INFEASIBLE:
                return Ending(cp.INFEASIBLE, here, solution)
            if solution.point is None or any(abs(one.use - 1) <= one.doubt for one in probe.loads):
                break
            probe = Iterate.at(self._master, solution.point).adapted()
            # Where the probability is zero there is no gradient, and only cuts find the way.
            if probe.is_safe or probe.use - 1 < 0.5 * (here.use - 1):
                return probe
        return Ending(cp.INFEASIBLE_INACCURATE, here)

    def _is_stuck(self, here: Iterate) -> bool:
        """Whether the region has collapsed, or neither cost nor overload has fallen for long."""
        now = np.array([self._ledger.best_cost, max(here.use - 1, 0)])
        improved = now < self._records - [self._master.tolerance, 1e-3 * now[1]]
        self._records = np.where(improved, now, self._records)
        self._idle_rounds = 0 if improved.any() else self._idle_rounds + 1
        best = self._ledger.best
        # At a kink no model is right, and only a global bound can end the search.
        if (
            not self._convex
            and best
            and best.last
            and self._ledger.agrees(best.last, best.solution)
        ):
            return self._idle_rounds > _MOST_FAILURES
        return self._region.has_collapsed(here.is_sampled) or self._idle_rounds > _MOST_IDLE_ROUNDS

    def _recover(self, here: Iterate) -> Iterate | Ending:
        self._idle_rounds = 0
        if (steadier := here.redoubled()) is not here:
            self._region.reopen()
            return steadier
        return self._stall("the steps stalled") if self._ledger.best else self._out_of_reach(here)

    def _stall(self, why: str) -> Ending:
        """The best safe point, called optimal only if the bound shows that it is."""
        self._master.progress.check_time()
        ledger = self._ledger
        if ledger.best is None or ledger.best.last is None:
            raise SolverError(f"The search failed: {why}. {REMEDY}")
        here, solution = ledger.best.last, ledger.best.solution
        if not ledger.certifies(here, solution, settled=False):
            return ledger.best._replace(note=why)
        return (
            ledger.best._replace(status=cp.OPTIMAL)
            if solution is None
            else ledger.finish(here, solution)
        )

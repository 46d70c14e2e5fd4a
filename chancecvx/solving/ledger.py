"""One search's best safe point and bound, and the cuts that give the bound."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.conic.checks import TOLERANCE
from chancecvx.solving.iterate import Ending, Iterate
from chancecvx.solving.lagrangian import lagrangian_bound
from chancecvx.solving.loads import on_boundary
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.progress import Incumbent

_BRACKET = 5e-4
"""Wider than the error of a settled point, and so narrow that the bound loses under 1e-6."""
_LEAST_GAP = 1e-5
"""Of the whole risk's cost: what cushions and back-offs may give up."""
_CUT_GAP = 5e-3
"""The same for cuts. Their gap is first order in a point's error, and the true one second order."""
_SAMPLED_GAP, _ERRORS_OF_GAP = 0.02, 10
"""The same where the risk is sampled: for the minorant's grid, and for so many sampling errors."""
_SMALL_MODEL = 3000
"""Matrix entries, with 40 for each row's cuts, up to which every round can afford a bound."""


class Ledger:
    """With integers held its bound is not global; with them relaxed its point is no plan."""

    def __init__(self, master: Master, *, convex: bool) -> None:
        self._master, self._progress, self._convex = master, master.progress, convex
        small = master.program.A.nnz + 40 * sum(b.size for b in master.budgets) <= _SMALL_MODEL
        self._each_round = convex and small and master.fixed is None
        self.bound = -np.inf
        self.best: Ending | None = None

    def note(self, here: Iterate, solution: Solution | None, *, cut: bool = True) -> None:
        """Close a round that ended at this iterate."""
        if here.is_safe:
            self.offer(here, solution)
        if cut and self._each_round and here.has_terms:
            self._bound_by_cuts(here)
        self._progress.record(here.point.cost, here.use)

    def offer(self, here: Iterate, solution: Solution | None) -> None:
        if here.point.cost < self.best_cost:
            self.best = Ending(cp.OPTIMAL_INACCURATE, here, solution)
        whole = self._master.fixed is not None or not self._master.program.integer.size
        if whole and self._progress.improves(here.point.cost):
            self._progress.best = Incumbent(here.point.cost, here.point.values)

    @property
    def best_cost(self) -> float:
        return self.best.last.point.cost if self.best and self.best.last else np.inf

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if self._master.fixed is None and self._convex:
            self._progress.bound = max(self._progress.bound, bound)

    def cut_off(self, here: Iterate) -> Solution:
        """A round of the plain cutting-plane method, from a point outside."""
        self._cut(here, _BRACKET)
        for pool, one in zip(self._master.pools, here.loads, strict=True):
            if (moved := on_boundary(one)) is not one:
                pool.add(moved)
        return self._master.least_overload(here.point, here.loads)

    def finish(self, here: Iterate, solution: Solution) -> Ending:
        """End at a settled point, which is optimal only if a bound agrees."""
        self.offer(here, solution)
        best = self._progress.best
        if not self._master.program.integer.size and solution.dual is not None:
            # An earlier point is cheaper than a freshly measured one only by its sampling luck.
            if best is None or here.is_sampled or not here.has_terms:
                best = Incumbent(here.point.cost, here.point.values)
            duals = self._master.model.duals(here.point, solution.dual)
            levels = [price.level for price in solution.prices] or [
                0 * one.risk for one in here.loads
            ]
            self._progress.best = replace(best, duals=duals, level_prices=levels)
        is_optimal = self.certifies(here, solution)
        self._progress.record(here.point.cost, here.use)
        if is_optimal:
            return Ending(cp.OPTIMAL, here, solution)
        return Ending(cp.OPTIMAL_INACCURATE, here, solution, "no bound confirmed the solution")

    def certifies(self, here: Iterate, solution: Solution | None, *, settled: bool = True) -> bool:
        """Whether the point agrees with a bound.

        Without convexity the bound is that of its last master problem, if the steps have settled.
        """
        if not (self._convex and here.has_terms):
            local = (
                settled and solution is not None and solution.gap <= self._allowance(here, solution)
            )
            return local or self.agrees(here, solution)
        if self._master.fixed is not None:  # the integer master gives the bound
            self._cut(here, _BRACKET)
            return settled
        priced = solution if settled else None  # a stalled point gets no benefit of the doubt
        if solution is not None and not (self._each_round or self._progress.reports_bound):
            self.raise_bound(lagrangian_bound(here, solution))
            if self.agrees(here, priced):
                return True
        self._bound_by_cuts(here, _BRACKET)
        return self.agrees(here, priced)

    def agrees(self, here: Iterate, solution: Solution | None) -> bool:
        return here.point.cost - self.bound <= self._allowance(here, solution)

    def _allowance(self, here: Iterate, solution: Solution | None) -> float:
        """The gap that the solver's tolerance, the spacing of cuts and sampling explain."""
        master, prices = self._master, solution.prices if solution else []
        parts = [
            _SAMPLED_GAP + _ERRORS_OF_GAP * one.doubt if one.error else _CUT_GAP * bool(one.patches)
            for one in here.loads
        ]
        risk = sum(
            (part + _LEAST_GAP) * price.whole for part, price in zip(parts, prices, strict=False)
        )
        return risk + 100 * master.tolerance + TOLERANCE * master.program.cost_terms(here.point.v)

    def _bound_by_cuts(self, here: Iterate, *brackets: float) -> None:
        self._cut(here, *brackets)
        self.raise_bound(self._master.relaxation(here.point, here.loads).bound)

    def _cut(self, here: Iterate, *brackets: float) -> None:
        for pool, one in zip(self._master.pools, here.loads, strict=True):
            pool.add(one, *brackets)

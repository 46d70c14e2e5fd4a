"""One search's best safe point and bound, and the cuts that give the bound."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.solving.iterate import Ending, Iterate
from chancecvx.solving.loads import on_boundary
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.progress import Incumbent

_BRACKET = 5e-4
"""Wider than the error of a settled point, and so narrow that the bound loses under 1e-6."""
_SMALL_MODEL = 3000
"""Matrix entries, with 40 for each row's cuts, up to which every round can afford a bound."""


class Ledger:
    """With integers held its bound is not global; with them relaxed its point is no plan."""

    def __init__(self, master: Master, *, convex: bool, bounding: bool) -> None:
        """``bounding``: the bound is wanted even where it is not cheap."""
        self._master, self._progress, self._convex = master, master.progress, convex
        small = master.program.A.nnz + 40 * sum(b.size for b in master.budgets) <= _SMALL_MODEL
        self._each_round = convex and small and master.fixed is None
        self._at_end = self._each_round or (convex and bounding)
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

    def close_gap(self, here: Iterate, *, needed: bool = False) -> None:
        """Cut all round a settled point, and bound the optimum."""
        if self._convex and here.has_terms and (needed or self._at_end):
            self._bound_by_cuts(here, _BRACKET)

    def finish(self, here: Iterate, solution: Solution) -> Ending:
        self.offer(here, solution)
        best = self._progress.best
        if not self._master.program.integer.size and solution.dual is not None:
            # An earlier point is cheaper than a freshly measured one only by its sampling luck.
            if best is None or here.is_sampled:
                best = Incumbent(here.point.cost, here.point.values)
            duals = self._master.model.duals(here.point, solution.dual)
            levels = [price.level for price in solution.prices] or [
                0 * one.risk for one in here.loads
            ]
            self._progress.best = replace(best, duals=duals, level_prices=levels)
        self.close_gap(here)
        self._progress.record(here.point.cost, here.use)
        return Ending(cp.OPTIMAL, here, solution)

    def _bound_by_cuts(self, here: Iterate, *brackets: float) -> None:
        self._cut(here, *brackets)
        self.raise_bound(self._master.bound(here.point, here.loads).bound)

    def _cut(self, here: Iterate, *brackets: float) -> None:
        for pool, one in zip(self._master.pools, here.loads, strict=True):
            pool.add(one, *brackets)

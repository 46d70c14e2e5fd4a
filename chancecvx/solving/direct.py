"""The direct method: with no nonlinear terms each row has a floor, and one solve meets them all."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.conic.checks import is_tight
from chancecvx.conic.continuous import ZOOM
from chancecvx.solving.compiled import Point
from chancecvx.solving.iterate import Ending, Iterate, without_a_point
from chancecvx.solving.ledger import Ledger
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.step_model import Prices, level_prices
from chancecvx.solving.units import CUSHION, ROW_ROUNDING, SOLVER_ERROR

_UNSPENT = 5e-6
"""The part of the whole risk's cost that a solution may leave to be gained."""
_SLACK = 1e-4
"""Of a row's largest term: a margin that is no solver's error."""
_MORE_CAUTION = 30.0
"""By which the back-off grows after a point that it did not make safe."""
_ZOOMS = (ZOOM, ZOOM**2, ZOOM**3, ZOOM**3)


class Direct:
    """The floors are raised by a back-off, so that a solver's error cannot overspend the risk.

    A solution that is still unsafe, or too coarse to spend its risk, is solved for again close up.
    """

    def __init__(self, master: Master, *, convex: bool) -> None:
        self._master, self._ledger = master, Ledger(master, convex=convex)

    def run(self, near: Point | None = None) -> Ending:
        solution = self._solve(near, caution=1, checked=False)
        if not solution.optimal and solution.status != cp.UNBOUNDED:
            # Only the floors themselves can show that there is no solution.
            solution = self._solve(near, caution=0, checked=True)
        if solution.point is None or not solution.point.accurate:
            return without_a_point(self._master, solution)
        here, solution = self._refine(Iterate.at(self._master, solution.point), solution)

        if not here.is_safe and here.use > 1 + CUSHION:
            self._ledger.note(here, solution)
            return Ending(cp.INFEASIBLE_INACCURATE, here, solution)
        return self._ledger.finish(here, solution)

    def _refine(self, here: Iterate, solution: Solution) -> tuple[Iterate, Solution]:
        caution = 1.0
        for zoom in _ZOOMS:
            if here.is_safe and self._is_sharp(here, solution):
                break
            self._ledger.note(here, solution)
            closer = self._solve(here.point, zoom, caution=caution, checked=False)
            if closer.point is None and not here.is_safe:
                # Floors that leave no room can be met only to rounding.
                closer = self._solve(here.point, zoom, caution=0, checked=False)
            if closer.point is None or self._is_looser(closer.point, here.point):
                break
            trial = Iterate.at(self._master, closer.point)
            is_cheaper = trial.is_safe and (closer.optimal or trial.point.cost < here.point.cost)
            if is_cheaper or (not here.is_safe and trial.use < here.use):
                here, solution = trial, closer
            caution *= 1 if trial.is_safe else _MORE_CAUTION
        return here, solution

    def _solve(
        self, near: Point | None, zoom: float = 1, *, caution: float, checked: bool
    ) -> Solution:
        """With ``caution`` times the usual back-off, but with a bound that holds without it."""
        master, backoffs = self._master, []
        reaches = master.units.reaches(master.program, held=master.fixed is not None)
        for k, (budget, (reach, terms)) in enumerate(zip(master.budgets, reaches, strict=True)):
            spread = near.spreads[k] if near else budget.ratio is None
            cushion = spread * (budget.cushioned_floor(CUSHION) - budget.floor)
            rounding = ROW_ROUNDING * (terms + np.abs(budget.floor))
            backoffs.append(
                min(caution, 1) * cushion + caution * (SOLVER_ERROR * zoom * reach + rounding)
            )
        floors = [budget.floor + up for budget, up in zip(master.budgets, backoffs, strict=True)]
        solution = master.at_limits(floors, near, zoom, checked=checked)
        if solution.point is None or solution.dual is None:
            return solution

        slopes, prices, given_up = solution.dual @ master.program.A, [], 0.0
        for k, budget in enumerate(master.budgets):
            each = slopes[master.model.limit_columns[k]].clip(0)
            level = level_prices(budget, each * solution.point.spreads[k])
            prices.append(Prices(0.0, float(level @ solution.point.risks[k]), level, 0.0))
            given_up += each @ backoffs[k]
        self._ledger.raise_bound(solution.bound - given_up)
        return replace(solution, prices=prices, gap=solution.gap + given_up)

    def _is_looser(self, point: Point, other: Point) -> bool:
        """Between rows that are nearly parallel, a tolerance is room to run far."""
        return is_tight(self._master.program, other.v) and not is_tight(
            self._master.program, point.v
        )

    def _is_sharp(self, here: Iterate, solution: Solution) -> bool:
        """Whether the risk is spent, or no row has any to spend."""
        master, point = self._master, here.point
        if solution.gap <= _UNSPENT * sum(price.whole for price in solution.prices):
            return True
        reaches = master.units.reaches(master.program, held=master.fixed is not None)
        parts = zip(master.budgets, point.limits, point.spreads, reaches, strict=True)
        return solution.optimal and all(
            np.all(spread * (z - budget.floor) >= _SLACK * reach)
            for budget, z, spread, (reach, _) in parts
        )

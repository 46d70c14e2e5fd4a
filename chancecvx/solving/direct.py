"""The direct method: with no terms each row has a quantile bound, and one solve meets them all."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.conic.checks import is_tight
from chancecvx.conic.continuous import ZOOM
from chancecvx.probability.arrays import Floats
from chancecvx.solving import tolerances as tol
from chancecvx.solving.continuous import ContinuousMethod
from chancecvx.solving.core.iterate import Iterate, MasterSolution, Point, Prices
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.method import Task

_MORE_CAUTION = 30.0
"""By which the back-off grows after a point that it did not make safe."""
_ZOOMS = (ZOOM, ZOOM**2, ZOOM**3, ZOOM**3)
"""Three closer looks reach floating point's limit, and the last can only be more cautious."""


class Direct(ContinuousMethod):
    """The bounds are raised by a back-off, so that a solver's error cannot overspend the risk.

    A solution that is still unsafe, or too coarse to spend its risk, is solved for again close up.
    """

    @staticmethod
    def applies(task: Task) -> bool:
        return task.master.is_linear

    def run(self) -> Termination:
        solution = self._solve(self._task.near, caution=1)
        if not solution.optimal and solution.status != cp.UNBOUNDED:
            # Only the bounds themselves can show that there is no solution.
            solution = self._solve(self._task.near, caution=0, checked=True)
        if solution.point is None or not solution.point.accurate:
            return self._without_a_point(solution)
        here, solution = self._refine(self._oracle.evaluate(solution.point), solution)

        if not here.is_feasible and here.risk_ratio > 1 + tol.BACKOFF:
            self._close_round(here, solution)
            return Termination(cp.INFEASIBLE_INACCURATE, here, solution)
        return self._finish(here, solution)

    def _refine(self, here: Iterate, solution: MasterSolution) -> tuple[Iterate, MasterSolution]:
        caution = 1.0
        for zoom in _ZOOMS:
            if here.is_feasible and self._is_sharp(here, solution):
                break
            self._close_round(here, solution)
            closer = self._solve(here.point, zoom, caution=caution)
            if closer.point is None and not here.is_feasible:
                # Bounds that leave no room can be met only to rounding.
                closer = self._solve(here.point, zoom, caution=0)
            if closer.point is None or self._is_looser(closer.point, here.point):
                break
            trial = self._oracle.evaluate(closer.point)
            is_cheaper = closer.optimal or trial.point.cost < here.point.cost
            is_safer = not here.is_feasible and trial.risk_ratio < here.risk_ratio
            if (trial.is_feasible and is_cheaper) or is_safer:
                here, solution = trial, closer
            caution *= 1 if trial.is_feasible else _MORE_CAUTION
        return here, solution

    def _solve(
        self, near: Point | None, zoom: float = 1, *, caution: float, checked: bool = False
    ) -> MasterSolution:
        """With ``caution`` times the usual back-off, but with a bound that holds without it."""
        master, backoffs, limits = self._master, [], []
        for k, (reach, terms) in enumerate(self._reaches()):
            own = master.constraints[k]
            spread, bounds = near.spreads[k] if near else own.limits.unit, own.quantile_bounds
            of_risk = spread * (own.bounds_leaving(tol.BACKOFF) - bounds)
            of_rows = tol.SOLVER_ERROR * zoom * reach + tol.ROW_ROUNDING * (terms + np.abs(bounds))
            backoffs.append(min(caution, 1) * of_risk + caution * of_rows)
            limits.append(bounds + backoffs[k])
        solution = master.at_limits(limits, near, zoom, checked=checked)
        if solution.point is None or solution.multipliers is None:
            return solution

        slopes, prices, given_up = master.program.combine(solution.multipliers), [], 0.0
        for k, (own, columns, _) in enumerate(master.columns()):
            each = slopes[columns].clip(0)
            level = own.level_prices(each * solution.point.spreads[k])
            prices.append(Prices(0.0, float(level @ solution.point.risks[k]), level))
            given_up += each @ backoffs[k]
        self._tracker.raise_bound(solution.cost_bound - given_up)
        return replace(solution, prices=prices, gap=solution.gap + given_up)

    def _reaches(self) -> list[tuple[Floats, Floats]]:
        return self._master.units.reaches(self._master.program, held=self._master.held is not None)

    def _is_looser(self, point: Point, other: Point) -> bool:
        """Between rows that are nearly parallel, a tolerance is room to run far."""
        program = self._master.program
        return is_tight(program, other.v) and not is_tight(program, point.v)

    def _is_sharp(self, here: Iterate, solution: MasterSolution) -> bool:
        """Whether the risk is spent, or no row has any to spend."""
        if solution.gap <= tol.DIRECT_UNSPENT * solution.risk_cost:
            return True
        point, constraints = here.point, self._master.constraints
        parts = zip(constraints, point.limits, point.spreads, self._reaches(), strict=True)
        return solution.optimal and all(
            np.all(spread * (z - own.quantile_bounds) >= tol.DIRECT_INACTIVE * reach)
            for own, z, spread, (reach, _) in parts
        )

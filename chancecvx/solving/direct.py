"""The direct method: with no nonlinear terms each row has a floor, and one solve meets them all."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.conic.continuous import ZOOM
from chancecvx.errors import SolverError
from chancecvx.probability.arrays import Floats
from chancecvx.solving.compiled import Point
from chancecvx.solving.iterate import Ending, Iterate
from chancecvx.solving.ledger import Ledger
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.step_model import Prices, level_prices
from chancecvx.solving.units import ROW_ROUNDING, SOLVER_ERROR

CUSHION = 1e-7
"""The part of the risk left unused so that a solver's rounding cannot overspend it."""
REMEDY = "Try another solver, or units that bring the model's numbers nearer to 1."

_UNSPENT = 5e-6
"""The part of the whole risk's cost that a solution may leave to be gained."""
_SLACK = 1e-4
"""Of a row's largest term: a margin that is no solver's error."""
_MOST_SOLVES = 5


class Direct:
    """A solution that is unsafe, or too coarse to spend its risk, is solved for again close up."""

    def __init__(self, master: Master, *, convex: bool) -> None:
        self._master, self._ledger = master, Ledger(master, convex=convex, bounding=True)

    def run(self, near: Point | None = None) -> Ending:
        zoom, caution, kept = 1.0, 1.0, None
        for _ in range(_MOST_SOLVES):
            backoffs = self._backoffs(near, zoom * caution, caution)
            solution = self._solve(backoffs, near, zoom)
            if solution.point is None:
                if kept is not None:
                    break
                has_ray = solution.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE)
                if has_ray or not self._master.budgets:
                    return without_a_point(self._master, solution)
                return self._on_the_floors(near)
            here = Iterate.at(self._master, solution.point)
            if here.is_safe and (solution.optimal or kept is None):
                kept = here, solution
                if not solution.optimal or self._is_sharp(here, solution):
                    break
            elif kept is not None and not solution.optimal:
                break
            self._ledger.note(here, solution)
            near, zoom = here.point, max(zoom * ZOOM, ZOOM**3)
            caution *= 1 if here.is_safe else 30
        return self._on_the_floors(near) if kept is None else self._finish(*kept)

    def _solve(self, backoffs: list[Floats], near: Point | None, zoom: float) -> Solution:
        """With the floors raised by these amounts, but with a bound that holds without them."""
        master = self._master
        pairs = zip(master.budgets, backoffs, strict=True)
        solution = master.at_limits([budget.floor + up for budget, up in pairs], near, zoom)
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

    def _backoffs(self, near: Point | None, error: float, caution: float) -> list[Floats]:
        backoffs = []
        parts = zip(self._master.budgets, *self._reaches(), strict=True)
        for k, (budget, reach, terms) in enumerate(parts):
            spread = near.spreads[k] if near else budget.ratio is None
            cushion = spread * (budget.cushioned_floor(CUSHION * caution) - budget.floor)
            backoffs.append(
                cushion + SOLVER_ERROR * error * reach + ROW_ROUNDING * (terms + abs(budget.floor))
            )
        return backoffs

    def _reaches(self) -> tuple[list[Floats], list[Floats]]:
        """For each limit, the largest term in its row: of those that move, and of all."""
        master = self._master
        program, sizes = master.program, master.units.sizes.copy()
        sizes[master.model.anchors] = 0
        if master.fixed is not None:
            sizes[program.integer] = 0
        reach, found = program.reach(sizes), []
        for by_row in (reach, np.maximum(reach, np.abs(program.b))):
            by_column = np.zeros(len(sizes))
            np.maximum.at(by_column, program.A.indices, by_row[program.entry_rows])
            found.append([by_column[columns] for columns in master.model.limit_columns])
        return found[0], found[1]

    def _is_sharp(self, here: Iterate, solution: Solution) -> bool:
        point, price = here.point, sum(price.whole for price in solution.prices)
        parts = zip(
            self._master.budgets, point.limits, point.spreads, self._reaches()[0], strict=True
        )
        # A row with no noise left has no risk to spend.
        slack = all(
            np.all(
                (spread * (z - budget.floor) >= _SLACK * reach)
                | (spread < CUSHION * reach * (budget.ratio is not None))
                | (z >= budget.ceiling)
            )
            for budget, z, spread, reach in parts
        )
        return slack or solution.gap <= _UNSPENT * price

    def _on_the_floors(self, near: Point | None) -> Ending:
        """No safe point has been found inside the floors, so try them as they are."""
        solution = self._solve([0 * budget.floor for budget in self._master.budgets], near, 1)
        if solution.point is None:
            return without_a_point(self._master, solution)
        here = Iterate.at(self._master, solution.point)
        if here.is_safe:
            return self._finish(here, solution)
        self._ledger.note(here, solution)
        if not here.point.accurate:
            raise SolverError(f"No solver's point met the model's constraints. {REMEDY}")
        if here.use > 1 + CUSHION:
            return Ending(cp.INFEASIBLE_INACCURATE, here, solution)
        self._ledger.offer(here, solution)
        return Ending(cp.OPTIMAL_INACCURATE, here, note="the level is met only to rounding")

    def _finish(self, here: Iterate, solution: Solution) -> Ending:
        if solution.optimal:
            return self._ledger.finish(here, solution)
        self._ledger.note(here, solution)
        note = "no solver's dual point proved the solution optimal"
        return Ending(cp.OPTIMAL_INACCURATE, here, solution, note)


def without_a_point(master: Master, first: Solution) -> Ending:
    """The verdict of a first master problem that has no solution."""
    if first.status == "failed":
        master.progress.check_time()
        raise SolverError(f"The first master problem failed: {first.note}. {REMEDY}")
    if first.status != cp.INFEASIBLE:
        master.progress.check_time()
    return Ending(first.status, solution=first)

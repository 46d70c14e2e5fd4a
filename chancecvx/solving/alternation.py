"""Random coefficients: solve the cones at fixed shares of the risk, then move the shares."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from chancecvx.formulations.budget import Budget
from chancecvx.formulations.cones import Cones
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.probability.arrays import Floats
from chancecvx.solving.engine import Engine
from chancecvx.solving.iterate import Ending
from chancecvx.solving.messages import UNBOUNDED_STATUSES
from chancecvx.solving.progress import Incumbent

_MOST_ALTERNATIONS = 200
_MOST_SEARCHES = 6
"""For a first safe point."""
_DAMPING = (1.0, 0.4, 0.1)
_SETTLED = 1e-6
_SMALLEST_SPREAD = 1e-4
"""Of a row's assumed scale. A slack is added to a quantile, and below this loses digits."""


@dataclass
class Alternation:
    """Budgets come first in every solve, then one for each set of cones."""

    engine: Engine
    budgets: list[Budget]
    cones: list[Cones]
    convex: bool

    def run(self) -> Ending:
        shares: list[Floats] = [np.full(cones.form.size, cones.share) for cones in self.cones]
        ending, found = self._fixed(shares, None)
        if found is not None and self._needs_true_scales(ending):
            # Again with each row in units of its own scale, which cushions and prices assume.
            self.engine.progress.best = None
            try:
                again, refound = self._fixed(shares, found.values)
                ending = ending if refound is None else again
            finally:
                self.engine.progress.best = self.engine.progress.best or found
        if (
            any(cones.reallocate for cones in self.cones)
            and ending.status not in UNBOUNDED_STATUSES
        ):
            return self._reallocate(ending, shares)
        return ending

    def _needs_true_scales(self, ending: Ending) -> bool:
        """A search does. The direct method does only if it has lost the rows' digits."""
        if any(budget.terms for budget in self.budgets) or ending.status != cp.OPTIMAL:
            return ending.last is not None
        spreads = [] if ending.last is None else ending.last.point.spreads
        return any(0 < spread.max() < _SMALLEST_SPREAD for spread in spreads)

    def _reallocate(self, ending: Ending, shares: list[Floats]) -> Ending:
        progress = self.engine.progress
        values: Values
        if progress.best is not None:
            values = progress.best.values
        else:
            generous: list[Floats] = [
                np.ones(len(s)) if c.reallocate else s
                for c, s in zip(self.cones, shares, strict=True)
            ]
            ending, relaxed = self._aside(self._fixed_budgets(generous, None))
            if relaxed is None:
                proven = ending.status == cp.INFEASIBLE
                return ending if proven else Ending(cp.INFEASIBLE_INACCURATE)
            values, ending = relaxed.values, Ending(cp.INFEASIBLE_INACCURATE)

        for count in range(_MOST_ALTERNATIONS):
            before = progress.best
            proposed, proposed_values = self._propose(shares, values)
            for damping in _DAMPING if before else _DAMPING[:1]:
                blend: list[Floats] = [
                    s + damping * (p - s) for s, p in zip(shares, proposed, strict=True)
                ]
                attempt, found = self._aside(self._fixed_budgets(blend, values))
                if attempt.status in UNBOUNDED_STATUSES:
                    return attempt
                if found is not None and progress.improves(found.cost):
                    progress.best, ending, shares, values = found, attempt, blend, found.values
                    progress.record(found.cost, 1.0)
                    break
            best = progress.best
            if best is None and count < _MOST_SEARCHES:
                shares, values = proposed, proposed_values
            elif best is None or (
                before is not None and before.cost - best.cost <= _SETTLED * self._risk_cost(best)
            ):
                return ending
        if progress.best is None:
            return ending
        return Ending(cp.OPTIMAL_INACCURATE, note="the shares of the risk were still moving")

    def _propose(self, shares: list[Floats], values: Values) -> tuple[list[Floats], Values]:
        """The shares that Boole's sum would choose if each row's ratio were as it is near here."""
        linearised = [
            (cones.shared if cones.reallocate else cones.fixed)(share, cones.scales_at(values))
            for cones, share in zip(self.cones, shares, strict=True)
        ]
        ending, found = self._aside(linearised)
        # With no such point, the rows that are slack here at least give back what they do not use.
        point = found.values if found else ending.last.point.values if ending.last else values
        proposed = []
        for cones, share, budget in zip(self.cones, shares, linearised, strict=True):
            tails = np.maximum(
                budget.marginals.tail(evaluate(budget.limits, point)), 1e-9 * cones.need.risk
            )
            proposed.append(tails / tails.sum() if cones.reallocate else share)
        return proposed, point

    def _risk_cost(self, best: Incumbent) -> float:
        prices = (best.level_prices or [])[len(self.budgets) :]
        return sum(p.sum() * c.need.risk for p, c in zip(prices, self.cones, strict=False))

    def _fixed_budgets(self, shares: list[Floats], values: Values | None) -> list[Budget]:
        return [c.fixed(s, c.scales_at(values)) for c, s in zip(self.cones, shares, strict=True)]

    def _fixed(
        self, shares: list[Floats], values: Values | None
    ) -> tuple[Ending, Incumbent | None]:
        budgets = self.budgets + self._fixed_budgets(shares, values)
        ending = self.engine.run(budgets, convex=self.convex)
        return ending, self.engine.progress.best

    def _aside(self, budgets: list[Budget]) -> tuple[Ending, Incumbent | None]:
        """A solve whose points are not yet to be taken for the best safe one."""
        engine = replace(self.engine, progress=self.engine.progress.aside())
        return engine.run(self.budgets + budgets, convex=self.convex), engine.progress.best

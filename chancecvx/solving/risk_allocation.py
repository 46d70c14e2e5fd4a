"""Random coefficients: solve the cones at fixed shares of the risk, then move the shares."""

from dataclasses import replace
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation import RiskConstraint
from chancecvx.reformulation.limits import Limits, RatioLimits
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.termination import UNBOUNDED_STATUSES, Termination
from chancecvx.solving.core.tracker import Incumbent
from chancecvx.solving.method import Method, Task

Shares: TypeAlias = dict[int, Floats]
"""Each row's part of the risk, by the position of its constraint."""

_MOST_ALLOCATIONS = 200
"""A few dozen reach the tolerance; this only ends a cycle."""
_MOST_SEARCHES = 6
"""For a first safe point, which the first few find if any does."""
_DAMPING = (1.0, 0.4, 0.1)
"""Parts of the way to the proposed shares: a backtracking line search."""


class RiskAllocation(Method):
    """A linear constraint keeps its shares. One with terms, which is Boole's sum, may move them."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._constraints = own = task.problem.risk_constraints
        self._ratios = {k: c.limits for k, c in enumerate(own) if isinstance(c.limits, RatioLimits)}
        self._moving = [k for k in self._ratios if not own[k].is_linear]

    @staticmethod
    def applies(task: Task) -> bool:
        return any(isinstance(one.limits, RatioLimits) for one in task.problem.risk_constraints)

    def run(self) -> Termination:
        own = self._constraints
        shares = {k: np.full(own[k].size, own[k].share) for k in self._ratios}
        shares |= {k: shares[k] / own[k].size for k in self._moving}
        ending = self._on(self._cones(shares, None)).solve()
        if (first := self._tracker.best) is not None and self._needs_true_scales(ending):
            # Again with each row in units of its own scale, which back-offs and prices assume.
            self._tracker.overrule(None)
            try:
                again = self._on(self._cones(shares, first.values)).solve()
                ending = again if self._tracker.best else ending
            finally:
                self._tracker.overrule(self._tracker.best or first)
        if self._moving and ending.status not in UNBOUNDED_STATUSES:
            return self._reallocate(ending, shares)
        return ending

    def _needs_true_scales(self, ending: Termination) -> bool:
        """Steps do. The direct method does only if it has lost the rows' digits."""
        if (last := ending.last) is None:
            return False
        if ending.status != cp.OPTIMAL or any(at.models for at in last.evaluations):
            return True
        return any(0 < spread.max() < tol.SMALLEST_SPREAD for spread in last.point.spreads)

    def _reallocate(self, ending: Termination, shares: Shares) -> Termination:
        start = self._tracker.best.iterate if self._tracker.best else None
        if start is None:
            generous = shares | {k: np.ones(len(shares[k])) for k in self._moving}
            relaxed, found = self._aside(self._cones(generous, None))
            ending = Termination(cp.INFEASIBLE_INACCURATE)
            beside_a_ray = relaxed.last if relaxed.status in UNBOUNDED_STATUSES else None
            if (start := found.iterate if found else beside_a_ray) is None:
                return relaxed if relaxed.status == cp.INFEASIBLE else ending

        values: Values = start.point.values
        for count in range(_MOST_ALLOCATIONS):
            before = self._tracker.cost
            proposed, proposed_values = self._propose(shares, values)
            for damping in _DAMPING if self._tracker.best else _DAMPING[:1]:
                blend = {k: old + damping * (proposed[k] - old) for k, old in shares.items()}
                attempt, found = self._aside(self._cones(blend, values))
                if attempt.status in UNBOUNDED_STATUSES:
                    return attempt
                if found is not None and found.iterate.point.cost < before:
                    self._tracker.offer(found)
                    self._progress.record(self._tracker.cost, 1.0)
                    ending, shares, values = attempt, blend, found.values
                    break
            if (best := self._tracker.best) is None and count < _MOST_SEARCHES:
                shares, values = proposed, proposed_values
            elif best is None or before - self._tracker.cost <= self._least_gain(best):
                return ending
        return Termination(cp.OPTIMAL_INACCURATE, note="the shares of the risk were still moving")

    def _propose(self, shares: Shares, values: Values) -> tuple[Shares, Values]:
        """The shares that Boole's sum would choose if each row's ratio were as it is near here."""
        concave, proposed = self._cones(shares, values), dict(shares)
        for k in self._moving:
            concave[k] = replace(self._constraints[k], limits=Limits(concave[k].limits.expression))
        ending, found = self._aside(concave)
        # With no such point, the rows that are slack here at least give back what they do not use.
        point = found.values if found else ending.last.point.values if ending.last else values
        for k in self._moving:
            tails = concave[k].marginals.tail(concave[k].limits.at(point))
            tails = np.maximum(tails, tol.LEAST_SHARE * concave[k].level.largest)
            proposed[k] = tails / tails.sum()
        return proposed, point

    def _least_gain(self, best: Incumbent) -> float:
        if not (prices := best.level_prices):
            return 0.0
        risk_cost = sum(prices[k].sum() * self._constraints[k].level.unit for k in self._ratios)
        return tol.ALLOCATION_GAIN * risk_cost

    def _cones(self, shares: Shares, near: Values | None) -> list[RiskConstraint]:
        """All the risk constraints, with a cone for each row of random coefficients."""
        fixed = list(self._constraints)
        for k, ratio in self._ratios.items():
            marginals, level = fixed[k].marginals, fixed[k].level
            limits = ratio.cones(marginals.quantile(shares[k] * level.largest), near)
            fixed[k] = RiskConstraint(limits, marginals, level, share=shares[k])
        return fixed

    def _on(self, constraints: list[RiskConstraint]) -> Task:
        return self._subtask(problem=replace(self._task.problem, risk_constraints=constraints))

    def _aside(self, constraints: list[RiskConstraint]) -> tuple[Termination, Incumbent | None]:
        """A solve whose points are not yet to be taken for the best one."""
        progress = self._progress.aside()
        task = replace(self._on(constraints), progress=progress, tracker=progress.tracker)
        ending = task.solve()
        self._progress.master_solves += progress.master_solves
        self._progress.evaluations += progress.evaluations
        return ending, task.tracker.best

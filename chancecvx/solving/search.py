"""The search over continuous variables: second-order steps in a trust region, to a safe finish."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.solving.compiled import Point
from chancecvx.solving.loads import Loads, on_boundary
from chancecvx.solving.master import Master, Solution
from chancecvx.solving.progress import Incumbent, Progress
from chancecvx.solving.step_model import excess
from chancecvx.solving.trust_region import TrustRegion

_CUSHION = 1e-7
"""The part of the risk left unused so that a solver's rounding cannot overspend it."""
_SETTLED = 5e-7
"""The part of the whole risk's cost below which a step's gain is not worth taking."""
_MEASURED_TO = 0.75
"""Of ``rtol``. With the margin and the last step's slack, at most ``2 * rtol`` goes unused."""
_BRACKET = 5e-4
_SMALL_MODEL = 3000
"""Entries in the constraint matrix, up to which a bound is cheap enough for every round."""
_MOST_FAILURES = 6
_MOST_CUT_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Point
    loads: list[Loads]
    """At the point, unless ``shifted`` to where a model of them is more useful."""
    shifted: bool = False

    @property
    def use(self) -> float:
        return max((one.use for one in self.loads), default=0)

    @property
    def is_safe(self) -> bool:
        return self.point.accurate and not self.shifted and all(one.is_safe for one in self.loads)


class Ending(NamedTuple):
    status: str
    last: Iterate | None = None
    solution: Solution | None = None
    """The last master's, with its duals."""
    note: str = ""


class Search:
    """One run to a solution of the master's budgets, or to the reason that there is none."""

    def __init__(
        self, master: Master, progress: Progress, rtol: float, *, convex: bool, bounding: bool
    ) -> None:
        """``bounding``: the bound is wanted even where it is not cheap."""
        self._master, self._progress, self._rtol = master, progress, rtol
        self._convex, self._bounding = convex, convex and bounding
        self._bounds_each_round = convex and master.program.A.nnz <= _SMALL_MODEL
        self._cushion = _CUSHION
        self._bound = -np.inf
        self._best: Ending | None = None

    def run(self, near: Point | None = None) -> Ending:
        relaxed = self._master.floors_only(near)
        if relaxed.status in (cp.INFEASIBLE, cp.UNBOUNDED):
            return Ending(relaxed.status, solution=relaxed)
        point = self._require_point(relaxed)
        self._raise_bound(relaxed.bound)

        budgets = self._master.budgets
        floors_slack = all(
            np.all(z > b.floor + 1e-6) for z, b in zip(point.limits, budgets, strict=True)
        )
        if floors_slack or not any(budget.terms for budget in budgets):
            here = self._sharpened(self._visit(point, relaxed), deciding=True)
            if here.is_safe and floors_slack:
                free = [np.zeros(one.risk.size) for one in here.loads]
                self._finish(here, relaxed, free)
                return Ending(cp.OPTIMAL, here, relaxed)
            if not floors_slack:
                return self._or_by_a_hair(self.descend(here), here)

        start = self._master.start(point)
        here = self._visit(start.point or point, start)
        loads = [on_boundary(one, downwards=True) for one in here.loads]
        shifted = any(new is not old for new, old in zip(loads, here.loads, strict=True))
        return self.descend(Iterate(here.point, loads, shifted))

    def descend(self, here: Iterate) -> Ending:
        region, failures = TrustRegion(len(here.loads)), 0
        while True:
            step, restoring = self._step(here, region.radius, curved=failures < 3)
            if step.point is None:
                failures += 1
                if failures >= _MOST_FAILURES:
                    return self._stall(here, step.note or f"a master problem was {step.status}")
                region.shrink()
                here = self.evaluate(here.point) if here.shifted else here
                continue

            trial = self.evaluate(step.point)
            gain, settled = self._gain(here, step, restoring)
            if settled and restoring:
                ending, here = self._stuck_outside(min(here, trial, key=lambda it: it.use))
                if ending is not None:
                    return ending
                region.reopen()
                continue

            if restoring:
                accepted = region.judge(gain, self._overload(here) - self._overload(trial), 0)
            else:
                accepted = self._judge(region, here, trial, step) or settled
            if accepted:
                here, changed = self._adapted(trial)
                failures = 0 if trial.point.accurate else failures + 1
                self._note(here, step)
                if settled and not changed:
                    here, done = self._conclude(here, step, region)
                    if done:
                        return Ending(cp.OPTIMAL, here, step)
            else:
                self._progress.record(trial.point.cost, trial.use)
            if (
                region.has_collapsed(any(one.error for one in here.loads))
                or failures >= _MOST_FAILURES
            ):
                terms = [term for budget in self._master.budgets for term in budget.terms]
                if failures >= _MOST_FAILURES or not any([term.redouble() for term in terms]):  # noqa: C419
                    return self._stall(here, "the steps stalled")
                here = self.evaluate(here.point)
                region.reopen()

    def evaluate(self, point: Point) -> Iterate:
        self._progress.evaluations += 1
        parts = zip(self._master.budgets, point.limits, point.risks, strict=True)
        return Iterate(point, [Loads.at(*part) for part in parts])

    def begin_at(self, point: Point) -> Ending:
        return self.descend(self._visit(point, None))

    def _step(self, here: Iterate, radius: float, *, curved: bool) -> tuple[Solution, bool]:
        """A step that lowers the cost or, if no such step reaches the aim, the overload."""
        arguments = here.point, here.loads, radius, self._cushion
        step = self._master.step(*arguments, curved=curved)
        if step.point is not None or self._overload(here) <= 0:
            return step, False
        return self._master.step(*arguments, curved=curved, restoring=True), True

    def _gain(self, here: Iterate, step: Solution, restoring: bool) -> tuple[float, bool]:
        """What the model expects of the step, and whether that is too little to go on for."""
        assert step.point is not None
        withheld = sum(price.region for price in step.prices)
        if restoring:
            gain = self._overload(here) - step.overload
            return gain, gain + withheld <= 1e-3 * self._overload(here) + 1e-9
        gain = here.point.cost - step.point.cost
        for price, one in zip(step.prices, here.loads, strict=True):
            gain += price.load * excess(one, self._cushion)
        tolerance = self._tolerance(here, step)
        if not any(one.patches for one in here.loads):
            return gain, True
        small = abs(gain) + withheld <= tolerance and not here.shifted and not any(step.reliefs)
        return gain, small or step.point.cost <= self._bound + self._master.tolerance

    def _judge(self, region: TrustRegion, here: Iterate, trial: Iterate, step: Solution) -> bool:
        """Compare the fall in an exact penalty function with the model's."""
        penalties = region.penalties([price.load for price in step.prices])
        before, after = (
            [max(excess(one, self._cushion), 0) for one in it.loads] for it in (here, trial)
        )
        saving = here.point.cost - trial.point.cost + penalties @ before
        if here.shifted:
            return True
        noise = self._tolerance(here, step)
        return region.judge(saving - penalties @ step.reliefs, saving - penalties @ after, noise)

    def _tolerance(self, here: Iterate, step: Solution) -> float:
        parts = zip(step.prices, here.loads, strict=True)
        return self._master.tolerance + sum(
            price.whole * self._precision(one) for price, one in parts
        )

    def _precision(self, loads: Loads) -> float:
        if loads.error:
            return max(0.15 * loads.doubt, 0.02 * self._rtol)
        return max(_SETTLED, 2 * self._cushion)

    def _overload(self, here: Iterate) -> float:
        each = (
            excess(one, self._cushion) / one.units.min()
            if one.patches
            else one.use - 1 + self._cushion
            for one in here.loads
        )
        return max(each, default=0)

    def _conclude(self, here: Iterate, step: Solution, region: TrustRegion) -> tuple[Iterate, bool]:
        """The steps have settled: measure afresh, and finish if the point is safe and spends all."""
        sharper = self._sharpened(here, deciding=False, step=step)
        unspent = sum(
            price.load * max(-excess(one, self._cushion), 0)
            for price, one in zip(step.prices, sharper.loads, strict=True)
        )
        if sharper.is_safe and unspent <= self._tolerance(sharper, step) and sharper is here:
            self._cut(here, _BRACKET, solve=self._bounding or self._bounds_each_round)
            self._finish(here, step, [price.level for price in step.prices])
            return here, True
        if sharper is not here:
            region.reopen()
        elif not here.is_safe and here.use <= 1 + 100 * self._cushion + 1e-6:
            self._cushion = min(4 * self._cushion, 1e-3)
        return sharper, False

    def _stuck_outside(self, here: Iterate) -> tuple[Ending | None, Iterate]:
        """No step reaches the aim. Measure again, ask for less, or show that nothing is feasible."""
        sharper = self._sharpened(here, deciding=True)
        self._note(sharper, None)
        if sharper is not here:
            return None, sharper
        if here.is_safe:
            if self._cushion > _CUSHION / 100:
                self._cushion /= 10
                return None, here
            return self._stall(here, "the feasible set is too thin to search"), here
        probe = here
        for _ in range(_MOST_CUT_ROUNDS if self._convex else 0):
            solution = self._cut(probe, solve=True, at_boundary=True)
            if solution.status == cp.INFEASIBLE:
                return Ending(cp.INFEASIBLE, here, solution), here
            if solution.point is None or any(abs(one.use - 1) < one.doubt for one in probe.loads):
                break
            probe = self.evaluate(solution.point)
            # Where the probability is zero there is no gradient, and only cuts find the way.
            if probe.is_safe or probe.use - 1 < 0.5 * (here.use - 1):
                return None, probe
        if self._best is not None:
            return self._stall(here, "the steps lost the feasible set"), here
        return Ending(cp.INFEASIBLE_INACCURATE, here), here

    def _stall(self, here: Iterate, why: str) -> Ending:
        self._progress.check_time()
        if self._best is None or self._best.last is None:
            if why.startswith("the steps") and not here.is_safe:
                return self._stuck_outside(here)[0] or Ending(cp.INFEASIBLE_INACCURATE, here)
            raise SolverError(f"No safe point was found: {why}. Try another solver.")
        best = self._best.last
        self._cut(best, _BRACKET, solve=self._convex)
        closed = best.point.cost - self._bound <= self._master.tolerance + 1e-7 * abs(self._bound)
        closed = closed and np.isfinite(self._bound)
        status, note = (cp.OPTIMAL, "") if closed else (cp.OPTIMAL_INACCURATE, why)
        return self._best._replace(status=status, note=note)

    def _or_by_a_hair(self, ending: Ending, relaxed: Iterate) -> Ending:
        """Floors that leave exactly one value are met only to rounding."""
        if ending.status != cp.INFEASIBLE_INACCURATE or relaxed.use > 1 + 1e-7:
            return ending
        self._offer(relaxed, None)
        return Ending(cp.OPTIMAL_INACCURATE, relaxed, note="the level is met only to rounding")

    def _visit(self, point: Point, solution: Solution | None) -> Iterate:
        here, _ = self._adapted(self.evaluate(point))
        self._note(here, solution)
        return here

    def _adapted(self, here: Iterate) -> tuple[Iterate, bool]:
        changed = [
            term.adapt(one.budget.marginals.latent(one.limits)[0])
            for one in here.loads
            for term in one.budget.terms
        ]
        return (self.evaluate(here.point), True) if any(changed) else (here, False)

    def _sharpened(self, here: Iterate, *, deciding: bool, step: Solution | None = None) -> Iterate:
        """With sampled terms measured to ``rtol``, or if ``deciding``, until the side is clear."""
        changed = []
        for one in (one for one in here.loads if one.error):
            clearance = abs(one.use - 1) / 3
            tight = max(clearance, self._rtol / 50) if deciding else _MEASURED_TO * self._rtol
            # Each sampled term gets the part of the tolerance that it has of the error.
            scale = max(tight, clearance) / one.doubt
            latent = one.budget.marginals.latent(one.limits)[0]
            changed += [
                term.sharpen(latent, scale * patch.error, self._progress.deadline)
                for term, patch in zip(one.budget.terms, one.patches, strict=True)
            ]
        return self.evaluate(here.point) if any(changed) else here

    def _note(self, here: Iterate, solution: Solution | None) -> None:
        if here.is_safe:
            self._offer(here, solution)
        if self._bounds_each_round and self._master.fixed is None:
            self._cut(here, solve=True)
        self._progress.record(here.point.cost, here.use)

    def _cut(
        self, here: Iterate, *brackets: float, solve: bool, at_boundary: bool = False
    ) -> Solution:
        if self._convex:
            for pool, one in zip(self._master.pools, here.loads, strict=True):
                pool.add(one, *brackets)
                if at_boundary and (moved := on_boundary(one)) is not one:
                    pool.add(moved)
        if not solve or not (at_boundary or any(one.patches for one in here.loads)):
            return Solution("failed")
        solution = self._master.bound(here.point, here.loads)
        self._raise_bound(solution.bound)
        return solution

    def _raise_bound(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        if self._master.fixed is None and self._convex:
            self._progress.bound = max(self._progress.bound, bound)

    def _offer(self, here: Iterate, solution: Solution | None) -> None:
        if self._best is None or here.point.cost < self._best.last.point.cost:
            self._best = Ending(cp.OPTIMAL_INACCURATE, here, solution)
        if self._master.counts(here.point) and self._progress.improves(here.point.cost):
            self._progress.best = Incumbent(here.point.cost, here.point.values, {}, None)

    def _finish(self, here: Iterate, solution: Solution, level_prices: list) -> None:
        self._offer(here, solution)
        if not self._master.program.integer.size:
            best = self._progress.best
            keep = best is not None and not any(one.error for one in here.loads)
            chosen = best if keep else Incumbent(here.point.cost, here.point.values, {}, None)
            duals = self._master.model.duals(here.point, solution.dual)
            self._progress.best = replace(chosen, duals=duals, level_prices=level_prices)
        self._progress.record(here.point.cost, here.use)

    @staticmethod
    def _require_point(solution: Solution) -> Point:
        if solution.point is None:
            raise SolverError(f"The first master problem failed: {solution.note}.")
        return solution.point

"""The same steps for rows with random coefficients, whose rays and tips need more care."""

from collections.abc import Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.errors import SolverError
from chancecvx.probability.arrays import Floats
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution, Point
from chancecvx.solving.core.termination import INFEASIBLE_STATUSES, UNBOUNDED_STATUSES, Termination
from chancecvx.solving.core.tracker import BoundTracker
from chancecvx.solving.master.links import RatioLink
from chancecvx.solving.master.master import Master
from chancecvx.solving.method import Task
from chancecvx.solving.sqp import rays, saddles, tips
from chancecvx.solving.sqp.method import TrustRegionSQP
from chancecvx.solving.sqp.ratio_model import stiffness
from chancecvx.solving.sqp.ratio_problem import RatioStepProblem
from chancecvx.solving.sqp.step_problem import Proposal, StepProblem
from chancecvx.solving.sqp.trust_region import TrustRegion

_PATIENCE = 0.05
"""The model lacks some curvature, so steps that gain next to nothing may be crossing a valley."""
_CRAMPED = 0.05
"""A radius that steps come down to only by overshooting, for want of that curvature."""
_MOST_WAYS_OUT = 10
"""Each frees a row from its tip or halves a set of tied rows, and the first is usually enough."""


class RatioSQP(TrustRegionSQP):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._region = TrustRegion(_PATIENCE)
        self._individual: Point | None = None
        self._stiffness: dict[int, float] = {}

    @staticmethod
    def applies(task: Task) -> bool:
        return any(isinstance(link, RatioLink) for link in task.master.links)

    def run(self) -> Termination:
        """No step sees across a tip or off a saddle, so the steps start again beyond it."""
        ending, outside = super().run(), self._individual
        if (last := self._doubtful(ending)) and outside and tips.has_lone_tips(last, outside):
            ending = self._restart(ending, outside, None)
        if (last := self._doubtful(ending)) and (way := tips.way_in(self._master, last)):
            assert way.point is not None
            # A row may have room elsewhere and none here, which would disown this very point.
            ending = self._restart(ending, way.point, way, tips.without_room(self._master))
        for _ in range(_MOST_WAYS_OUT):
            before, last = ending, self._doubtful(ending)
            for way in self._ways_on(last) if last else ():
                assert way.point is not None
                if (ending := self._restart(before, way.point, way)) is not before:
                    break
            if ending is before:
                break
        return ending

    def _ways_on(self, last: Iterate) -> Iterator[MasterSolution]:
        yield from tips.ways_out(self._master, last)
        if not self._convex:
            yield from saddles.ways_off(self._master, last)

    def _doubtful(self, ending: Termination) -> Iterate | None:
        """Where the steps ended, if that is safe and no bound confirms it."""
        best = self._tracker.best
        if best is None or ending.status in UNBOUNDED_STATUSES or self._agrees(best.iterate, None):
            return None
        return ending.last or best.iterate

    def _restart(
        self,
        first: Termination,
        point: Point,
        solution: MasterSolution | None,
        master: Master | None = None,
    ) -> Termination:
        """The better of the two endings."""
        cost = self._tracker.cost
        again = RatioSQP(replace(self._task, compiled=master or self._task.master))
        try:
            second = again._iterate(again._visit(point, solution))
        except SolverError:
            return first
        saving, noise = cost - again._tracker.cost, tol.MASTER_GAP * self._master.units.noise
        if saving > noise:
            self._tracker = again._tracker
        is_better = saving > noise or (saving > -noise and first.status != cp.OPTIMAL)
        return second if is_better or second.status in UNBOUNDED_STATUSES else first

    def _step_problem(self, here: Iterate) -> StepProblem:
        return RatioStepProblem(**vars(super()._step_problem(here)), stiffness=self._stiffness)

    def _close_round(self, here: Iterate, solution: MasterSolution | None) -> None:
        if self._master.room is None and tips.has_tips(self._master, here.point):
            self._master = replace(self._master, room=tips.rows_with_room(self._master, here))
        if tips.falls_short(self._master, here.point):
            self._progress.record(here.point.cost, here.risk_ratio)
        else:
            super()._close_round(here, solution)

    def _retreat(self, here: Iterate, failed: MasterSolution) -> Iterate | Termination:
        if failed.status in INFEASIBLE_STATUSES and self._master.room:  # this step leaves none
            self._master = tips.without_room(self._master)
        return super()._retreat(here, failed)

    def _is_final(self, here: Iterate) -> bool:
        return not tips.falls_short(self._master, here.point)

    def _start_beside(self, point: Point) -> Iterate:
        self._individual = point
        return super()._start_beside(point)

    def _without_a_relaxation(self, relaxed: MasterSolution) -> Iterate | Termination:
        """A ray of the individual constraints may lower the limits until the whole event fails."""
        if relaxed.status not in UNBOUNDED_STATUSES:
            return super()._without_a_relaxation(relaxed)
        master = self._master
        even = master.at_limits([one.even_split() for one in master.constraints], None)
        if even.point is not None and even.point.accurate:
            return self._visit(even.point, even)
        anywhere = replace(self._task, compiled=master.without_objective(), tracker=BoundTracker())
        ending = RatioSQP(anywhere).run()
        if (found := anywhere.tracker.best) is None:
            return ending
        point = found.iterate.point
        here = self._visit(replace(point, cost=master.program.cost(point.v)), None)
        limits = [at.limits for at in here.evaluations]
        splits = [
            np.minimum(z, one.even_split())
            for z, one in zip(limits, master.constraints, strict=True)
        ]
        return self._ray(here, splits) or self._ray(here, limits) or here

    def _consider(self, here: Iterate, proposal: Proposal) -> Iterate | Termination:
        limits = [at.limits for at in here.evaluations]
        if proposal.endless_at or proposal.solution.status in UNBOUNDED_STATUSES:
            planned = [(proposal.endless_at or {}).get(k, own) for k, own in enumerate(limits)]
            if ending := self._ray(here, planned):
                return ending
        point = proposal.solution.point
        if point is not None and (self._stiffness or self._region.radius < _CRAMPED):
            self._stiffness = {
                k: stiffness(at, here.point.spreads[k], point.limits[k], point.spreads[k])
                for k, at in enumerate(here.evaluations)
            }
        return super()._consider(here, proposal)

    def _ray(self, here: Iterate, limits: list[Floats]) -> Termination | None:
        found = rays.safe_ray(self._master, self._oracle, here, limits)
        return None if found is None else Termination(cp.UNBOUNDED, found)

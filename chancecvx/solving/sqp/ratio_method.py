"""The same steps for rows with random coefficients, whose rays and tips need more care."""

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
from chancecvx.solving.method import Task
from chancecvx.solving.sqp import rays, tips
from chancecvx.solving.sqp.method import TrustRegionSQP
from chancecvx.solving.sqp.ratio_problem import RatioStepProblem
from chancecvx.solving.sqp.step_problem import Proposal
from chancecvx.solving.sqp.trust_region import TrustRegion

_PATIENCE = 0.05
"""The model lacks some curvature, so steps that gain next to nothing may be crossing a valley."""


class RatioSQP(TrustRegionSQP):
    _step_type = RatioStepProblem

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._region = TrustRegion(_PATIENCE)
        self._individual: Point | None = None

    @staticmethod
    def applies(task: Task) -> bool:
        return any(isinstance(link, RatioLink) for link in task.master.links)

    def run(self) -> Termination:
        """A tip is a local optimum whatever lies beyond it, so start again, from outside."""
        first, cost = super().run(), self._task.tracker.cost
        outside, best = self._individual, self._tracker.best
        if outside is None or best is None or first.status in UNBOUNDED_STATUSES:
            return first
        if not tips.has_lone_tips(best.iterate, outside) or self._agrees(best.iterate, None):
            return first
        again = RatioSQP(self._task)
        try:
            second = again._iterate(again._visit(outside, None))
        except SolverError:
            return first
        saving, noise = cost - again._tracker.cost, tol.MASTER_GAP * self._master.units.noise
        return (
            second if saving > noise or (saving > -noise and first.status != cp.OPTIMAL) else first
        )

    def _close_round(self, here: Iterate, solution: MasterSolution | None) -> None:
        if self._master.room is None and tips.has_tips(self._master, here.point):
            self._master = replace(self._master, room=tips.rows_with_room(self._master, here))
        if tips.falls_short(self._master, here.point):
            self._progress.record(here.point.cost, here.risk_ratio)
        else:
            super()._close_round(here, solution)

    def _retreat(self, here: Iterate, failed: MasterSolution) -> Iterate | Termination:
        if failed.status in INFEASIBLE_STATUSES and self._master.room:  # this step leaves none
            self._master = replace(
                self._master, room=[np.zeros_like(own) for own in self._master.room]
            )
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
        return super()._consider(here, proposal)

    def _ray(self, here: Iterate, limits: list[Floats]) -> Termination | None:
        found = rays.safe_ray(self._master, self._oracle, here, limits)
        return None if found is None else Termination(cp.UNBOUNDED, found)

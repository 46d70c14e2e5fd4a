"""A step with random coefficients: solved again, with the limits held, if the scales moved far."""

from dataclasses import dataclass, replace

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import Floats
from chancecvx.solving.core.termination import UNBOUNDED_STATUSES
from chancecvx.solving.master.links import Link, RatioLink
from chancecvx.solving.sqp.ratio_model import Promise, RatioStepModel
from chancecvx.solving.sqp.step_model import StepModel, excess
from chancecvx.solving.sqp.step_problem import Proposal, StepProblem

_TOLERATED = 0.15
"""Of what a step gains: an error that leaves it a good one."""
_UNNOTICED = 1e-6, 0.1
"""Of the risk, and of a sampling error: what the last correction of the level takes care of."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RatioStepProblem(StepProblem):
    stiffness: dict[int, float]
    """For each risk constraint, if it has been measured."""

    def solve(self, corrections: Floats | float = 0.0, *, most_violation: float = 0) -> Proposal:
        proposal, models = self._solve(corrections, most_violation)
        v, point = proposal.solution.v, proposal.solution.point
        if v is None or point is None or most_violation == np.inf:
            return proposal
        promises = {
            k: model.promise(v, point.limits[k])
            for k, model in enumerate(models)
            if isinstance(model, RatioStepModel)
        }
        if all(one.mismatch <= self._tolerated(proposal, k) for k, one in promises.items()):
            return proposal
        return self._kept(proposal, promises, corrections)

    def _model(self, builder: ProgramBuilder, k: int, link: Link) -> StepModel:
        if not isinstance(link, RatioLink):
            return super()._model(builder, k, link)
        at, stiffness = self.here.evaluations[k], self.stiffness.get(k, 1.0)
        return RatioStepModel(builder, at, link, self.radius, self.backoff, stiffness=stiffness)

    def _tolerated(self, proposal: Proposal, k: int) -> float:
        """As a part of the risk."""
        solution, at = proposal.solution, self.here.evaluations[k]
        assert solution.point is not None
        missed = abs(excess(at, self.backoff, at.error)) / at.units.min()
        gain = self.here.point.cost - solution.point.cost
        gain += sum(
            price.value * excess(own, self.backoff, own.error)
            for price, own in zip(solution.prices, self.here.evaluations, strict=True)
        )
        progress = max(abs(gain) / max(solution.risk_cost, self.master.units.noise), missed)
        return max(_TOLERATED * min(progress, 1), _UNNOTICED[0], _UNNOTICED[1] * at.ratio_error)

    def _kept(
        self, proposal: Proposal, promises: dict[int, Promise], corrections: Floats | float
    ) -> Proposal:
        """The first solution keeps its prices, which are those of the model."""
        builder, first = self._builder(), proposal.solution
        assert first.point is not None
        lowered = np.broadcast_to(corrections, len(self.here.evaluations))
        for k, model in enumerate(self._models(builder)):
            if isinstance(model, RatioStepModel):
                model.keep(promises[k], curved=self.curved)
            else:
                model.add(lowered[k], violation=None, curved=self.curved)
        second = self._master_solution(builder)
        if second.point is not None and second.point.accurate:
            solution = replace(first, point=second.point)
            return proposal._replace(solution=solution, promised=first.point.cost)
        if second.status in UNBOUNDED_STATUSES:
            return proposal._replace(endless_at={k: one.limits for k, one in promises.items()})
        return proposal

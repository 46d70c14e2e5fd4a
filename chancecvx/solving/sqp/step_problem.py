"""The master problem of one step, and its feasibility restoration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from chancecvx.conic import continuous
from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import Floats
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.master.links import Link
from chancecvx.solving.master.master import Master, Solve, minimise_violation
from chancecvx.solving.sqp.step_model import StepModel, excess
from chancecvx.solving.sqp.walls import Walls

_RESTORED = 0.8
"""Of what a step can remove: most of it at the least cost, rather than all of it at any cost."""
_WORTH_CHEAPENING = 0.99
"""Of the violation. A step that leaves more is about the last, and its cost does not matter."""


class Proposal(NamedTuple):
    solution: MasterSolution
    reliefs: Sequence[float] = ()
    """How far short of its target each risk constraint's model was asked to stop."""
    violation: float | None = None
    """The least that the model could leave, if this is a restoration step."""
    promised: float | None = None
    """The cost that the model promised, if the point is from a second solve."""
    endless_at: dict[int, Floats] | None = None
    """Some risk constraints' limits, at which a second solve was unbounded."""


@dataclass(frozen=True, eq=False)
class StepProblem:
    master: Master
    here: Iterate
    radius: float
    backoff: float
    curved: bool
    """Otherwise the model is linear, which any solver manages."""
    walls: Sequence[Walls] = field(default=(), kw_only=True)
    by: Solve = field(default=continuous.solve_briefly, kw_only=True)
    """How a curved model is solved."""

    def propose(self) -> Proposal:
        """For a lower cost or, if the model cannot reach its targets, for less violation."""
        optimising, before = self.solve(), violation_at(self.here, self.backoff)
        if optimising.solution.point is not None or before <= 0:
            return optimising
        restoring = self.solve(most_violation=np.inf)
        if restoring.violation is None:
            return restoring
        if restoring.violation < 0:  # the targets were within reach, and only the solver failed
            again = replace(self, by=continuous.solve_alone).solve()
            if again.solution.point is not None and again.solution.point.accurate:
                return again
        allowed = _RESTORED * restoring.violation + (1 - _RESTORED) * before
        if not 0 < allowed < _WORTH_CHEAPENING * before:
            return restoring
        point = self.solve(most_violation=allowed).solution.point or restoring.solution.point
        return restoring._replace(solution=replace(restoring.solution, point=point))

    def solve(self, corrections: Floats | float = 0.0, *, most_violation: float = 0) -> Proposal:
        """The model's cheapest point within ``most_violation``, or for inf its least violated."""
        return self._solve(corrections, most_violation)[0]

    def _builder(self) -> ProgramBuilder:
        return self.master.builder(*self.master.frame(self.here), self.master.backed_off)

    def _master_solution(self, builder: ProgramBuilder) -> MasterSolution:
        by = self.by if self.curved else continuous.solve
        return self.master.solve(builder, conic=self.curved, by=by)

    def _model(self, builder: ProgramBuilder, k: int, link: Link) -> StepModel:
        return StepModel(builder, self.here.evaluations[k], link, self.radius, self.backoff)

    def _models(self, builder: ProgramBuilder) -> list[StepModel]:
        return [self._model(builder, k, link) for k, link in enumerate(self.master.links)]

    def _solve(
        self, corrections: Floats | float, most_violation: float
    ) -> tuple[Proposal, list[StepModel]]:
        master, builder, violation = self.master, self._builder(), None
        if most_violation == np.inf:
            violation = minimise_violation(builder)
        elif most_violation:
            builder.at_most(violation := builder.add_columns(1), np.array([most_violation]))
        for walls, link in zip(self.walls, master.links, strict=False):
            walls.impose(builder, link)
        models = self._models(builder)
        for model, lower in zip(models, np.broadcast_to(corrections, len(models)), strict=True):
            model.add(lower, violation=violation, curved=self.curved)

        solution = self._master_solution(builder)
        v, dual, point = solution.v, solution.dual, solution.point
        if v is None or dual is None or point is None:
            status = solution.status if v is None else "failed"
            return Proposal(MasterSolution(status, note=solution.note)), models
        pairs = zip(master.columns(), point.limits, strict=True)
        point = replace(point, limits=[own.limits.after_step(z, v[u]) for (own, u, _), z in pairs])
        solution = replace(
            solution, point=point, prices=[model.prices(dual, v) for model in models]
        )
        if violation is None:
            master.units.adopt_price(solution.risk_cost)
        left = None if violation is None else float(v[violation[0]])
        return Proposal(solution, [model.relief for model in models], left), models


def violation_at(iterate: Iterate, backoff: float) -> float:
    """How far the worst value is above its target, as a part of its right side."""
    return max(
        excess(at, backoff, at.error) / at.units.min() if at.models else at.risk_ratio - 1 + backoff
        for at in iterate.evaluations
    )

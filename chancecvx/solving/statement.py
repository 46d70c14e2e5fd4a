"""A user's problem, checked and taken apart: ordinary constraints, and chance constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np

from chancecvx.conic.cvxpy_internals import has_integers, reserve_ids
from chancecvx.errors import ModelError
from chancecvx.formulations import registry
from chancecvx.formulations.shared.choice import Choice, choose
from chancecvx.modeling.event import ChanceConstraint
from chancecvx.modeling.expressions import abbreviate, flatten, require_parameter_values
from chancecvx.modeling.reduced import StatedConstraint
from chancecvx.modeling.risk_level import LARGEST_RISK, PricedRisk, RiskLevel
from chancecvx.modeling.vectors.random_vector import RandomVector, random_vectors_in
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import ReformulatedProblem
from chancecvx.reformulation.problem import sign_of
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.progress import LimitReached, Progress
from chancecvx.solving.method import Task
from chancecvx.solving.methods import METHODS


@dataclass(frozen=True, eq=False)
class Statement:
    objective: Any
    ordinary: list[cp.Constraint]
    chance: list[StatedConstraint]
    integer: bool

    @classmethod
    def of(cls, problem: cp.Problem, seconds: float = np.inf) -> Self:
        """``seconds`` limits the solves that find the range of a level that is a decision."""
        chance, clock = chance_constraints(problem), Progress(-1, Options(time_limit=seconds))
        reserve_ids([problem.objective, *problem.constraints])
        ordinary = [c for c in problem.constraints if not isinstance(c, ChanceConstraint)]
        for item in (problem.objective, *ordinary):
            _require_ordinary(item)
        require_parameter_values(problem, ignoring=RandomVector)
        ordinary += [c.level <= 1 for c in chance if c.level.variables()]
        stated = [StatedConstraint(c, c.event._views(), _level(c, ordinary, clock)) for c in chance]
        return cls(problem.objective, ordinary, stated, has_integers(problem))

    @property
    def sign(self) -> int:
        return sign_of(self.objective)

    def require_chance(self) -> None:
        if not self.chance:
            raise ModelError("The problem has no chance constraint; add prob(...) >= p to it.")

    def choose(self, formulation: Any, sampling: Sampling) -> list[Choice]:
        """For each chance constraint, from one formulation or a mapping with some constraints'."""
        if isinstance(formulation, Mapping):
            for key in formulation:
                if not any(key is one.source for one in self.chance):
                    raise ModelError(
                        f"{abbreviate(key)} is not a chance constraint of this problem."
                    )
            wanted = [registry.named(formulation.get(one.source, "auto")) for one in self.chance]
        else:
            wanted = [registry.named(formulation)] * len(self.chance)
        pairs = zip(wanted, self.chance, strict=True)
        return [choose(*pair, sampling, integer=self.integer) for pair in pairs]

    def reformulated(self, choices: list[Choice]) -> ReformulatedProblem:
        parts = [choice.reformulation for choice in choices]
        convex = all(choice.properties.convex for choice in choices)
        return ReformulatedProblem.of(self.objective, self.ordinary, parts, convex)


def chance_constraints(problem: cp.Problem) -> list[ChanceConstraint]:
    if not isinstance(problem, cp.Problem):
        raise ModelError(f"A cp.Problem is wanted; got {abbreviate(problem)}.")
    return list({c.id: c for c in problem.constraints if isinstance(c, ChanceConstraint)}.values())


def _require_ordinary(item: Any) -> None:
    if vectors := random_vectors_in(item):
        raise ModelError(
            f"{abbreviate(item)} uses the random vector {vectors[0]!r} outside prob(). Put the "
            "inequality inside prob(...) >= p, or use numbers such as the vector's mean."
        )
    if not item.is_dcp():
        raise ModelError(f"{abbreviate(item)} does not follow CVXPY's DCP rules; restate it.")


def _level(chance: ChanceConstraint, ordinary: list[cp.Constraint], clock: Progress) -> RiskLevel:
    if not chance.level.variables():
        return RiskLevel(1 - chance._fixed_level())
    risk = 1 - flatten(chance.level)
    largest = [_largest(risk[k], ordinary, clock.aside()) for k in range(risk.size)]
    return PricedRisk(np.array(largest), risk)


def _largest(risk: cp.Expression, constraints: list[cp.Constraint], progress: Progress) -> float:
    """The most that the ordinary constraints allow a risk to be, on which convexity depends."""
    objective = cp.Maximize(cp.minimum(risk, LARGEST_RISK))
    problem = ReformulatedProblem(objective, constraints, [], True)
    task = Task(problem, progress, progress.tracker, METHODS)
    try:
        progress.check_time()
        if (status := task.solve().status) != cp.OPTIMAL:
            # With no solution at all any value serves. With no verdict, only the widest is safe.
            return 0.5 if status == cp.INFEASIBLE else LARGEST_RISK
        cost = task.tracker.cost
    except LimitReached:
        if progress.seconds_left <= 0:  # no solve will follow, and a small risk is never refused
            return 1 - LARGEST_RISK
        cost = task.tracker.bound
    return min(float(f"{-cost - progress.constant:.7g}"), LARGEST_RISK)  # keeps 0.5 at 0.5

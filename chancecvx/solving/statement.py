"""A user's problem, checked and taken apart: ordinary constraints, and chance constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np

from chancecvx.conic.cvxpy_internals import has_integers, reserve_ids
from chancecvx.errors import ModelError
from chancecvx.formulations import registry
from chancecvx.formulations.base import Formulation, Verdict
from chancecvx.modeling.event import ChanceConstraint, Probability
from chancecvx.modeling.expressions import abbreviate, flatten, require_parameter_values
from chancecvx.modeling.requirement import LARGEST_RISK, Allowance, Requirement
from chancecvx.modeling.vectors.random_vector import RandomVector, random_vectors_in
from chancecvx.solving.engine import Engine
from chancecvx.solving.options import Options
from chancecvx.solving.progress import Progress


@dataclass(frozen=True, eq=False)
class Statement:
    objective: Any
    ordinary: list[cp.Constraint]
    chance: list[ChanceConstraint]
    needs: list[Requirement]
    integer: bool

    @classmethod
    def of(cls, problem: cp.Problem) -> Self:
        chance = chance_constraints(problem)
        reserve_ids([problem.objective, *problem.constraints])
        ordinary = [c for c in problem.constraints if not isinstance(c, ChanceConstraint)]
        for item in (problem.objective, *ordinary):
            _require_ordinary(item)
        require_parameter_values(problem, ignoring=RandomVector)
        ordinary += [c.level <= 1 for c in chance if c.level.variables()]
        needs = [_requirement(constraint, ordinary) for constraint in chance]
        return cls(problem.objective, ordinary, chance, needs, has_integers(problem))

    @property
    def sign(self) -> int:
        """Turns the objective into a cost."""
        return -1 if isinstance(self.objective, cp.Maximize) else 1

    @property
    def certain(self) -> list[cp.Constraint]:
        """The ordinary constraints, and the rows of events that have no randomness."""
        return self.ordinary + [c for need in self.needs for c in need.form.constraints]

    def require_chance(self) -> None:
        if not self.chance:
            raise ModelError("The problem has no chance constraint; add prob(...) >= p to it.")

    def choose(self, formulation: Any) -> list[tuple[Formulation, Verdict]]:
        """For each chance constraint, from one formulation or a mapping with some constraints'."""
        return [
            registry.choose(one, need, integer=self.integer)
            for one, need in zip(self._wanted(formulation), self.needs, strict=True)
        ]

    def fallbacks(self, formulation: Any, chosen: list[Formulation]) -> list[str]:
        """A note for each constraint on which ``auto`` took a looser bound for its integers."""
        parts = zip(self._wanted(formulation), chosen, self.needs, strict=True)
        automatic = [(one, need) for wanted, one, need in parts if wanted is None and self.integer]
        return [note for one, need in automatic if (note := registry.fallback_note(one, need))]

    def _wanted(self, formulation: Any) -> list[Formulation | None]:
        if not isinstance(formulation, Mapping):
            return [registry.named(formulation)] * len(self.chance)
        for key in formulation:
            if not any(key is constraint for constraint in self.chance):
                raise ModelError(f"{abbreviate(key)} is not a chance constraint of this problem.")
        return [registry.named(formulation.get(c, "auto")) for c in self.chance]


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


def _requirement(constraint: ChanceConstraint, ordinary: list[cp.Constraint]) -> Requirement:
    event: Probability = constraint.event
    form = event._reduce()
    if not constraint.level.variables():
        return Requirement(form, Allowance(constraint._fixed_risk(form)), event.joint)
    decision = 1 - flatten(constraint.level)
    largest = np.array([_largest(decision[k], ordinary) for k in range(decision.size)])
    if not event.joint and form.size:
        entries = form.positions if decision.size > 1 else np.zeros(form.size, dtype=int)
        decision, largest = decision[entries], largest[entries]
    if form.size and largest.min() <= 0:
        raise ModelError(
            f"The level {abbreviate(constraint.level)} cannot be below 1 under the problem's "
            "constraints, and a probability below 1 is wanted."
        )
    return Requirement(form, Allowance(largest, decision), event.joint)


def _largest(risk: cp.Expression, constraints: list[cp.Constraint]) -> float:
    """The most that the ordinary constraints allow a risk to be."""
    progress = Progress(-1, None, 1000, verbose=False)
    objective = cp.Maximize(cp.minimum(risk, LARGEST_RISK))
    ending = Engine(objective, constraints, Options(), progress).run([], convex=True)
    if ending.status != cp.OPTIMAL or progress.best is None:
        # With no solution at all any value serves. With no verdict, only the widest is safe.
        return 0.5 if ending.status == cp.INFEASIBLE else LARGEST_RISK
    return float(f"{-progress.best.cost - progress.constant:.7g}")  # keeps a bound of 0.5 at 0.5

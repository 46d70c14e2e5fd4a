"""A reformulation, and its one interpreter, which ``solve``, ``convexify`` and the plots use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import cvxpy as cp

from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.modeling.structure import structure_of
from chancecvx.probability.arrays import Indices
from chancecvx.reformulation.risk_constraint import RiskConstraint
from chancecvx.reformulation.scenarios import ScenarioConstraint

Side: TypeAlias = Literal["exact", "inner", "outer", "mixed", "unknown"]


class Properties(NamedTuple):
    """Of one formulation, for one chance constraint."""

    side: Side
    convex: bool
    reason: str
    """The theorem that makes it convex, or the condition that fails."""

    @classmethod
    def of_all(cls, parts: list[Self]) -> Self:
        sides = {part.side for part in parts} - {"exact"}
        convex = all(part.convex for part in parts)
        reasons = dict.fromkeys(part.reason for part in parts if part.convex == convex)
        side: Side = "mixed" if len(sides) > 1 else sides.pop() if sides else "exact"
        side = "unknown" if any(part.side == "unknown" for part in parts) else side
        return cls(side, convex, "; ".join(reasons))


@dataclass(frozen=True, eq=False)
class Reformulation:
    """What stands in for one chance constraint."""

    risk_constraints: list[RiskConstraint] = field(default_factory=list)
    """The price of the first one's level is the chance constraint's dual value."""
    constraints: list[cp.Constraint] = field(default_factory=list)
    cost: cp.Expression | None = None
    """Added to the user's cost, and left out of the value reported."""
    guarantee: float | None = None
    """How sure it is that a point which meets all this is safe. With None, it must be measured."""
    scenario_constraints: list[ScenarioConstraint] = field(default_factory=list)
    has_true_bound: bool = False
    """Whatever its side, its method reports only bounds that hold for the true constraint."""

    @classmethod
    def proved(cls, constraint: RiskConstraint) -> Self:
        """For a constraint whose value, by a theorem, is never below the true risk."""
        return cls([constraint], guarantee=1.0)


@dataclass(frozen=True, eq=False)
class ReformulatedProblem:
    """A DCP problem, and the risk constraints that are left for a method to impose."""

    objective: Any
    constraints: list[cp.Constraint]
    risk_constraints: list[RiskConstraint]
    convex: bool
    """Apart from its scenario constraints."""
    scenario_constraints: list[ScenarioConstraint] = field(default_factory=list)
    objective_on: Callable[[Mapping[int, Indices]], Any] | None = None
    """If the objective averages observations: the same over only some of them."""
    has_observed_means: bool = False
    """The objective, or an ordinary constraint, averages observations."""

    def with_parts(self, parts: Sequence[Reformulation]) -> Self:
        objective = self.objective
        for cost in (part.cost for part in parts if part.cost is not None):
            objective = type(objective)(objective.expr + sign_of(objective) * cost)
        return replace(
            self,
            objective=objective,
            constraints=self.constraints + [c for part in parts for c in part.constraints],
            risk_constraints=self.risk_constraints + [c for p in parts for c in p.risk_constraints],
            scenario_constraints=[
                *self.scenario_constraints,
                *(one for part in parts for one in part.scenario_constraints),
            ],
        )

    @cached_property
    def has_whole_risks(self) -> bool:
        """Whether the integer variables alone decide if the risk constraints are met."""
        own = self.risk_constraints
        leaves = structure_of([part for one in own for part in one.limits.arguments]).variables
        are_whole = (any(v.attributes[k] is True for k in ("boolean", "integer")) for v in leaves)
        return all(are_whole) and not any(isinstance(one.level, DecidedRisk) for one in own)

    def individual(self) -> Self:
        """With only the quantile bounds: a convex relaxation, which any solver takes."""
        bare = [
            replace(one, terms=(), limits=one.limits.at_bounds(one.quantile_bounds))
            for one in self.risk_constraints
        ]
        return replace(self, risk_constraints=bare, convex=True)


def sign_of(objective: Any) -> int:
    """Turns the objective into a cost."""
    return -1 if isinstance(objective, cp.Maximize) else 1

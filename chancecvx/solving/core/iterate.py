"""A point, a master problem's solution, and a point with its risk constraints evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from chancecvx.conic.program import Answer
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation import Evaluation


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the ordinary constraints. Each list has an entry for each risk constraint."""

    v: Floats
    cost: float
    """To be minimised: the objective less its constant, negated for ``Maximize``."""
    values: dict[int, Any]
    limits: list[Floats]
    """``z(x)`` from the user's own expressions, not from the solver."""
    risks: list[Floats]
    spreads: list[Floats]
    """How far the solver's variable moves when ``z`` moves by one."""
    accurate: bool
    """The point has passed the check on the user's ordinary constraints."""


class Prices(NamedTuple):
    """What a master's multipliers say of one risk constraint, in units of cost."""

    value: float
    """Of one unit of its value."""
    whole: float
    """Of the whole risk, quantile bounds included."""
    level: Floats
    """Of one unit of each level ``p``."""
    region: float = 0.0
    """What the trust region kept a step from gaining, roughly."""
    given_up: float = 0.0
    """What the margins kept against a solver's error cost, apart from any risk."""


@dataclass(frozen=True, eq=False)
class MasterSolution(Answer):
    """A checked answer, read in terms of the user's model."""

    point: Point | None = None
    multipliers: Floats | None = None
    """The part of ``dual`` that is for the model's own rows."""
    cost_bound: float = -float("inf")
    """``bound``, less rounding, if the objective was the cost."""
    prices: Sequence[Prices] = ()

    @property
    def risk_cost(self) -> float:
        return sum(price.whole for price in self.prices)


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Point
    evaluations: list[Evaluation]
    shifted: bool = False
    """They were made not at the point but below it, where a model of the terms is more useful."""

    @property
    def risk_ratio(self) -> float:
        return max((one.risk_ratio for one in self.evaluations), default=0)

    @property
    def is_feasible(self) -> bool:
        """For the reformulated problem. Whether that makes it safe is for the evidence to say."""
        return self.point.accurate and not self.shifted and all(e.is_met for e in self.evaluations)

    @property
    def is_sampled(self) -> bool:
        return any(one.error for one in self.evaluations)

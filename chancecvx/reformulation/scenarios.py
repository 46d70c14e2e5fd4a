"""Constraints on outcomes, which a method imposes through a sequence of ordinary problems."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.modeling.draws.outcomes import Outcomes
from chancecvx.modeling.draws.rows import RandomRows
from chancecvx.modeling.expressions import unflatten
from chancecvx.probability.arrays import Floats

if TYPE_CHECKING:
    from chancecvx.reformulation.problem import Reformulation


@dataclass(frozen=True, eq=False)
class ScenarioConstraint:
    rows: RandomRows
    risks: Floats
    """What each of the rows' events allows."""

    def written_out(self) -> list[cp.Constraint]:
        """As plain convex constraints, however many that takes."""
        raise NotApplicable("it is solved by a search over the outcomes")


@dataclass(frozen=True, eq=False)
class RowLimits(ScenarioConstraint):
    """Each additive row holds for any noise up to its limit."""

    limits: Floats

    def written_out(self) -> list[cp.Constraint]:
        assert self.rows.parts is not None
        return [self.rows.parts.decided + self.limits <= 0]


@dataclass(frozen=True, eq=False)
class Staircases(ScenarioConstraint):
    """Each additive row takes one of its limits, and their costs add up to at most 1."""

    limits: list[Floats]
    """Rising."""
    costs: list[Floats]
    is_brief: bool = False
    """As for ``FewFailures``."""


@dataclass(frozen=True, eq=False)
class OnOutcomes(ScenarioConstraint):
    outcomes: Outcomes

    def _all_violations(self) -> cp.Expression:
        shape = len(self.outcomes), self.rows.size
        pairs = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
        return unflatten(self.rows.instances(self.outcomes.draws, *pairs), shape)

    def _averages(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Of each event's worst row, over the worst outcomes that its risk covers."""
        level = cp.Variable((1, self.rows.events))
        excess = cp.Variable((len(self.outcomes), self.rows.events), nonneg=True)
        each = (excess + np.ones((len(self.outcomes), 1)) @ level)[:, self.rows.owners]
        averages = level[0] + self.outcomes.weights @ excess / self.risks
        return averages, [self._all_violations() <= each]


@dataclass(frozen=True, eq=False)
class EveryOutcome(OnOutcomes):
    """The rows hold on all of them."""

    confidence: float | None = None
    """If they are independent draws: that at which to claim the level, where theory allows."""

    def written_out(self) -> list[cp.Constraint]:
        return [self._all_violations() <= 0]


class TailAverage(OnOutcomes):
    """Each event's worst row, averaged over the worst outcomes that its risk covers, holds."""

    def written_out(self) -> list[cp.Constraint]:
        averages, stated = self._averages()
        return [*stated, averages <= 0]


class TrimmedTail(OnOutcomes):
    """The rows hold on all but some outcomes within the risk, which a local search picks."""


@dataclass(frozen=True, eq=False)
class FewFailures(OnOutcomes):
    """The same, with the best choice of them."""

    is_brief: bool = False
    """Unless the user has set a time limit, the search gives up after a fixed effort."""


@dataclass(frozen=True, eq=False)
class FreshDraws(ScenarioConstraint):
    """The plan passes a binomial test on draws that did not shape it."""

    confidence: float
    tries: int = 1
    """The solves that it is part of, any of which may give the final plan."""

    @property
    def doubt(self) -> float:
        """The chance that one solve passes an unsafe plan."""
        return (1 - self.confidence) / self.tries


@dataclass(frozen=True, eq=False)
class HeldOut(OnOutcomes):
    """The same on observations, some of which are kept back for the test."""

    confidence: float
    under_normal: "Callable[[Outcomes, float], Reformulation] | None"
    """The constraint under a normal law fitted to some of them, with its spread times a factor."""

    @property
    def doubt(self) -> float:
        return 1 - self.confidence

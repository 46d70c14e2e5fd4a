"""The one owner of the best feasible point and the best bound."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.estimate import Estimate
from chancecvx.solving.core.iterate import Iterate, MasterSolution


class Certificate(NamedTuple):
    """A statistical claim that a point meets a scenario constraint."""

    confidence: float
    estimate: Estimate | None = None
    """Of each event's probability, from the draws that tested the point."""


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A point that meets the reformulation. Its evaluations are the evidence."""

    iterate: Iterate
    solution: MasterSolution | None = None
    duals: dict[int, Any] = field(default_factory=dict)
    level_prices: list[Floats] | None = None
    """For each risk constraint."""
    certificates: dict[Any, Certificate] = field(default_factory=dict)
    """By the rows of each scenario constraint that has one."""

    @property
    def values(self) -> dict[int, Any]:
        return self.iterate.point.values


class BoundTracker:
    """For one problem. That of a subproblem passes on what also holds for its parent."""

    def __init__(
        self, points_to: "BoundTracker | None" = None, bounds_to: "BoundTracker | None" = None
    ) -> None:
        self._points_to, self._bounds_to = points_to, bounds_to
        self._best: Incumbent | None = None
        self._bound = -np.inf

    def restriction(self) -> "BoundTracker":
        """For a problem with fewer points: its points serve here, and its bounds do not."""
        return BoundTracker(points_to=self)

    def relaxation(self) -> "BoundTracker":
        """For a problem with more points: its bounds serve here, and its points do not."""
        return BoundTracker(bounds_to=self)

    @property
    def best(self) -> Incumbent | None:
        return self._best

    @property
    def cost(self) -> float:
        return np.inf if self._best is None else self._best.iterate.point.cost

    @property
    def bound(self) -> float:
        return self._bound

    def offer(self, candidate: Incumbent) -> None:
        if candidate.iterate.point.cost < self.cost:
            self._best = candidate
        if self._points_to is not None:
            self._points_to.offer(candidate)

    def overrule(self, best: Incumbent | None) -> None:
        """Replace the best point, whatever the costs: by one better measured, or by none."""
        replaced, self._best = self._best, best
        if self._points_to is not None and self._points_to.best is replaced:
            self._points_to.overrule(best)
        elif self._points_to is not None and best is not None:
            self._points_to.offer(best)

    def raise_bound(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        if self._bounds_to is not None:
            self._bounds_to.raise_bound(bound)

    def withdraw_bound(self) -> None:
        """For when a feasible point has refuted it."""
        self._bound = -np.inf
        if self._bounds_to is not None:
            self._bounds_to.withdraw_bound()

"""What every view of an event offers, and the store of one event's views."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import cvxpy as cp
import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.modeling.draws.rows import convex_rows
from chancecvx.modeling.expressions import concatenate, flatten
from chancecvx.modeling.views.linearised import Linearised, Lineariser
from chancecvx.probability.arrays import Indices

V = TypeVar("V", bound="View")


@dataclass(frozen=True, eq=False)
class View(ABC):
    description: ClassVar[str]
    """For a refusal: "it needs ..."."""
    positions: Indices
    """Where the rows that it treats as random stand among all the event's rows."""

    @classmethod
    @abstractmethod
    def of(cls, views: "Views") -> Self | None:
        """None if the event has another shape. A mistake in the event raises ``ModelError``."""

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def entries(self) -> Indices:
        """Of the user's inequalities, behind those rows."""
        return self.positions

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The event's other rows."""
        return []


class Views:
    """One event's inequalities, at the present values of their parameters."""

    def __init__(
        self, inequalities: list[cp.Constraint], lineariser: Lineariser | None = None
    ) -> None:
        self.inequalities, self.lineariser = inequalities, lineariser or Lineariser()
        self._made: dict[type[View], Any] = {}
        self.lacks_a_law = False
        """Set once its rows have failed to be standardised."""

    @cached_property
    def linearised(self) -> Linearised:
        return self.lineariser(self.inequalities)

    @cached_property
    def convex_rows(self) -> tuple[cp.Expression, Indices]:
        """Every row's violation, and the entry of the user's inequalities behind it."""
        rows, owners = zip(*map(convex_rows, self.inequalities), strict=True)
        starts = np.cumsum([0, *(inequality.size for inequality in self.inequalities)])
        entries = np.concatenate([start + own for start, own in zip(starts, owners, strict=False)])
        return concatenate([flatten(one.expr) for one in rows]), entries

    def are_all(self, *kinds: type[View]) -> bool:
        """Whether no view of another kind has been asked for."""
        return set(self._made) <= set(kinds)

    def get(self, *kinds: type[V]) -> V:
        """The first of these kinds of view that the event has."""
        for kind in kinds:
            if kind not in self._made:
                self._made[kind] = kind.of(self)
            if self._made[kind] is not None:
                return self._made[kind]
        raise NotApplicable(f"it needs {' or '.join(kind.description for kind in kinds)}")

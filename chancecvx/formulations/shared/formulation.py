"""What every formulation states: the view that it needs, its properties, and its reformulation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import Snapshot, View
from chancecvx.reformulation import Properties, Reformulation


@dataclass(frozen=True, eq=False)
class Formulation(ABC):
    """The base of the formulations, for annotations. Each is a way to state a chance constraint.

    A *row* is one inequality of the event, and ``p`` is its level. An *inner* formulation is
    stricter than the constraint, so its plans are safe, and an *outer* one is looser. ``solve``
    raises ``ModelError`` for one that does not apply, and ``explain`` lists those that do.

    Attributes:
        name: What ``solve`` takes in place of the object, for its default options.

    Example:
        >>> cc.formulations.HunterConvex().name
        'hunter_convex'
    """

    name: ClassVar[str]
    _requires: ClassVar[str]
    """Its constraint in words, for ``explain``."""
    _labels: ClassVar[tuple[str, ...]] = ()
    """The paper's names for it."""
    _views: ClassVar[tuple[type[View], ...]]
    """It gets the first of these that the event has."""
    _pools_rows: ClassVar[bool] = False
    """Separate constraints of one row each may reach it as one, with ``joint=False``."""
    _pools_bands: ClassVar[bool] = False
    """So may bands under two moments, each as one entry of several rows."""

    @abstractmethod
    def _assess(self, chance: ReducedConstraint) -> Properties:
        """Raises ``NotApplicable``."""

    @abstractmethod
    def _reformulate(self, chance: ReducedConstraint, properties: Properties) -> Reformulation:
        """Once ``_assess`` has accepted the constraint."""

    def _details(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        """What goes into ``Result.details``."""
        return {}

"""What every formulation states: the view that it needs, its properties, and its reformulation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import Snapshot, View
from chancecvx.reformulation import Properties, Reformulation


@dataclass(frozen=True, eq=False)
class Formulation(ABC):
    """A way to state a chance constraint in terms that the solver knows."""

    name: ClassVar[str]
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

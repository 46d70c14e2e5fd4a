"""A model with a plain parameter, or *slot*, for each part that holds parameters alone.

CVXPY would give such a part as ``sqrt(p)`` a cone, and would not follow ``p * q`` at all.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from chancecvx.modeling.expressions import evaluate, substitute
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.probability.arrays import Floats


class Slots:
    def __init__(self, items: list[Any]) -> None:
        """``items`` are an objective and constraints."""
        self._items = items
        holders = self._nodes(_has_parameters, opens=_has_variables)
        self._parts = [node for node in holders if not _has_variables(node)]

    def _nodes(self, wanted: Callable[[Any], bool], opens: Callable[[Any], bool]) -> list[Any]:
        found = (bottom_up(side, wanted, opens) for item in self._items for side in item.args)
        return list({id(node): node for own in found for node in own}.values())

    @property
    def are_faithful(self) -> bool:
        """A slot is real, and is not known to be symmetric, on which an atom may rely."""
        structure = structure_of(self._items)
        if structure.opaque or structure.has_complex_leaf:
            return False
        return not any(part.ndim > 1 and part.is_symmetric() for part in self._parts)

    @property
    def work(self) -> int:
        """Their entries times the model's, with which CVXPY's time and memory can grow."""
        model = self._nodes(_has_variables, opens=_has_variables)
        return sum(part.size for part in self._parts) * sum(node.size for node in model)

    def values(self) -> list[Floats]:
        nodes: dict[int, Any] = {}
        return [evaluate(part, {}, nodes) for part in self._parts]

    def filled(self, values: list[Floats]) -> tuple[list[Any], list["Slot"]]:
        """The items in terms of new slots with these values, and the slots."""
        slots = list(map(Slot, self._parts, values))
        new: dict[int, Any] = dict(zip(map(id, self._parts), slots, strict=True))
        return [
            item.copy([substitute(side, new, _has_parameters) for side in item.args])
            if _has_parameters(item)
            else item
            for item in self._items
        ], slots


class Slot(cp.CallbackParam):
    """It counts how often its value is read."""

    def __init__(self, part: cp.Expression, value: Floats) -> None:
        # The curvature of an atom above it may rest on its sign.
        sign = "nonneg" if part.is_nonneg() else "nonpos" if part.is_nonpos() else None
        self._first, self.reads = value, 0
        super().__init__(self._read, part.shape, **{sign: True} if sign else {})

    def _read(self) -> Floats:
        self.reads += 1
        return self._first


def _has_parameters(item: Any) -> bool:
    return bool(structure_of(item).parameters)


def _has_variables(item: Any) -> bool:
    return bool(structure_of(item).variables)

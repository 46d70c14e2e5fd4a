"""An average over observations remembers its source, so that it can be taken over fewer of them."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.wraps import Wrap

from chancecvx.modeling.expressions import substitute
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.trees import bottom_up
from chancecvx.modeling.vectors.data import Samples
from chancecvx.probability.arrays import Indices
from chancecvx.probability.laws.data_laws import ObservedLaw


class ObservedMean(Wrap):
    def __init__(
        self, mean: cp.Expression, source: cp.Expression, again: Callable[[Any], cp.Expression]
    ) -> None:
        """``again`` takes the mean of another expression in the same way."""
        self._source, self._again = source, again
        super().__init__(mean)

    def over(self, kept: Mapping[int, Indices]) -> cp.Expression:
        """Only these observations, of each record that has one of these lengths."""
        fewer = {
            id(v): Samples(v._law.values[kept[len(v._law.values)]].reshape(-1, *v.shape))
            for v in random_vectors_in(self._source)
            if isinstance(v._law, ObservedLaw) and len(v._law.values) in kept
        }
        return self._again(substitute(self._source, fewer, random_vectors_in))

    def name(self) -> str:
        return self.args[0].name()

    def copy(self, args: Any = None, id_objects: Any = None) -> cp.Expression:
        """With anything replaced inside it, it is only that expression."""
        if id(self) in (id_objects or {}):
            return id_objects[id(self)]
        return self if args is None or args[0] is self.args[0] else args[0]


def observed_means_in(item: Any) -> list[ObservedMean]:
    """Of an objective or a constraint."""
    nodes = (node for arg in item.args for node in bottom_up(arg, lambda _: True))
    return [node for node in nodes if isinstance(node, ObservedMean)]

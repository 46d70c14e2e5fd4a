"""Expressions with the noise at one outcome."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import rebuilt
from chancecvx.modeling.policy import Policy
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.trees import NodeCache, bottom_up
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.vector_law import VectorLaw


class _AtOutcome:
    """Puts numbers in the place of each random vector. What calls share is replaced only once."""

    def __init__(self, outcome_of: Callable[[VectorLaw], Floats]) -> None:
        self._outcome_of = outcome_of
        self._known: NodeCache[cp.Expression] = NodeCache()

    def __call__(self, expression: cp.Expression) -> cp.Expression:
        """It must be affine in the noise."""
        for node in bottom_up(expression, self._is_new, lambda node: not self._is_at_rest(node)):
            self._known.remember(node, self._replacement(node))
        return self._known.get(id(expression), expression)

    def _replacement(self, node: Any) -> cp.Expression:
        if not node.args:
            return cp.Constant(self._outcome_of(node._law).reshape(node.shape))
        return node.offset if self._is_at_rest(node) else rebuilt(node, self._known)

    def _is_new(self, node: Any) -> bool:
        return id(node) not in self._known and bool(random_vectors_in(node))

    def _is_at_rest(self, node: Any) -> bool:
        """Whether it is a policy whose gain has nothing to respond to."""
        if not isinstance(node, Policy):
            return False
        laws = (vector._law for vector in random_vectors_in(node))
        return all(np.array_equal(self._outcome_of(law), law.centre) for law in laws)


at_centre = _AtOutcome(attrgetter("centre"))
"""The mean, of each component that has one."""
at_zero = _AtOutcome(lambda law: np.zeros_like(law.centre))
at_location = _AtOutcome(attrgetter("location"))

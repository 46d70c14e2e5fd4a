"""Expressions with the noise at one outcome."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import substitute
from chancecvx.modeling.policy import Policy
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.trees import bottom_up
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.vector_law import LatentLaw


class AtOutcome:
    """Puts numbers in the place of each random vector. Shared parts stay shared between calls."""

    def __init__(self, outcome_of: Callable[[LatentLaw], Floats]) -> None:
        self._outcome_of = outcome_of
        self._replacements: dict[int, cp.Expression] = {}
        self._held: list[cp.Expression] = []
        """So that no id among the replacements is reused."""

    @classmethod
    def centre(cls) -> "AtOutcome":
        """The mean, of each component that has one."""
        return cls(lambda law: law.centre)

    @classmethod
    def location(cls) -> "AtOutcome":
        return cls(lambda law: law.location)

    def __call__(self, expression: cp.Expression) -> cp.Expression:
        self._held.append(expression)
        for node in bottom_up(expression, self._is_new, lambda node: not self._is_at_rest(node)):
            if not node.args:
                outcome = self._outcome_of(node._law).reshape(node.shape)
                self._replacements[id(node)] = cp.Constant(outcome)
            elif self._is_at_rest(node):
                self._replacements[id(node)] = node.offset
        return substitute(expression, self._replacements, random_vectors_in)

    def _is_new(self, node: Any) -> bool:
        return id(node) not in self._replacements and bool(random_vectors_in(node))

    def _is_at_rest(self, node: Any) -> bool:
        """Whether it is a policy whose gain has nothing to respond to."""
        laws = (
            [vector._law for vector in random_vectors_in(node)] if isinstance(node, Policy) else []
        )
        return bool(laws) and all(np.array_equal(self._outcome_of(law), law.centre) for law in laws)

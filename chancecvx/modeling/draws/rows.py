"""Rows that are convex in the decisions on each outcome, however the noise enters them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError, NoKnownLaw, NotConvex
from chancecvx.modeling.affine import atoms
from chancecvx.modeling.affine.collapse import collapsed
from chancecvx.modeling.draws.domains import is_mixed
from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.instances import Instances
from chancecvx.modeling.draws.outcomes import Draws, can_draw, probes
from chancecvx.modeling.expressions import Values, abbreviate
from chancecvx.modeling.piecewise import affine_rows
from chancecvx.modeling.structure import random_vectors_in, structure_of
from chancecvx.modeling.trees import bottom_up, is_opaque
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Floats, Indices

_CHECKED_ENTRIES = 20_000
"""Of rows times outcomes, in the first check of convexity. A solve checks all that it uses."""


class AdditiveParts(NamedTuple):
    """The rows are ``decided + noise <= 0``."""

    decided: cp.Expression
    noise: DrawFunction


@dataclass(frozen=True, eq=False)
class RandomRows:
    """One or more joint events, each of which holds where all its rows do."""

    violations: cp.Expression
    """A vector. A row holds where its entry is at most zero."""
    owners: Indices
    """Each row's event: 0, 1, 2 and so on, in order."""

    @property
    def size(self) -> int:
        return len(self.owners)

    @property
    def events(self) -> int:
        return int(self.owners[-1]) + 1

    @property
    def vectors(self) -> tuple[RandomVector, ...]:
        return random_vectors_in(self.violations)

    @property
    def variables(self) -> tuple[cp.Variable, ...]:
        return structure_of(self.violations).variables

    @property
    def width(self) -> int:
        """The numbers that one outcome, and the rows' values on it, take."""
        return self.size + sum(vector.size for vector in self.vectors)

    def one_by_one(self) -> "RandomRows":
        """With each row as an event of its own."""
        return (
            self if self.size == self.events else RandomRows(self.violations, np.arange(self.size))
        )

    def most_supports(self, *, is_convex: bool) -> Floats:
        """For each event, the most outcomes that can decide a plan which holds on them all."""
        variables = sum(variable.size for variable in self.variables) if is_convex else np.inf
        rows = np.bincount(self.owners) if self.parts is not None else np.full(self.events, np.inf)
        return np.maximum(np.minimum(rows, variables), 1)

    @cached_property
    def instances(self) -> Instances:
        return Instances(self.violations)

    @cached_property
    def parts(self) -> AdditiveParts | None:
        """None unless the decisions and the noise are only added to each other."""
        if (found := _apart(self.violations)) is None:
            return None
        return AdditiveParts(collapsed(found[0]), DrawFunction(found[1], {}))

    @property
    def are_single_and_additive(self) -> bool:
        """Whether a quantile of each row's noise says all that there is to say."""
        return self.size == self.events and self.parts is not None

    @cached_property
    def probes(self) -> Draws:
        return probes(self.vectors)

    def worst(self, table: Any) -> Any:
        """From (outcomes, rows) to (outcomes, events)."""
        return worst_by_owner(table, self.owners)


def worst_by_owner(table: Any, owners: Indices) -> Any:
    if not owners[-1]:
        return table.max(axis=1, keepdims=True)
    if owners[-1] + 1 == len(owners):
        return table
    return np.maximum.reduceat(table, np.flatnonzero(np.diff(owners, prepend=-1)), axis=1)


def arbitrary_values(item: Any) -> Values:
    """Positive, and unlike one another, so that no term vanishes by chance."""
    variables = structure_of(item).variables
    return {v.id: 1 + np.sin(np.arange(v.size) ** 2.0).reshape(v.shape) / 4 for v in variables}


def convex_rows(inequality: cp.Constraint) -> tuple[cp.Constraint, Indices]:
    """As ``affine_rows``, but an inequality that can only be drawn is left as it is."""
    try:
        return affine_rows(inequality)
    except ModelError as refusal:
        structure = structure_of(inequality)
        if not can_draw(structure.vectors) or structure.has_inner_problem:
            raise
        if structure.has_complex_leaf:
            raise ModelError(
                f"{abbreviate(inequality)} has complex numbers and is not affine in its random "
                "vector. Write it with their real and imaginary parts."
            ) from None
        if not _is_convex_on_draws(inequality.expr):
            raise _not_convex(inequality) if isinstance(refusal, NoKnownLaw) else refusal from None
    return inequality, np.arange(inequality.size)


def _is_convex_on_draws(expression: cp.Expression) -> bool:
    instances, draws = Instances(expression), probes(random_vectors_in(expression))
    if expression.is_convex():
        return True
    count = min(len(next(iter(draws.values()))), max(_CHECKED_ENTRIES // expression.size, 2))
    pairs = np.divmod(np.arange(count * expression.size), expression.size)
    return bool(instances(draws, *pairs).is_convex())


def _not_convex(inequality: cp.Constraint) -> NotConvex:
    return NotConvex(
        f"{abbreviate(inequality)} is not convex in the decisions on every outcome. Inside prob(), "
        "as outside, CVXPY's rules ask for convex <= concave, and what multiplies a convex term "
        "must never be negative."
    )


def _apart(expression: cp.Expression) -> tuple[cp.Expression, cp.Expression] | None:
    def of(node: Any) -> tuple[cp.Expression, cp.Expression]:
        if is_mixed(node):
            return known[id(node)]
        zeros = cp.Constant(np.zeros(node.shape))
        return (zeros, node) if random_vectors_in(node) else (node, zeros)

    known: dict[int, tuple[cp.Expression, cp.Expression]] = {}
    for node in bottom_up(expression, is_mixed):
        random = [k for k, arg in enumerate(node.args) if random_vectors_in(arg)]
        if is_opaque(node) or not atoms.is_linear(node, random):
            return None
        args = [of(arg) for arg in node.args]
        if atoms.is_product(node):
            if structure_of(factor := node.args[1 - random[0]]).variables:
                return None
            args[1 - random[0]] = factor, factor
        known[id(node)] = node.copy([a for a, _ in args]), node.copy([b for _, b in args])
    return of(expression)

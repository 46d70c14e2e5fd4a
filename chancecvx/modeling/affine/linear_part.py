"""The Jacobians of an affine expression in some of its leaves."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, ClassVar, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.index import index

from chancecvx.modeling.affine.atoms import local_jacobians
from chancecvx.modeling.expressions import evaluate
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.probability.arrays import Sparse, multiply, triplets, without_cancelled

Jacobians: TypeAlias = dict[Any, Sparse]
"""Of an expression's entries, in each source."""
_COSTLY = index, cp.cumsum
"""A product with the identity is most of the time of ``xi[k]``, and of the memory of a triangle."""


class LinearPart:
    """In the variables, at the parameters' present values. Each node is differentiated once."""

    _drops_rounding: ClassVar[bool] = False
    """An entry whose terms cancel to within rounding becomes an exact zero."""

    def __init__(self) -> None:
        # Holding a node stops its id from being reused.
        self._known: dict[int, tuple[Any, Jacobians]] = {}

    def of(self, expression: cp.Expression) -> Jacobians:
        """The caller sees to it that the expression is affine in the sources."""
        for node in bottom_up(expression, lambda n: id(n) not in self._known and self._moves(n)):
            self._known[id(node)] = node, self._differentiate(node)
        return self._known[id(expression)][1] if self._moves(expression) else {}

    def _moves(self, node: Any) -> bool:
        """Whether it holds a source."""
        return bool(structure_of(node).variables)

    def _differentiate(self, node: Any) -> Jacobians:
        if not node.args:
            return {node: identity(node.size)}
        positions = [k for k, arg in enumerate(node.args) if id(arg) in self._known]
        terms = defaultdict(list)
        for k, outer in zip(positions, local_jacobians(node, positions, _value), strict=True):
            for source, inner in self._known[id(node.args[k])][1].items():
                is_whole = (
                    source is node.args[k] and isinstance(node, _COSTLY) and sp.issparse(outer)
                )
                terms[source].append(outer if is_whole else self._chain(outer, inner))
        return {source: self._add(own) for source, own in terms.items()}

    def _chain(self, outer: Sparse | float, inner: Sparse) -> Sparse:
        if isinstance(outer, float):
            return inner if outer == 1 else outer * inner
        product = multiply(outer, inner)
        if self._drops_rounding and np.diff(outer.indptr).max() > 1:
            return without_cancelled(product, multiply(abs(outer), abs(inner)))
        return product

    def _add(self, terms: list[Sparse]) -> Sparse:
        total = _sum(terms)
        if self._drops_rounding and total.nnz < sum(term.nnz for term in terms):
            return without_cancelled(total, _sum([abs(term) for term in terms]))
        return total


def identity(size: int) -> Sparse:
    return sp.csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), (size, size))


def stacked(parts: Iterable[tuple[int, Jacobians]]) -> Jacobians:
    """Of several expressions' entries in turn, given each one's size and Jacobians."""
    pieces, height = defaultdict(list), 0
    for size, jacobians in parts:
        for source, jacobian in jacobians.items():
            pieces[source].append((height, jacobian))
        height += size
    return {source: _placed(own, height) for source, own in pieces.items()}


def _sum(terms: list[Sparse]) -> Sparse:
    if len(terms) <= 2:
        return terms[0] + terms[1] if len(terms) == 2 else terms[0]
    return _placed([(0, term) for term in terms], terms[0].shape[0])


def _placed(parts: list[tuple[int, Sparse]], height: int) -> Sparse:
    """The sum of these matrices, each moved down by its offset."""
    moved = [(r + offset, c, v) for offset, part in parts for r, c, v in [triplets(part)]]
    row, column, value = map(np.concatenate, zip(*moved, strict=True))
    return sp.csr_array((value, (row, column)), (height, parts[0][1].shape[1]))


def _value(factor: cp.Expression) -> Any:
    """A sparse constant stays sparse."""
    if structure_of(factor).visits > 20:  # CVXPY would visit its shared parts again and again
        return evaluate(factor, {})
    return value if sp.issparse(value := factor.value) else np.asarray(value)

"""Finding rows that are long running totals of independent normal noise."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.affine.atoms import numbered
from chancecvx.modeling.affine.linear_part import Jacobians, identity, stacked
from chancecvx.modeling.affine.noise_part import NoisePart
from chancecvx.modeling.structure import Noise, random_vectors_in, structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.probability.arrays import Floats, Sparse, multiply, triplets
from chancecvx.probability.laws.vector_law import EllipticalLaw
from chancecvx.probability.laws.walks import Walks
from chancecvx.probability.quadrature.univariate import NORMAL

_LONG = 200
"""Steps. The triangle of a shorter total costs no more than looking for it does."""
_MOST_KINDS = 8
"""Of combinations of the totals. Rows that have more are seldom one walk."""
_SAME = 1e-13
"""Between two unit vectors that are equal but for rounding."""


@dataclass(frozen=True, eq=False)
class _Total:
    """The entries of one ``cumsum``, as a source of noise."""

    node: Any
    inner: Jacobians


class _UpToTotals(NoisePart):
    def _differentiate(self, node: Any) -> Jacobians:
        if _is_long_total(node):
            return {_Total(node, self.of(node.args[0])): identity(node.size)}
        return super()._differentiate(node)


def as_walks(rows: list[cp.Expression]) -> Jacobians | None:
    """Their Jacobian in the states of some ``Walks``, if each row holds at most one.

    The walks' loadings are on the noise of each of the rows' vectors in turn.
    """
    structure = structure_of(rows)
    laws = [vector._law for vector in structure.vectors]
    are_normal = all(isinstance(law, EllipticalLaw) and law.df == NORMAL for law in laws)
    if structure.noise != Noise.ADDITIVE or not are_normal or not _has_long_total(rows):
        return None
    part = _UpToTotals()
    totals = stacked((one.size, part.of(one)) for one in rows)
    if not all(isinstance(one, _Total) and _is_plain(one, next(iter(totals))) for one in totals):
        return None
    if (found := _one_entry_each(list(totals.values()))) is None:
        return None
    row, entry, weights = found
    node = next(iter(totals)).node
    # Each walk's steps in turn, whichever axis they run along.
    order = np.moveaxis(numbered(node.shape), node.axis or 0, -1).ravel()
    steps = [_steps(total, structure.vectors)[order] for total in totals]
    if (combination := _one_combination(weights, steps)) is None:
        return None
    factors, own = combination
    own.eliminate_zeros()
    if not np.isfinite(own.data).all() or np.bincount(own.indices).max(initial=0) > 1:
        return None
    shape = sum(one.size for one in rows), len(order)
    walks = Walks(own, node.shape[node.axis or 0])
    return {walks: sp.csr_array((factors, (row, np.argsort(order)[entry])), shape)}


def _is_long_total(node: Any) -> bool:
    return isinstance(node, cp.cumsum) and bool(node.ndim) and node.shape[node.axis or 0] > _LONG


def _has_long_total(rows: list[cp.Expression]) -> bool:
    if all(vector.size <= _LONG for vector in random_vectors_in(rows)):
        return False
    return any(map(_is_long_total, (n for one in rows for n in bottom_up(one, random_vectors_in))))


def _is_plain(total: _Total, first: Any) -> bool:
    """It runs as the first does, and holds no other."""
    is_alike = total.node.shape == first.node.shape and total.node.axis == first.node.axis
    return is_alike and not any(isinstance(source, _Total) for source in total.inner)


def _steps(total: _Total, vectors: Any) -> Sparse:
    none = ((total.node.size, vector.size) for vector in vectors)
    pairs = zip(vectors, map(sp.csr_array, none), strict=True)
    parts = [multiply(total.inner.get(v, zero), v._law.loadings) for v, zero in pairs]
    return sp.csr_array(sp.hstack(parts, format="csr"))


def _one_entry_each(jacobians: list[Sparse]) -> tuple[Any, Any, Floats] | None:
    """The rows that have noise, the one entry that each holds, and its weight in each total."""
    row, entry, sizes = triplets(sp.csr_array(sum(map(abs, jacobians))))
    row, entry = row[sizes != 0], entry[sizes != 0]
    if not row.size or not np.diff(row).all() or not np.isfinite(sizes).all():
        return None
    return row, entry, np.array([jacobian[row, entry] for jacobian in jacobians]).T


def _one_combination(weights: Floats, steps: list[Sparse]) -> tuple[Floats, Sparse] | None:
    """The steps of which each row's own combination is a multiple, and those multiples."""
    largest = weights[np.arange(len(weights)), np.abs(weights).argmax(axis=1)]
    units = weights / largest[:, None]
    _, first, kind = np.unique(
        (units / _SAME).round(), axis=0, return_index=True, return_inverse=True
    )
    if len(first) > _MOST_KINDS:
        return None
    kinds = [
        sp.csr_array(sum(w * own for w, own in zip(units[k], steps, strict=True))) for k in first
    ]
    leader = max(kinds, key=lambda own: (own * own).sum())
    multiples = np.array([(own * leader).sum() / ((leader * leader).sum() or 1) for own in kinds])
    for own, multiple in zip(kinds, multiples, strict=True):
        if (abs(own - multiple * leader) > _SAME * abs(own)).nnz:
            return None
    return largest * multiples[kind.ravel()], leader

"""An event's rows as a part in the decisions, plus a linear part in the noise."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import (
    abbreviate,
    concatenate,
    evaluate,
    flatten,
    has_infinity,
    substitute,
)
from chancecvx.modeling.vectors.random_vector import random_vectors_in
from chancecvx.modeling.views.linear_part import LinearPart, Product
from chancecvx.probability.arrays import Indices, Mask, Sparse, row_norms


class Linearised(NamedTuple):
    """Row ``i`` holds when its noise is at most ``margins[i]``."""

    margins: cp.Expression
    """Concave in the decisions. Rows with an infinite limit are not meant to be compiled."""
    reference: cp.Expression
    """One side of each row, which gives the size of its rounding errors."""
    rows: Indices
    """Those with a finite limit."""
    jacobians: dict[Any, Sparse]
    """Of those rows' noise, in each random vector and each ``Product``."""
    describe: Callable[[int], str]
    """Names one of them, for an error."""

    @property
    def products(self) -> list[Product]:
        return [source for source in self.jacobians if isinstance(source, Product)]


def linearise(inequalities: list[cp.Constraint]) -> Linearised:
    offsets = np.cumsum([0, *(inequality.size for inequality in inequalities)])

    def describe(row: int) -> str:
        inequality = inequalities[np.searchsorted(offsets, row, "right") - 1]
        return f"Row {row}, in {abbreviate(inequality)},"

    linear_part = LinearPart()
    pieces = defaultdict(list)
    for offset, inequality in zip(offsets, inequalities, strict=False):
        for source, jacobian in linear_part.of(inequality.expr).items():
            pieces[source].append((offset, jacobian.tocoo()))
    jacobians = {source: _stack(parts, offsets[-1]) for source, parts in pieces.items()}

    locations = {
        id(vector): cp.Constant(vector._law.location.reshape(vector.shape))
        for inequality in inequalities
        for vector in random_vectors_in(inequality)
    }
    sides = [_sides_at_location(inequality, locations) for inequality in inequalities]
    margins = concatenate([flatten(high - low) for low, high in sides])
    reference = concatenate(
        [flatten(low + np.zeros(np.broadcast_shapes(low.shape, high.shape))) for low, high in sides]
    )
    finite = _finite_rows(margins, jacobians, describe)
    rows = np.flatnonzero(finite)
    jacobians = {source: jacobian[rows] for source, jacobian in jacobians.items()}
    return Linearised(margins, reference, rows, jacobians, lambda row: describe(rows[row]))


def _stack(parts: list[tuple[int, sp.coo_array]], height: int) -> Sparse:
    data, row, column = (
        np.concatenate(arrays)
        for arrays in zip(*((p.data, p.row + offset, p.col) for offset, p in parts), strict=True)
    )
    return sp.csr_array((data, (row, column)), shape=(height, parts[0][1].shape[1]))


def _sides_at_location(
    inequality: cp.Constraint, locations: dict[int, cp.Expression]
) -> tuple[cp.Expression, cp.Expression]:
    """Both sides, with each random vector at its location."""
    low, high = (substitute(side, locations) for side in inequality.args)
    if not (low.is_convex() and high.is_concave()):
        raise ModelError(
            f"{abbreviate(inequality)} is not convex in the decisions. Inside prob(), as outside, "
            "CVXPY's rules ask for convex <= concave."
        )
    return low, high


def _finite_rows(
    margins: cp.Expression, jacobians: dict[Any, Sparse], describe: Callable[[int], str]
) -> Mask:
    """False for each row whose limit is infinite, so that it always holds."""
    if not any(map(has_infinity, margins.constants() + margins.parameters())):
        bad = ~np.isfinite(sum(row_norms(jacobian) for jacobian in jacobians.values()))
        values = np.where(bad, np.nan, 0)
    else:
        values = evaluate(margins, {v.id: np.ones(v.shape) for v in margins.variables()})
    if (unusable := np.flatnonzero(~(values > -np.inf))).size:
        what = "a NaN" if np.isnan(values[unusable[0]]) else "an infinite limit that nothing meets"
        raise ModelError(f"{describe(unusable[0])} has {what} in its data. Correct or drop it.")
    return values < np.inf

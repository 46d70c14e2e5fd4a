"""Reducing the inequalities of an event to a standard form."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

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
from chancecvx.modeling.forms import CoefficientForm, Coefficients, Form, StandardForm
from chancecvx.modeling.linear_part import LinearPart, Product
from chancecvx.modeling.vectors.random_vector import RandomVector, random_vectors_in
from chancecvx.probability.arrays import Indices, Mask, Sparse, row_norms
from chancecvx.probability.laws.standardisation import standardise
from chancecvx.probability.laws.vector_law import EllipticalLaw


def reduce(inequalities: list[cp.Constraint]) -> Form:
    """The form of ``lhs <= rhs`` rows, at the present values of the parameters."""
    offsets = np.cumsum([0, *(inequality.size for inequality in inequalities)])

    def describe(row: int) -> str:
        return (
            f"Row {row}, in {abbreviate(inequalities[np.searchsorted(offsets, row, 'right') - 1])},"
        )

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

    if any(isinstance(source, Product) for source in jacobians):
        return _coefficient_form(margins, reference, rows, jacobians, describe)
    parts = [(vector._law, jacobian) for vector, jacobian in jacobians.items()]
    standard = standardise(parts, lambda row: describe(rows[row]))
    certain = np.delete(rows, standard.random)
    return StandardForm(margins, reference, rows[standard.random], certain, standard)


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


def _coefficient_form(
    margins: cp.Expression,
    reference: cp.Expression,
    rows: Indices,
    jacobians: dict[Any, Sparse],
    describe: Callable[[int], str],
) -> CoefficientForm:
    products = [source for source in jacobians if isinstance(source, Product)]
    decisions = concatenate([*(flatten(p.decisions) for p in products), cp.Constant(np.ones(1))])

    # For each vector: (row, component, decision, coefficient) of every term.
    terms: dict[RandomVector, list[tuple[Any, ...]]] = defaultdict(list)
    start = 0
    for product in products:
        uses = jacobians[product][:, product.output].tocoo()
        for vector, inner in product.jacobians.items():
            entries = inner[product.random[uses.col]].tocoo()
            use = entries.row
            decision = start + product.decision[uses.col[use]]
            terms[vector].append(
                (uses.row[use], entries.col, decision, uses.data[use] * entries.data)
            )
        start += product.decisions.size
    for vector in (source for source in jacobians if isinstance(source, RandomVector)):
        entries = jacobians[vector].tocoo()
        terms[vector].append((entries.row, entries.col, np.full(entries.nnz, start), entries.data))

    coefficients, patterns = [], []
    for vector, parts in terms.items():
        row, column, decision, value = (np.concatenate(a) for a in zip(*parts, strict=True))
        if not isinstance(vector._law, EllipticalLaw):
            raise ModelError(
                f"{vector!r} is in an event with random coefficients, whose rows have a known law "
                "only for Normal and StudentT vectors. Use one of those, or a separate constraint."
            )
        live = (value != 0) & (row_norms(vector._law.loadings)[column] > 0)
        keys, entry = np.unique(
            row[live].astype(int) * vector.size + column[live], return_inverse=True
        )
        matrix = sp.csr_array((value[live], (entry, decision[live])), (len(keys), decisions.size))
        coefficients.append(Coefficients(vector._law, *np.divmod(keys, vector.size), matrix))
        # Arbitrary decisions show which rows are random, and by which law.
        generic = matrix @ (2 + np.sin(np.arange(decisions.size) ** 2.0))
        pattern = sp.csr_array((generic, np.divmod(keys, vector.size)), (len(rows), vector.size))
        patterns.append((vector._law, pattern))

    standard = standardise(patterns, lambda row: describe(rows[row]))
    random = standard.random
    return CoefficientForm(
        *(margins, reference, rows[random], np.delete(rows, random), decisions),
        [_on_rows(part, random) for part in coefficients],
        standard.law.marginals,
    )


def _on_rows(part: Coefficients, rows: Indices) -> Coefficients:
    keep = np.isin(part.row, rows)
    return Coefficients(
        part.law, np.searchsorted(rows, part.row[keep]), part.column[keep], part.matrix[keep]
    )

"""Rows in which random coefficients multiply the decisions."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import Values, concatenate, evaluate, flatten
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.views.base import Views
from chancecvx.modeling.views.linearised import Linearised
from chancecvx.modeling.views.standardised import Snapshot, StandardisedRows
from chancecvx.probability.arrays import Floats, Indices, Sparse, multiply, row_norms
from chancecvx.probability.laws.row_law import UnknownDependence
from chancecvx.probability.laws.standardisation import standardise
from chancecvx.probability.laws.vector_law import EllipticalLaw


class Coefficients(NamedTuple):
    """Component ``column[k]`` enters row ``row[k]`` times entry ``k`` of ``matrix @ (x, 1)``."""

    law: EllipticalLaw
    row: Indices
    column: Indices
    matrix: Sparse

    def at(self, decisions: Floats, height: int) -> tuple[EllipticalLaw, Sparse]:
        layout = self.matrix @ decisions, (self.row, self.column)
        return self.law, sp.csr_array(layout, (height, len(self.law.location)))

    def on_rows(self, rows: Indices) -> "Coefficients":
        keep = np.isin(self.row, rows)
        row = np.searchsorted(rows, self.row[keep])
        return Coefficients(self.law, row, self.column[keep], self.matrix[keep])


@dataclass(frozen=True, eq=False)
class CoefficientRows(StandardisedRows):
    """Rows are numbered as in ``positions``. Their correlation moves with the decisions."""

    description = "rows with random coefficients"
    decisions: cp.Expression
    """``(x, 1)``: everything that a random coefficient multiplies."""
    coefficients: list[Coefficients]

    @classmethod
    def of(cls, views: Views) -> Self | None:
        if not (linear := views.linearised).products:
            return None
        factors = [flatten(product.decisions) for product in linear.products]
        decisions = concatenate([*factors, cp.Constant(np.ones(1))])
        entries = _entries(linear)
        parts = [_gather(vector, own, decisions.size) for vector, own in entries.items()]

        # Arbitrary decisions show which rows are random, and by which law.
        generic = 2 + np.sin(np.arange(decisions.size) ** 2.0)
        patterns = [part.at(generic, len(linear.rows)) for part in parts]
        random, law, *_ = standardise(patterns, linear.describe)
        law = UnknownDependence(sp.eye_array(law.size, format="csr"), law.marginals, law.family)
        parts = [part.on_rows(random) for part in parts]
        return cls(linear.rows[random], linear, [*entries], law, decisions, parts)

    @cached_property
    def noise(self) -> list[Sparse]:
        """For each row the matrix ``M`` for which its scale is ``norm(M @ decisions)``."""
        matrices: list[list[Any]] = [[] for _ in range(self.size)]
        for law, row, column, matrix in self.coefficients:
            for i in np.unique(row):
                part = multiply(law.loadings[column[row == i]].T.tocsr(), matrix[row == i])
                matrices[i].append(part[row_norms(part) > 0])
        return [sp.vstack(parts, format="csr") for parts in matrices]

    @cached_property
    def scales(self) -> cp.Expression:
        """Each row's standard deviation, or t scale: convex in the decisions."""
        return cp.hstack([cp.norm(matrix @ self.decisions) for matrix in self.noise])

    def at(self, values: Values) -> Snapshot:
        decisions = evaluate(self.decisions, values)
        standard = standardise([part.at(decisions, self.size) for part in self.coefficients])
        return self._snapshot(standard, self.positions[standard.random], values)


def _entries(linear: Linearised) -> dict[RandomVector, list[tuple[Any, ...]]]:
    """For each vector, the (row, component, decision, coefficient) of every term."""
    terms: dict[RandomVector, list[tuple[Any, ...]]] = defaultdict(list)
    jacobians, start = linear.jacobians, 0
    for product in linear.products:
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
    return terms


def _gather(vector: RandomVector, entries: list[tuple[Any, ...]], width: int) -> Coefficients:
    if not isinstance(law := vector._law, EllipticalLaw):
        raise ModelError(
            f"{vector!r} is in an event with random coefficients, whose rows have a known law "
            "only for Normal and StudentT vectors. Use one of those, or a separate constraint."
        )
    row, column, decision, value = (np.concatenate(a) for a in zip(*entries, strict=True))
    live = (value != 0) & (row_norms(law.loadings)[column] > 0)
    keys, entry = np.unique(row[live].astype(int) * vector.size + column[live], return_inverse=True)
    matrix = sp.csr_array((value[live], (entry, decision[live])), (len(keys), width))
    return Coefficients(law, *np.divmod(keys, vector.size), matrix)

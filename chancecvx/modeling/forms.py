"""The standard form of an event: ``zeta <= z(x)``, with ``z`` concave and ``zeta`` standardised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.expressions import Values, evaluate, select
from chancecvx.probability.arrays import Floats, Indices, Mask, Sparse, multiply, row_norms
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.laws.standardisation import StandardRows, standardise
from chancecvx.probability.laws.vector_law import EllipticalLaw


class Snapshot(NamedTuple):
    """An event at fixed decisions: plain numbers, which outlive changes to the model."""

    law: RowLaw
    z: Floats
    positions: Indices
    """Where the random rows stand among all the event's rows."""
    met: Mask
    """False for each row that has no randomness and is violated."""


@dataclass(frozen=True, eq=False)
class Form:
    """Row ``i`` holds when its noise is at most ``margins[i]``."""

    margins: cp.Expression
    """Concave in the decisions. Rows with an infinite limit are not meant to be compiled."""
    reference: cp.Expression
    """One side of each row, which gives the size of its rounding errors."""
    positions: Indices
    """The rows with noise."""
    certain: Indices
    """The rows with none, and a finite limit."""

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [self.margins[self.certain] >= 0] if self.certain.size else []

    def on_all_rows(self, values: Floats, fill: float = 0.0) -> Floats:
        result = np.full(self.margins.size, fill)
        result[self.positions] = values
        return result

    def at(self, values: Values) -> Snapshot:
        raise NotImplementedError

    def _snapshot(self, standard: StandardRows, positions: Indices, values: Values) -> Snapshot:
        margins = np.nan_to_num(evaluate(self.margins, values), nan=-np.inf, posinf=np.inf)
        # A solver meets a row with no randomness only to its tolerance.
        rounding = 1e-6 + 1e-9 * np.abs(np.nan_to_num(evaluate(self.reference, values)))
        met = margins >= -rounding
        met[positions] = True
        with np.errstate(over="ignore"):
            z = (margins[positions] - standard.centre) / standard.scale
        return Snapshot(standard.law, z, positions, met)


@dataclass(frozen=True, eq=False)
class StandardForm(Form):
    """The noise does not depend on the decisions."""

    standard: StandardRows

    @property
    def law(self) -> RowLaw:
        return self.standard.law

    @cached_property
    def limits(self) -> cp.Expression:
        """``z(x)``."""
        margins = select(self.margins, self.positions)
        centred = margins - self.standard.centre if self.standard.centre.any() else margins
        return cp.multiply(1 / self.standard.scale, centred)

    def at(self, values: Values) -> Snapshot:
        return self._snapshot(self.standard, self.positions, values)


class Coefficients(NamedTuple):
    """Component ``column[k]`` enters row ``row[k]`` times entry ``k`` of ``matrix @ (x, 1)``."""

    law: EllipticalLaw
    row: Indices
    column: Indices
    matrix: Sparse


@dataclass(frozen=True, eq=False)
class CoefficientForm(Form):
    """Random coefficients multiply the decisions. Rows are numbered as in ``positions``."""

    decisions: cp.Expression
    """``(x, 1)``: everything that a random coefficient multiplies."""
    coefficients: list[Coefficients]
    marginals: RowMarginals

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
        parts = [
            (law, sp.csr_array((matrix @ decisions, (row, column)), (self.size, len(law.location))))
            for law, row, column, matrix in self.coefficients
        ]
        standard = standardise(parts)
        return self._snapshot(standard, self.positions[standard.random], values)

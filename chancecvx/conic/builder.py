"""A subproblem in the making: the user's model about a centre, plus new columns and rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.program import ConeProgram, Subproblem
from chancecvx.probability.arrays import Floats, Indices, Mask, components

_SETTLED = 1e-9
"""Of the terms of a row that no step can change: as closely as a solver would have met it."""
_CANCELLED = 2e-15
"""Of a row's terms: a slack that is only the rounding of their sum."""
WIDEST_RANGE, _NEAR = 1000, 30
"""Of an integer that is excluded from a value. Its range becomes a big M."""


class ProgramBuilder:
    """The variables are steps from the centre, so that a solver's tolerance applies to the step."""

    def __init__(
        self, program: ConeProgram, centre: Floats, sizes: Floats, *, whole: bool = False
    ) -> None:
        """``sizes`` are those expected of the steps, and a variable of size zero is held.

        Unless ``whole``, the integer variables are relaxed.
        """
        self._integer = program.integer if whole else program.integer[:0]
        self._program, self.centre, self._sizes = program, centre, sizes.copy()
        self._own, self._height = centre, len(program.b)
        self._entries: list[tuple[Any, Any, Any]] = []
        self._right_sides: list[Floats] = []
        self._cones: list[Cone] = []
        self._bends: tuple[Indices, float] | None = None
        self._squares: list[tuple[Indices, Floats]] = []
        self._objective: tuple[Indices, Floats] | None = None

    def add_columns(self, count: int, centre: Floats | float = 0.0) -> Indices:
        self.centre = np.concatenate([self.centre, np.zeros(count) + centre])
        self._sizes = np.concatenate([self._sizes, np.ones(count)])
        return np.arange(len(self.centre) - count, len(self.centre))

    def hold(self, columns: Indices) -> None:
        self._sizes[columns] = 0

    def add_rows(
        self, terms: list[tuple[Any, Any, Any]], right: Floats, cones: list[Cone] | None = None
    ) -> Indices:
        """``right - sum of terms`` in the cones, or >= 0. A term is (row, column, value)."""
        rows = np.arange(self._height, self._height + len(right))
        for term in terms:
            row, column, value = np.broadcast_arrays(*term)
            self._entries.append((row + self._height, column, value))
        self._height += len(right)
        self._right_sides.append(right)
        self._cones += cones or [Cone("nonneg", len(right))]
        return rows

    def add_equalities(self, terms: list[tuple[Any, Any, Any]], right: Floats) -> Indices:
        return self.add_rows(terms, right, [Cone("zero", len(right))])

    def at_least(self, columns: Indices, values: Floats) -> Indices:
        each = np.arange(len(columns))
        return self.add_rows([(each, columns, -1.0)], self.centre[columns] - values)

    def at_most(self, columns: Indices, values: Floats) -> Indices:
        each = np.arange(len(columns))
        return self.add_rows([(each, columns, 1.0)], values - self.centre[columns])

    def exclude(self, columns: Indices, values: Floats) -> None:
        """At least one of these integer variables must take another value.

        Where one has a range beyond ``WIDEST_RANGE``, it must also stay near this value.
        """
        lower, upper = (ends[columns] for ends in self._program.bounds)
        reach = np.where(upper - lower > WIDEST_RANGE, _NEAR, np.inf)
        lower = np.maximum(np.ceil(lower), values - reach)
        upper = np.minimum(np.floor(upper), values + reach)
        if np.any(upper - lower > 1):
            return self._exclude_by_switches(columns, values, lower, upper)
        away = np.where(values <= self._program.bounds[0][columns] + 0.5, 1.0, -1.0)
        self.add_rows([(0, columns, -away)], np.array([away @ (self.centre[columns] - values) - 1]))

    def _exclude_by_switches(
        self, columns: Indices, values: Floats, lower: Floats, upper: Floats
    ) -> None:
        """A binary column for each variable being higher, and one for its being lower."""
        switches, each = self.add_columns(2 * len(columns)), np.arange(2 * len(columns))
        self._integer = np.r_[self._integer, switches]
        self.at_least(switches, np.zeros(len(each)))
        self.at_most(switches, np.ones(len(each)))
        both, signs = np.tile(columns, 2), np.repeat([1.0, -1.0], len(columns))
        ends, distances = np.r_[lower, upper], np.r_[values - lower, upper - values] + 1
        moved = [(each, both, -signs), (each, switches, distances)]
        self.add_rows(moved, signs * (self.centre[both] - ends))
        self.add_rows([(0, switches, -1.0)], np.array([-1.0]))

    def minimise_instead(self, columns: Indices, weights: Floats) -> None:
        self._objective = columns, weights

    def add_to_cost(self, columns: Indices, weights: Floats) -> None:
        """Half the weighted squares of these steps."""
        self._squares.append((columns, weights))

    def linearise_cost(self, points: list[Floats], unit: float) -> None:
        """Replace each block of the cost's quadratic part by its tangents at these points."""
        P = self._program.P.tocoo()
        columns = np.unique(P.row)
        block = np.unique(components(P.shape[0], P.row, P.col)[columns], return_inverse=True)[1]
        self._bends = self.add_columns(int(block.max()) + 1), unit
        self.at_least(self._bends[0], np.zeros(len(self._bends[0])))
        for point in points:
            step = point - self._own
            slope = (self._program.P @ step)[columns] / unit
            terms = [(block, columns, slope), (np.arange(block.max() + 1), self._bends[0], -1.0)]
            self.add_rows(terms, np.bincount(block, slope * step[columns]) / 2)

    def subproblem(self, model: ConeProgram, cost_unit: float | None) -> Subproblem:
        """``model`` is the user's, which the builder's own program may only approximate."""
        base, width = self._program, len(self.centre)
        entries = [(base.entry_rows, base.A.indices, base.A.data), *self._entries]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        kept = (values != 0) & (self._sizes[columns] > 0)
        A = sp.csr_array((values[kept], (rows[kept], columns[kept])), shape=(self._height, width))

        q, P, offset = np.zeros(width), sp.csr_array((width, width)), 0.0
        if self._objective is None:
            q[: len(base.q)], offset = base.q + base.P @ self._own, base.cost(self._own)
            if self._bends is not None:
                q[self._bends[0]] = self._bends[1]
            elif base.P.nnz:
                P = base.P.copy()
                P.resize((width, width))
            for own, weights in self._squares:
                P = P + sp.csr_array((weights, (own, own)), P.shape)
        else:
            q[self._objective[0]], cost_unit = self._objective[1], 1.0

        b = np.concatenate([self._slack(np.diff(A.indptr) == 0), *self._right_sides])
        cones = ProductCone(base.cones.members + self._cones) if self._cones else base.cones
        program = ConeProgram(P, q, offset, A, b, cones, self._integer)
        return Subproblem(program, model, self.centre, self._sizes, cost_unit)

    def _slack(self, is_empty: Mask) -> Floats:
        """Of the model's rows at the centre."""
        base = self._program
        slack = base.slack(self._own)
        terms = base.row_terms(self._own) * base.cones.linear
        # Under a half, so that a row of whole numbers is met exactly.
        lenient = np.minimum(_SETTLED * terms, 0.5) * is_empty[: len(slack)]
        return np.where(np.abs(slack) <= np.maximum(_CANCELLED * terms, lenient), 0, slack)

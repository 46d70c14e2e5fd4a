"""A problem in conic form, what a solver claims of it, and what is left of that once checked."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.cones import ProductCone
from chancecvx.probability.arrays import Floats, Indices, Mask, Sparse

_EXACT_ENOUGH = 1e-9
"""Of a sum of whole multiples: times a check's tolerance, this is its rounding."""


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ``v'Pv / 2 + q'v + offset``, with ``b - Av`` in the cones."""

    P: Sparse
    q: Floats
    offset: float
    A: Sparse
    b: Floats
    cones: ProductCone
    integer: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))

    def cost(self, v: Floats) -> float:
        return float(v @ (self.P @ v / 2 + self.q) + self.offset)

    def cost_terms(self, v: Floats) -> float:
        """The size of the cost at ``v``, before its terms cancel and without its constant."""
        return float(np.abs(self.q) @ np.abs(v) + abs(v @ (self.P @ v)) / 2)

    def slack(self, v: Floats) -> Floats:
        """``b - Av``. Whole numbers go first, so that a big M cancels exactly."""
        whole = self._whole_part(v)
        return (
            self.b - self.A @ v if whole is None else self.b - self.A @ whole - self.A @ (v - whole)
        )

    def row_terms(self, v: Floats) -> Floats:
        """The size of each row at ``v``, before its terms cancel."""
        terms = self.magnitudes @ np.abs(v) + np.abs(self.b)
        if (whole := self._whole_part(v)) is None:
            return terms
        # Whole numbers are exact, so beside continuous terms they count only as their sum does.
        rest = self.magnitudes @ np.abs(v - whole) + np.abs(self.b - self.A @ whole)
        mixed = self.magnitudes @ (1 - self._whole_part(np.ones(len(v)))) > 0  # type: ignore[operator]
        return np.where(mixed, rest + _EXACT_ENOUGH * terms, terms)

    def _whole_part(self, v: Floats) -> Floats | None:
        if not self.integer.size:
            return None
        whole = np.zeros(len(v))
        whole[self.integer] = v[self.integer].round()
        return whole

    def combine(self, dual: Floats) -> Floats:
        """``dual @ A``, at less cost than SciPy's on a small program."""
        return self._by_column(self.A.data * dual[self.entry_rows])

    def column_terms(self, dual: Floats | Mask) -> Floats:
        """The size of each entry of that, before its terms cancel."""
        return self._by_column(np.abs(self.A.data * dual[self.entry_rows]))

    def _by_column(self, entries: Floats) -> Floats:
        return np.bincount(self.A.indices, entries, len(self.q)).astype(float)

    def slopes(self, sizes: Floats) -> Floats:
        """About what each variable costs, at these sizes."""
        return sizes * (np.abs(self.q) + sizes * self.curvatures)

    def reach(self, sizes: Floats) -> Floats:
        """Each row's largest term, with the variables at these sizes."""
        terms = np.append(self.magnitudes.data * sizes[self.A.indices], 0)
        starts = self.A.indptr
        return np.maximum.reduceat(terms, starts[:-1]) * (starts[1:] > starts[:-1])

    @cached_property
    def curvatures(self) -> Floats:
        return np.abs(self.P.diagonal()) if self.P.nnz else np.zeros(len(self.q))

    @cached_property
    def magnitudes(self) -> Sparse:
        return sp.csr_array((np.abs(self.A.data), self.A.indices, self.A.indptr), self.A.shape)

    @cached_property
    def entry_rows(self) -> Indices:
        """The row of each entry of ``A.data``."""
        return np.repeat(np.arange(len(self.b)), np.diff(self.A.indptr))

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Each variable's limits, from the linear rows that hold it alone."""
        rows = np.flatnonzero(self.cones.linear & (np.diff(self.A.indptr) == 1))
        column, entry = (part[self.A.indptr[rows]] for part in (self.A.indices, self.A.data))
        lower, upper = np.full((2, len(self.q)), [[-np.inf], [np.inf]])
        above, below = (side | self.cones.equalities[rows] for side in (entry > 0, entry < 0))
        np.minimum.at(upper, column[above], self.b[rows[above]] / entry[above])
        np.maximum.at(lower, column[below], self.b[rows[below]] / entry[below] + 0.0)
        return lower, upper


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A program in steps from an origin, whose first variables are those of the user's model."""

    program: ConeProgram
    model: ConeProgram
    origin: Floats
    sizes: Floats
    """How large each step is expected to be. A variable of size zero is held at the origin."""
    cost_unit: float | None
    """The expected change in cost. With None, the answer's own cost sets the accuracy."""


@dataclass(frozen=True, eq=False)
class Claim:
    """A solver's word, unchecked."""

    status: Literal["solved", "infeasible", "unbounded", "limit", "interrupted", "failed"]
    v: Floats | None = None
    """The solution, the ray, or where the solver had got to."""
    dual: Floats | None = None
    """The multipliers, or the certificate of infeasibility."""
    bound: float = -np.inf
    """An integer solver's dual bound."""
    note: str = ""


@dataclass(frozen=True, eq=False)
class Answer:
    """What passed the checks. A verdict that did not is ``inaccurate``."""

    status: Literal[
        "solved",
        "infeasible",
        "infeasible_inaccurate",
        "unbounded",
        "unbounded_inaccurate",
        "failed",
    ]
    v: Floats | None = None
    """The point, origin included."""
    dual: Floats | None = None
    """In the dual cone."""
    bound: float = -np.inf
    feasible: bool = False
    """The point meets the user's constraints."""
    tight: bool = False
    """And so closely that no closer look could show that none does."""
    optimal: bool = False
    """It also agrees with the bound, or is within the gap asked of an integer solver."""
    gap: float = np.inf
    """Between the point's cost and the bound."""
    sizes: Floats | None = None
    """Of the variables, as learnt on the way."""
    interrupted: bool = False
    """Ctrl-C stopped the solver. The caller raises it again, having kept the point."""
    note: str = ""

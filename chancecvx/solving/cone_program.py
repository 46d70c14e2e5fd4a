"""A problem in conic form, and what a solver makes of it."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, Sparse


class Cone(NamedTuple):
    kind: Literal["zero", "nonneg", "soc", "psd", "exp", "pow", "genpow"]
    size: int
    parameter: Any = None
    """A matrix's order, or the exponents."""

    @property
    def is_linear(self) -> bool:
        return self.kind in ("zero", "nonneg")


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ``v'Pv / 2 + q'v + offset``, with ``b - Av`` in the cones, one after another."""

    P: Sparse
    q: Floats
    offset: float
    A: Sparse
    b: Floats
    cones: list[Cone]
    integer: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))

    def cost(self, v: Floats) -> float:
        return float(v @ (self.P @ v / 2 + self.q) + self.offset)

    def spans(self) -> list[tuple[Cone, slice]]:
        ends = np.cumsum([cone.size for cone in self.cones])
        return [(c, slice(end - c.size, end)) for c, end in zip(self.cones, ends, strict=True)]

    def rows_where(self, *kinds: str) -> Any:
        """A mask of the rows in cones of these kinds."""
        chosen = np.array([cone.kind in kinds for cone in self.cones], dtype=bool)
        return np.repeat(chosen, [cone.size for cone in self.cones])

    def slack_sizes(self) -> Floats:
        """For each row, its slack at zero, or the largest entry of its cone there."""
        sizes = np.array([cone.size for cone in self.cones])
        cone_of = np.repeat(np.arange(len(sizes)), sizes)
        largest = np.zeros(len(sizes))
        np.maximum.at(largest, cone_of, np.abs(self.b))
        linear = self.rows_where("zero", "nonneg")
        return np.where(linear, self.rows_where("nonneg") * self.b, largest[cone_of])

    @property
    def is_linear(self) -> bool:
        return all(cone.is_linear for cone in self.cones)


@dataclass(frozen=True, eq=False)
class Answer:
    status: Literal["solved", "infeasible", "infeasible_inaccurate", "unbounded", "failed"]
    v: Floats | None = None
    slack: Floats | None = None
    dual: Floats | None = None
    """The multipliers, or the certificate of infeasibility."""
    gap: float = 0.0
    """How far below this point's cost the optimum of an integer program may be."""
    note: str = ""
    rough: Floats | None = None
    """Where a solver that failed had got to."""

"""A DCP problem as a cone program: at its parameters' present values, or for all of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.cvxpy_internals import Reductions
from chancecvx.conic.parametric import ParametricMatrix, split_last_column
from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats, Indices, Sparse


@dataclass(frozen=True, eq=False)
class Compilation:
    """A DCP problem as a ``ConeProgram``, and the way back to its variables and constraints."""

    program: ConeProgram
    constant: float
    """Of the cost. It is kept out of the program, where it would only cost digits."""
    _chain: Reductions
    _rotation: Sparse | None
    _ids: Mapping[int, int] = field(default_factory=dict)
    """The ids that the variables and constraints now have, by those they were compiled with."""

    @classmethod
    def of(cls, problem: cp.Problem, *, ignore_dpp: bool = True, **keywords: Any) -> Self:
        """``keywords`` are CVXPY's ``canon_backend`` and ``use_quad_obj``."""
        chain = Reductions(problem, ignore_dpp=ignore_dpp, **keywords)
        data, width = chain.data, len(chain.data["c"])
        rows, P = (
            _Rows.of(chain, sp.csr_array(data["A"])),
            sp.csr_array(data.get("P", (width, width))),
        )
        return cls(rows.program(P, data["c"], data["b"]), chain.constant, chain, rows.rotation)

    @cached_property
    def _columns(self) -> dict[int, int]:
        return self._renamed(self._chain.columns)

    def columns_of(self, variable: cp.Variable) -> Indices:
        return self._columns[variable.id] + np.arange(variable.size)

    def invert(
        self, v: Floats, dual: Floats | None = None
    ) -> tuple[dict[int, Any], dict[int, Any]]:
        """Values by variable id, and duals by constraint id. No variable is touched."""
        if dual is not None and self._rotation is not None:
            dual = dual @ self._rotation
        values, duals = self._chain.invert(v, dual)
        return self._renamed(values), self._renamed(duals)

    def _renamed(self, by_id: dict[int, Any]) -> dict[int, Any]:
        return {self._ids.get(key, key): value for key, value in by_id.items()}


class ParametricCompilation:
    """Of a problem that follows CVXPY's DPP rules, and whose parameters are dense and real."""

    def __init__(
        self, problem: cp.Problem, parameters: Sequence[cp.Parameter], **keywords: Any
    ) -> None:
        chain = self._chain = Reductions(problem, ignore_dpp=False, **keywords)
        (of_P, of_q, of_rows), (height, width) = chain.tensors(), chain.data["A"].shape
        of_P = sp.coo_array((width**2, of_q.shape[1])) if of_P is None else of_P
        of_A, self._b = split_last_column(of_rows, height)
        self._A = ParametricMatrix(-of_A, (height, width))
        self._P, self._q = ParametricMatrix(of_P, (width, width)), sp.csr_array(of_q)
        self._starts = list(map(chain.first_column, parameters))
        self._latest: tuple[Sparse, _Rows] | None = None

    def follows(self, parameter: cp.Parameter) -> bool:
        return self._chain.first_column(parameter) is not None

    def at(self, values: list[Floats], ids: Mapping[int, int]) -> Compilation:
        vector = np.ones(self._q.shape[1])
        for start, value in zip(self._starts, values, strict=True):
            if start is not None:
                vector[start : start + value.size] = value.ravel(order="F")
        if self._latest is None or not (self._A.is_constant and self._P.is_constant):
            self._latest = self._P.at(vector), _Rows.of(self._chain, self._A.at(vector))
        (P, rows), cost = self._latest, self._q @ vector
        program = rows.program(P, cost[:-1], self._b @ vector)
        return Compilation(program, float(cost[-1]), self._chain, rows.rotation, ids)


class _Rows(NamedTuple):
    """CVXPY's, with a box for the booleans, and with the rotated cones uncovered."""

    chain: Reductions
    A: Sparse
    cones: ProductCone
    rotation: Sparse | None

    @classmethod
    def of(cls, chain: Reductions, A: Sparse) -> "_Rows":
        if chain.boolean.size:
            unit_box = sp.eye_array(A.shape[1], format="csr")[chain.boolean]
            A = sp.vstack([A, unit_box, -unit_box], format="csr")
        cones, rotation = _find_rotated(A, chain.cones)
        A = A if rotation is None else rotation @ A
        A.eliminate_zeros()
        return cls(chain, A, cones, rotation)

    def program(self, P: Sparse, q: Floats, b: Floats) -> ConeProgram:
        b = np.append(b, np.repeat([1.0, 0.0], len(self.chain.boolean)))
        b = b if self.rotation is None else self.rotation @ b
        return ConeProgram(P, q, 0.0, self.A, b, self.cones, self.chain.integer)


def _find_rotated(A: Sparse, cones: ProductCone) -> tuple[ProductCone, Sparse | None]:
    """The cones with the rotated ones named, and the map of the rows that uncovers them.

    CVXPY writes ``x^2 <= t`` with the rows ``t + 1``, ``t - 1`` and ``2x``. Their sum and
    difference hold ``t`` and 1 apart, so that each can be scaled and checked at its own size.
    """
    first = cones.first_rows("soc")
    if not first.size:
        return cones, None
    first = first[abs(A[first].multiply(A[first + 1])).sum(axis=1) > 0]  # they share a variable
    if not first.size:
        return cones, None
    each, diagonal = np.arange(A.shape[0]), np.ones(A.shape[0])
    diagonal[first + 1] = -1
    layout = (np.r_[each, first, first + 1], np.r_[each, first + 1, first])
    starts = np.isin(cones.starts, first)
    named = (
        Cone("rotated", c.size) if r else c for c, r in zip(cones.members, starts, strict=True)
    )
    return ProductCone(named), sp.csr_array((np.r_[diagonal, np.ones(2 * len(first))], layout))

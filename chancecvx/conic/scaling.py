"""Handing a solver a program in units of its variables' sizes, and taking its claim back."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.backends import Backend
from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.program import Claim, ConeProgram
from chancecvx.probability.arrays import Floats, Sparse

_AMPLE_SLACK = 10.0
"""Rows with more slack are scaled down, so that they do not set a solver's tolerances."""
_IDLE_SLACK = 1e8
"""Rows with more are left out. The checks still see them."""
_DIVERGED = 1e100
"""An entry whose square may overflow. It says no more than a NaN does."""
_LARGEST_EXPONENT = 32.0
"""Of an exponential cone, at which it is still well scaled."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """The solver's variable is ``(v - centre) / columns``, and its cost is in units of ``cost``."""

    columns: Floats
    cost: float
    centre: Floats | None = None
    rows: float | None = 1.0
    """What each row's largest term becomes. With None the rows stay as they are."""
    idle_slack: float = _IDLE_SLACK

    @classmethod
    def none(cls, sizes: Floats) -> "Scaling":
        return cls((sizes > 0).astype(float), 1.0, rows=None)

    def solve(self, program: ConeProgram, backend: Backend, seconds: float) -> Claim:
        if self.centre is not None:
            program = about(program, self.centre)
        A, P, columns = program.A, program.P, self.columns
        reach = program.reach(columns)
        idle = program.cones.inequalities & (program.b >= self.idle_slack * reach)
        idle &= (reach == 0) | (self.rows is not None)
        factors = np.where(idle, 0, self._row_factors(program, reach))

        data = A.data * factors[program.entry_rows] * columns[A.indices]
        scaled_A = sp.csr_array((data, A.indices.copy(), A.indptr.copy()), A.shape)
        scaled_A.eliminate_zeros()
        b, cones = np.where(idle, 1, program.b * factors), program.cones
        if mixing := _to_solver_cones(cones, factors):
            mix, cones = mixing
            scaled_A, b = mix @ scaled_A, mix @ b
        if P.nnz:
            data = P.data * columns[P.indices] * np.repeat(columns, np.diff(P.indptr)) / self.cost
            P = sp.csr_array((data, P.indices, P.indptr), P.shape)
        q, offset = program.q * columns / self.cost, program.offset / self.cost
        integer = program.integer[columns[program.integer] > 0]

        claim = backend.solve(ConeProgram(P, q, offset, scaled_A, b, cones, integer), seconds)
        v, dual = _unless_diverged(claim.v), _unless_diverged(claim.dual)
        if v is not None:
            v = v * columns + (
                0 if self.centre is None or claim.status == "unbounded" else self.centre
            )
        if dual is not None:
            dual = cones.into_dual(dual)
            dual = (dual @ mixing[0] if mixing else dual) * factors * self.cost
        return replace(claim, v=v, dual=dual, bound=claim.bound * self.cost)

    def _row_factors(self, program: ConeProgram, reach: Floats) -> Floats:
        """Powers of two, which lose no digits."""
        cones = program.cones
        if self.rows is None:
            return np.ones(len(reach))
        slack = np.where(cones.linear, cones.inequalities * program.b, np.abs(program.b))
        sizes = reach if program.integer.size else np.maximum(reach, slack / _AMPLE_SLACK)
        sizes = np.where(reach > 0, sizes, np.abs(program.b))
        if program.integer.size:  # as written, a row of whole numbers is met exactly or clearly not
            is_fraction = (program.A.data % 1 != 0) | ~np.isin(program.A.indices, program.integer)
            is_whole = (
                np.bincount(program.entry_rows, is_fraction, len(reach)) == 0
            ) & cones.linear
            sizes = np.where(is_whole & (reach > 0) & (reach < _IDLE_SLACK), 1, sizes)
        largest = cones.largest(sizes)
        logs = np.log2(np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1)))
        even = cones.symmetries @ logs if cones.kinds - {"zero", "nonneg", "soc"} else 0 * logs
        logs[cones.first_rows("exp")] -= np.log2(_LARGEST_EXPONENT)
        excess = cones.largest(logs - even)
        whole = np.round(even + excess)
        # Rounding would break the proportions within a cone, so there only its leaders are rounded.
        if cones.kinds - {"zero", "nonneg", "soc"}:
            whole = cones.symmetries @ whole
        return self.rows * np.exp2(-whole)


def about(program: ConeProgram, centre: Floats) -> ConeProgram:
    """The same program in steps from ``centre``."""
    q, b = program.q + program.P @ centre, program.slack(centre)
    return replace(program, q=q, b=b, offset=program.cost(centre))


def _unless_diverged(vector: Floats | None) -> Floats | None:
    return vector if vector is not None and np.all(np.abs(vector) < _DIVERGED) else None


def _to_solver_cones(cones: ProductCone, factors: Floats) -> tuple[Sparse, ProductCone] | None:
    """The map that makes rotated cones plain, and shifts exponential ones to match their scale."""
    if not cones.kinds & {"rotated", "exp"}:
        return None
    a, x, each = cones.first_rows("rotated"), cones.first_rows("exp"), np.arange(len(factors))
    diagonal, halves = np.ones(len(factors)), np.full(2 * len(a), 0.5)
    diagonal[a], diagonal[a + 1] = 0.5, -0.5
    values = np.r_[diagonal, halves, np.log(factors[x + 2] / factors[x + 1])]
    mix = sp.csr_array((values, (np.r_[each, a, a + 1, x], np.r_[each, a + 1, a, x + 1])))
    plain = (Cone("soc", cone.size) if cone.kind == "rotated" else cone for cone in cones.members)
    return mix, ProductCone(plain)

"""The cones of a program: their layout, their symmetries, and what lies in them."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Mask, Sparse

Kind: TypeAlias = Literal["zero", "nonneg", "soc", "rotated", "psd", "exp", "pow"]


class Cone(NamedTuple):
    """A ``rotated`` cone holds ``(a, b, w)`` with ``ab >= |w|^2``. The rest are Clarabel's."""

    kind: Kind
    size: int
    parameter: Any = None
    """A matrix's order, or the exponents of all entries but the last."""

    @property
    def is_linear(self) -> bool:
        return self.kind in ("zero", "nonneg")


class ProductCone:
    """Cones one after another. A *block* is one linear row, or all the rows of another cone."""

    def __init__(self, members: Iterable[Cone]) -> None:
        self.members = [cone for cone in members if cone.size]
        self.kinds = {cone.kind for cone in self.members}
        self._sizes = np.array([cone.size for cone in self.members], dtype=int)
        self.starts = np.cumsum(self._sizes) - self._sizes
        self._kind_of = np.array([cone.kind for cone in self.members], dtype="U8")
        self.equalities, self.inequalities = self.rows_of("zero"), self.rows_of("nonneg")
        self.linear = self.equalities | self.inequalities
        opens = self.linear.copy()
        opens[self.starts] = True
        self.heads: Indices = np.flatnonzero(opens)
        """The first row of each block."""
        self.block_of: Indices = np.cumsum(opens) - 1

    @property
    def is_linear(self) -> bool:
        return self.kinds <= {"zero", "nonneg"}

    def rows_of(self, kind: Kind) -> Mask:
        return np.repeat(self._kind_of == kind, self._sizes)

    def first_rows(self, kind: Kind) -> Indices:
        return self.starts[self._kind_of == kind]

    def spans(self, *kinds: Kind) -> list[tuple[Cone, slice]]:
        pairs = zip(self.members, self.starts, strict=True) if self.kinds & set(kinds) else ()
        return [(cone, slice(k, k + cone.size)) for cone, k in pairs if cone.kind in kinds]

    def largest(self, values: Any) -> Any:
        """For each row, the largest of these values in its block."""
        if self.is_linear:
            return values
        return np.maximum.reduceat(values, self.heads)[self.block_of]

    @cached_property
    def symmetries(self) -> Sparse:
        """Dividing the rows by ``2 ** (symmetries @ t)``, for any ``t``, keeps every cone.

        So a rotated cone's ``a`` and ``b`` have a scale each, and ``w`` their geometric mean. An
        exponential cone's last entry has its own, at the price of a shift in its first.
        """
        leader, own = self.heads[self.block_of], np.ones(len(self.block_of))
        entries: list[tuple[Any, ...]] = []

        def means(rows: Any, leaders: Any, weights: Any) -> None:
            own[rows] = 0
            entries.append(tuple(a.ravel() for a in np.broadcast_arrays(rows, leaders, weights)))

        first = self.first_rows("rotated")
        leader[first + 1] = first + 1
        rest = np.setdiff1d(np.flatnonzero(self.rows_of("rotated")), np.r_[first, first + 1])
        means(rest[:, None], leader[rest, None] + np.arange(2), 0.5)
        first = self.first_rows("exp")
        leader[first], leader[first + 1], leader[first + 2] = first + 1, first + 1, first + 2
        for cone, span in self.spans("pow", "psd"):
            rows = leader[span] = np.arange(span.start, span.stop)
            if cone.kind == "pow":
                means(rows[-1], rows[:-1], cone.parameter)
            else:
                diagonal = rows[packing(cone.parameter).diagonal()]
                means(rows, diagonal[np.array(np.tril_indices(cone.parameter))], 0.5)
        entries.append((np.arange(len(own)), leader, own))
        row, column, weight = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sp.csr_array((weight, (row, column)), shape=(len(own), len(own)))

    def outside(self, slack: Floats, allowance: Floats) -> Mask:
        """The rows of each block that is outside its cone, however each entry moves this far."""
        high, near = slack + allowance, np.maximum(np.abs(slack) - allowance, 0)
        out = (self.equalities & ~(near == 0)) | (self.inequalities & ~(high >= 0))
        if self.is_linear:
            return out
        for kind, sides in (("soc", 1), ("rotated", 2)):
            first, squares = self.first_rows(kind), near**2  # type: ignore[arg-type]
            last = first + sides - 1
            squares[first] = squares[last] = 0
            norms = np.add.reduceat(squares, self.heads)[self.block_of[first]]
            positive = np.minimum(high[first], high[last]) >= 0
            out[first] = ~(positive & (high[first] * high[last] >= norms))

        first = self.first_rows("exp")
        x, lowest = (slack[first + k] - allowance[first + k] for k in (0, 1))
        y = np.clip(x, np.maximum(lowest, 0), high[first + 1])  # where y exp(x / y) is least
        with np.errstate(all="ignore"):
            least = np.where(y > 0, y * np.exp(x / y), np.where((x > 0) | (y < 0), np.inf, 0))
        out[first] = ~(least <= high[first + 2])

        for cone, span in self.spans("pow", "psd"):
            if cone.kind == "pow":
                bases = high[span][:-1]
                inside = bases.min() >= 0 and np.prod(bases**cone.parameter) >= near[span][-1]
            else:
                room = cone.parameter * _unpack(allowance[span], cone.parameter).diagonal()
                inside = _is_semidefinite(_unpack(slack[span], cone.parameter) + np.diag(room))
            out[span.start] = not inside
        return self.largest(out)

    def into_dual(self, dual: Floats) -> Floats:
        """A solver's multipliers, nudged into the dual cone. No cone here is rotated."""
        dual = np.where(self.inequalities, np.maximum(dual, 0), dual)
        if self.is_linear:
            return dual
        first, squares = self.first_rows("soc"), dual**2
        squares[first] = 0
        norms = np.sqrt(np.add.reduceat(squares, self.heads))[self.block_of[first]]
        dual[first] = np.maximum(dual[first], norms)

        first = self.first_rows("exp")
        u, v, w = np.minimum(dual[first], 0), dual[first + 1], np.maximum(dual[first + 2], 0)
        with np.errstate(all="ignore"):
            least = np.where(w > 0, u * (1 + np.log(w / -u)), 0)
        u = np.where(w > 0, u, 0)
        dual[first], dual[first + 1], dual[first + 2] = u, np.maximum(v, np.where(u, least, 0)), w

        for cone, span in self.spans("pow", "psd"):
            if cone.kind == "pow":
                bases = np.maximum(dual[span][:-1], 0)
                most = np.prod((bases / cone.parameter) ** cone.parameter)
                dual[span] = np.r_[bases, np.clip(dual[span][-1], -most, most)]
            else:
                lowest = np.linalg.eigvalsh(_unpack(dual[span], cone.parameter))[0]
                dual[span.start + packing(cone.parameter).diagonal()] -= min(lowest, 0)
        return dual


def packing(order: int) -> Indices:
    """Where each entry of a symmetric matrix is among its cone's rows."""
    place = np.zeros((order, order), dtype=int)
    place[np.tril_indices(order)] = np.arange(order * (order + 1) // 2)
    return np.maximum(place, place.T)


def packing_weights(order: int) -> Floats:
    """The rows hold the entries off the diagonal times ``sqrt(2)``."""
    return np.where(np.eye(order), 1, np.sqrt(0.5))


def _unpack(rows: Floats, order: int) -> Floats:
    return rows[packing(order)] * packing_weights(order)


def _is_semidefinite(matrix: Floats) -> bool:
    """Judged with a unit diagonal, so that no row's units matter."""
    diagonal = matrix.diagonal()
    live = diagonal > 0
    if matrix[~live].any():
        return False
    root = np.sqrt(diagonal[live])
    unit = matrix[np.ix_(live, live)] / np.outer(root, root)
    return bool(np.linalg.eigvalsh(unit).min(initial=0) >= -1e-12)  # the eigensolver's rounding

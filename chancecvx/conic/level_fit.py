"""Weighted least squares for ``logs + sizes[column] = levels[row]``, one equation for each term.

The last column is the ground, whose size stays zero. The last two rows are the cost's, and the root
of its quadratic part has half the level of the linear one. The levels of a cone's rows are tied as
its symmetries are.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.cones import ProductCone
from chancecvx.probability.arrays import Floats, Indices, Sparse

_MOST_DENSE_WORK = 2e7
"""Rows times columns squared, up to which a factor takes less time than conjugate gradients."""


@dataclass(eq=False)
class LevelFit(ABC):
    row: Indices
    column: Indices
    logs: Floats
    width: int
    ties: Sparse
    """Of the cones."""
    prior: float
    """The weight that draws each size to zero."""

    @staticmethod
    def of(
        row: Indices, column: Indices, logs: Floats, width: int, cones: ProductCone, prior: float
    ) -> "LevelFit":
        ties = cones.symmetries
        is_small = max(ties.shape[0], width) * width**2 <= _MOST_DENSE_WORK
        kind = _DenseFit if is_small and ties.nnz == ties.shape[0] else _SparseFit
        return kind(row, column, logs, width, ties, prior)

    @abstractmethod
    def solve(self, weight: Floats) -> tuple[Floats, Floats]:
        """The sizes, and the levels."""


class _DenseFit(LevelFit):
    """Where each row follows one leader, whose level can then be eliminated."""

    def solve(self, weight: Floats) -> tuple[Floats, Floats]:
        cost, width, column = self.ties.shape[0], self.width, self.column
        leader, part = np.append(self.ties.indices, [cost] * 2), np.append(self.ties.data, [1, 0.5])
        own, pulls, count = leader[self.row].astype(int), weight * part[self.row], cost + 1
        total = np.bincount(own, pulls * part[self.row], count)
        root = np.sqrt(np.where(total > 0, total, 1))
        links = np.bincount(own * width + column, pulls / root[own], count * width)
        links, means = (
            links.reshape(count, width),
            np.bincount(own, pulls * self.logs, count) / root,
        )
        normal = np.diag(np.bincount(column, weight, width) + self.prior) - links.T @ links
        target = means @ links - np.bincount(column, weight * self.logs, width)
        sizes = np.append(np.linalg.solve(normal[:-1, :-1], target[:-1]), 0)
        return sizes, part * ((means + links @ sizes) / root)[leader]


class _SparseFit(LevelFit):
    _unknowns: Floats | None = None

    @cached_property
    def _spread(self) -> tuple[Sparse, Sparse]:
        """From the unknowns to the sizes and then the levels, and its transpose."""
        ties, width = self.ties.tocoo(), self.width
        each, cost = np.arange(width - 1), width + ties.shape[0]
        rows = np.r_[each, width + ties.row, cost, cost + 1]
        columns = np.r_[each, width + ties.col, cost, cost]
        spread = sp.csr_array((np.r_[np.ones(width - 1), ties.data, 1, 0.5], (rows, columns)))
        return spread, spread.T.tocsr()

    def solve(self, weight: Floats) -> tuple[Floats, Floats]:
        (spread, gather), width = self._spread, self.width
        count = spread.shape[0]
        ends, each = np.r_[self.column, width + self.row], np.arange(count)
        both, pulls = np.r_[weight, weight], weight * self.logs
        degree = np.bincount(ends, both, count) + self.prior * (each < width)
        layout = (np.r_[ends, each], np.r_[np.roll(ends, len(weight)), each])
        normal = gather @ sp.csr_array((np.r_[-both, degree], layout)) @ spread
        target = gather @ np.bincount(ends, np.r_[-pulls, pulls], count)
        diagonal = normal.diagonal()
        inverse = np.divide(1, diagonal, out=np.zeros(count - 1), where=diagonal > 0)
        jacobi = sp.linalg.LinearOperator(normal.shape, lambda r: inverse * r, dtype=float)
        # A weak tie may be the only one between two parts, and must be heard.
        enough = max(weight[weight > 0].min(initial=1) / 10, 1e-10)
        self._unknowns, _ = sp.linalg.cg(
            normal, target, self._unknowns, rtol=0, atol=enough, maxiter=300, M=jacobi
        )
        found = spread @ self._unknowns
        return found[:width], found[width:]

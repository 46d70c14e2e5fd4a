"""Linear inequalities in the limits, which every solution of a convex risk constraint meets."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Sparse


@dataclass(frozen=True, eq=False)
class Cuts:
    """``epigraph[target] >= intercept + gradient @ limits``, for each row of ``gradient``."""

    target: Indices
    intercept: Floats
    gradient: Sparse

    @classmethod
    def lines(
        cls, target: Indices, intercept: Floats, slope: Floats, rows: Indices, size: int
    ) -> Self:
        """Each in the limit of just one of ``size`` rows."""
        layout = (slope, rows, np.arange(len(rows) + 1))
        return cls(target, intercept, sp.csr_array(layout, shape=(len(rows), size)))


@dataclass(frozen=True, eq=False)
class Minorant:
    """``epigraph[target] >= intercept + sum of shares``, with shares that ``lines`` bound below."""

    target: int
    intercept: float
    lines: Cuts
    shares: int
    tight_at: float
    """``-log F`` where it was measured."""

    def of_logarithm(self) -> Self:
        """From one of the risk: ``-log(1 - risk)`` is above its tangent."""
        slope, lines = np.exp(self.tight_at), self.lines
        intercept = self.tight_at - np.expm1(self.tight_at) + slope * self.intercept
        lines = Cuts(lines.target, slope * lines.intercept, slope * lines.gradient)
        return replace(self, intercept=intercept, lines=lines)

"""A sum over single rows that is nowhere above a term. Unlike a tangent, it bends with it."""

from dataclasses import dataclass

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.laws.marginal import LARGEST_SCORE
from chancecvx.probability.quadrature import univariate
from chancecvx.reformulation.cuts import Cuts, Minorant

_SLOPES = np.exp(np.array([-3, -1.5, -0.7, -0.3, -0.1, 0, 0.1, 0.3, 0.7, 1.5]))
"""Times a row's present slope: those of its lines, which are closest where the optimum will be."""


@dataclass(frozen=True, eq=False)
class TailShares:
    """``rest + sum of sizes * Q(max(z, floors) - shifts)``, in the limits of normal rows."""

    rows: Indices
    rest: float
    sizes: Floats
    shifts: Floats
    floors: Floats

    def least(self, prices: Floats, lowest: Floats) -> Floats:
        """For each row, the least of its share plus ``price * z``, from its lowest limit up."""
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = 2 * np.log(self.sizes * univariate.density(np.zeros(1)) / prices)
        balanced = self.shifts + np.sqrt(np.nan_to_num(squares, nan=0, posinf=0).clip(0))
        ends = lowest, np.full(len(lowest), LARGEST_SCORE)
        z = np.array([*ends, np.clip(balanced, *ends)])
        shares = self.sizes * univariate.tail(np.maximum(z, self.floors) - self.shifts)
        return np.min(shares + prices * z, axis=0)

    def minorant(self, target: int, limits: Floats, lowest: Floats) -> Minorant:
        """With lines about these limits. Both arrays are for all the constraint's rows."""
        present = self.sizes * univariate.density(limits[self.rows] - self.shifts)
        prices, seen = np.outer(_SLOPES, present), np.flatnonzero(present > 0)
        intercepts = np.array([self.least(own, lowest[self.rows]) for own in prices])
        share, rows = (np.tile(own, len(prices)) for own in (np.arange(len(seen)), self.rows[seen]))
        parts = intercepts[:, seen].ravel(), -prices[:, seen].ravel()
        return Minorant(
            target, self.rest, Cuts.lines(share, *parts, rows, len(limits)), len(seen), 0
        )

"""Both limits of one variable, of which only the mean and the variance are known.

A *band* holds with probability ``p`` under every such law exactly when Chebyshev's inequality about
some *centre* shows it. Source: Xie and Ahmed, with the centre in place of their two variables.
"""

from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.modeling.expressions import Values, select
from chancecvx.modeling.views import CoefficientRows
from chancecvx.modeling.views.noise_map import NoiseMap
from chancecvx.modeling.views.scales import Scales
from chancecvx.modeling.views.standardised import StandardisedRows
from chancecvx.probability.arrays import Floats, Indices, group_minimum, unit_rows
from chancecvx.probability.laws.moment_class import band_limit, rows_by_moments
from chancecvx.probability.laws.row_law import ROUNDING
from chancecvx.reformulation.ratios import ConeLimits, OfQuantiles, RatioLimits


@dataclass(frozen=True, eq=False, kw_only=True)
class BandLimits(RatioLimits):
    """Each row has the limit at which it would have its whole band's risk."""

    bands: Indices
    """Each row's."""
    sides: Floats
    """1 for a row that limits its band's variable as the first does, and -1 for the others."""

    @classmethod
    def of(cls, rows: StandardisedRows, *, joint: bool) -> Self | None:
        """None unless the rows, or else those of each entry, are a band."""
        if not rows.size or len(rows_by_moments(rows.law)) < rows.size:
            return None
        if not isinstance(rows, CoefficientRows):
            if joint and len(rows.law.distinct()[0]) > 2:  # spares reading a large event again
                return None
            rows = CoefficientRows.of_linearised(rows.linearised)
        bands = np.unique(rows.entries * (not joint), return_inverse=True)[1]
        if (sides := _sides(rows.scales.noise, bands)) is None:
            return None
        return cls(select(rows.margins, rows.positions), rows=rows, bands=bands, sides=sides)

    def at(self, values: Values) -> Floats:
        return band_limit(*self.ends(super().at(values)))

    def ends(self, ratios: Floats) -> tuple[Floats, Floats]:
        """For each row, the nearer and the farther limit of its band."""
        sides = (np.where(self.sides == side, ratios, np.inf) for side in (1, -1))
        near, far = np.sort([group_minimum(own, self.bands) for own in sides], axis=0)
        return near[self.bands], far[self.bands]

    def needed(self, of_quantiles: OfQuantiles, scales: Scales) -> cp.Expression:
        if (sides := _sides(scales.noise, self.bands)) is None:
            raise NotApplicable("its rows are a band only at the parameters' present values")
        first = _first_rows(self.bands)
        centres, multiples = cp.Variable(len(first)), scales.multiples
        multiples = multiples / multiples[first][self.bands]
        reaches = cp.norm(cp.vstack([scales.of_rows[first], cp.abs(centres)]), axis=0)
        factors = of_quantiles(lambda quantiles: np.hypot(1, quantiles) * multiples)
        shifts = cp.multiply(sides * multiples, centres[self.bands])
        return shifts + cp.multiply(factors, reaches[self.bands])

    @property
    def _kind_of_cones(self) -> type[ConeLimits]:
        return _BandCones


@dataclass(frozen=True, eq=False, kw_only=True)
class _BandCones(ConeLimits):
    ratio: BandLimits

    @property
    def arguments(self) -> list[cp.Expression]:
        return self.ratio.arguments

    def read(self, values: Values, ceiling: Floats) -> tuple[Floats, Floats]:
        ratios, spreads = super().read(values, ceiling)
        near, far = self.ratio.ends(ratios)
        limits = band_limit(near, far)
        with np.errstate(divide="ignore"):
            centres = np.minimum((far - near) / 2, 1 / np.abs(near)) * (limits > 0)
        stretch = np.hypot(1, centres) * np.where(limits > 0, limits / np.hypot(1, limits), 1)
        return limits, spreads * stretch


def _first_rows(bands: Indices) -> Indices:
    return np.unique(bands, return_index=True)[1]


def _sides(noise: NoiseMap, bands: Indices) -> Floats | None:
    """None unless each row is a fixed multiple of its band's first, whatever the decisions."""
    first = _first_rows(bands)[bands]
    cosines = np.array([(own * own[first]).sum(axis=1) for own in map(unit_rows, noise.probes)])
    sides, labels = np.sign(cosines[0]), noise.scale_labels
    are_multiples = (sides * cosines).min() >= 1 - ROUNDING and np.all(labels == labels[first])
    return sides if are_multiples else None

"""Both limits of one variable, of which only the mean and the variance are known.

The band holds with probability ``p`` under every such law exactly when Chebyshev's inequality about
some *centre* shows it. Source: Xie and Ahmed, with the centre in place of their two variables.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.modeling.expressions import Values
from chancecvx.modeling.views.noise_map import NoiseMap
from chancecvx.modeling.views.scales import Scales
from chancecvx.probability.arrays import Floats, unit_rows
from chancecvx.probability.laws.moment_class import band_limit
from chancecvx.probability.laws.row_law import ROUNDING
from chancecvx.reformulation.ratios import ConeLimits, OfQuantiles, RatioLimits


def sides_of(noise: NoiseMap) -> Floats | None:
    """If every row limits one variable, whatever the decisions: 1 from above, and -1 from below."""
    directions = unit_rows(noise.probes[0])
    cosines = (directions @ directions[[0]].T).toarray()[:, 0]
    is_band = np.abs(cosines).min() >= 1 - ROUNDING and noise.is_rigid(np.arange(len(cosines)))
    return np.sign(cosines) if is_band else None


@dataclass(frozen=True, eq=False, kw_only=True)
class BandLimits(RatioLimits):
    """Each row has the limit at which it would have the whole band's risk."""

    sides: Floats

    def at(self, values: Values) -> Floats:
        return np.full(len(self.sides), band_limit(*self.ends(super().at(values))))

    def ends(self, ratios: Floats) -> tuple[Floats, Floats]:
        upper, lower = (ratios[self.sides == side].min(initial=np.inf) for side in (1, -1))
        return upper, lower

    def needed(self, of_quantiles: OfQuantiles, scales: Scales) -> cp.Expression:
        if (sides := sides_of(scales.noise)) is None:
            raise NotApplicable(
                "its rows limit one variable only at the parameters' present values"
            )
        centre = cp.Variable()
        reach = cp.norm(cp.hstack([scales.of_rows[0], cp.abs(centre)]))
        factors = of_quantiles(lambda quantiles: np.hypot(1, quantiles) * scales.multiples)
        return sides * scales.multiples * centre + factors * reach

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
        near, far = sorted(self.ratio.ends(ratios))
        if (limit := band_limit(near, far)) > 0:
            centre = min((far - near) / 2, 1 / near)
            spreads = spreads * np.hypot(1, centre) * limit / np.hypot(1, limit)
        return np.full(len(ratios), limit), spreads

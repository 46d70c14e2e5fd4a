"""Every law with a given mean and covariance, and the worst that they can do to a row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Sparse,
    group_minimum,
    row_norms,
    scale_rows,
)
from chancecvx.probability.laws.marginal import Concavity, Marginal
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.laws.vector_law import AmbiguousLaw, LinearLaw

_FAR = 1e100
"""A limit whose square is still finite."""
_CONCAVE_UP_TO = 0.75
"""The tail at the mode of Cantelli's density, ``z = 1 / sqrt(3)``."""


class Cantelli(Marginal):
    """The largest tail of a variable with mean 0 and variance 1: ``1 / (1 + z^2)`` above zero."""

    def tail(self, z: Floats) -> Floats:
        return 1 / (1 + _clipped(z) ** 2)

    def cdf(self, z: Floats) -> Floats:
        return _clipped(z) ** 2 * self.tail(z)

    def quantile(self, risk: Floats) -> Floats:
        return np.sqrt(np.maximum(1 - risk, 0) / np.maximum(risk, _FAR**-2))

    def log_density(self, z: Floats) -> Floats:
        z = np.clip(z, 1 / _FAR, _FAR)
        return np.log(2 * z) - 2 * np.log1p(z * z)

    def log_density_slope(self, z: Floats) -> Floats:
        own = np.clip(z, 1 / _FAR, _FAR)
        return np.where(z > 0, 1 / own - 4 * own / (1 + own * own), 0.0)

    def from_latent(self, latent: Floats) -> Floats:
        """The normal is the member of the class whose draws stand in for it."""
        return latent

    def concavity(self, largest_risk: float) -> Concavity:
        return Concavity(cdf=largest_risk <= _CONCAVE_UP_TO, log_cdf=True, score=True)


def _clipped(z: Floats) -> Floats:
    return np.clip(z, 0, _FAR)


@dataclass(frozen=True, eq=False)
class MomentClass(LinearLaw, AmbiguousLaw):
    """Separate ones are uncorrelated and no more, so together they are one such class."""

    unknown = "all but two moments of its law"
    remedy = "State a law, such as a Normal"

    def ties_rows(self, coefficients: Sparse) -> bool:
        return bool(coefficients.nnz)

    @property
    def mean(self) -> Floats:
        return self.location

    @cached_property
    def deviations(self) -> Floats:
        return row_norms(self.loadings)

    def covariance_factor(self, components: Indices) -> Sparse:
        return self.loadings[components]


def band_limit(upper: Floats, lower: Floats) -> Floats:
    """The limit at which one row has the worst risk of the band ``-lower <= zeta <= upper``.

    Source: Selberg (1940). The farther limit counts only while the worst law for the nearer one
    could gain by reaching it.
    """
    near, far = (
        np.minimum(upper, lower).clip(-_FAR, _FAR),
        np.maximum(upper, lower).clip(-_FAR, _FAR),
    )
    both = 2 * np.sqrt(np.maximum(near * far - 1, 0) / (4 + (far - near) ** 2))
    return np.where((near <= 0) | (near * (far - near) >= 2), near, both)


def tails_by_line(law: RowLaw, z: Floats) -> Floats:
    """The rows' tails, in which those of a moment class that limit one variable count as one."""
    tails, own = law.marginals.tail(z), rows_by_moments(law)
    if len(own) < 2:
        return tails
    law = law.take(own)
    is_up = law.projections() > 0
    turned = replace(law, loadings=scale_rows(law.loadings, np.where(is_up, 1.0, -1.0)))
    lines = turned.distinct()[1]
    ends = (group_minimum(np.where(side, z[own], np.inf), lines) for side in (is_up, ~is_up))
    return np.r_[np.delete(tails, own), Cantelli().tail(band_limit(*ends))]


def rows_by_moments(law: RowLaw) -> Indices:
    is_own = np.array([isinstance(one, Cantelli) for one in law.marginals.laws])
    return np.flatnonzero(is_own[law.marginals.choice])

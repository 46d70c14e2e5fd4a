"""Every law within a type-1 Wasserstein distance of some observations.

Moving an observation costs its weight times the distance moved. The worst law for an event spends
the radius on the observations in order of their *distance* to failure, and moves the last in part.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Sparse
from chancecvx.probability.laws.data_laws import FiniteLaw
from chancecvx.probability.laws.steps import Atoms
from chancecvx.probability.laws.vector_law import AmbiguousLaw, UnknownCovariance, VectorLaw

_MEDIAN_SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class WassersteinBall(VectorLaw, AmbiguousLaw):
    """Its radius may be a parameter, and so stays with the random vector."""

    nominal: FiniteLaw
    norm: float

    unknown = "the law within its ball"
    remedy = "State one law, such as Discrete(data)"

    @property
    def dual_norm(self) -> float:
        """Of a row's coefficients: how far a move of length 1 can raise the row."""
        return {1: np.inf, 2: 2.0, np.inf: 1.0}[self.norm]

    @cached_property
    def mean(self) -> Floats:
        return np.full(self.nominal.values.shape[1], np.nan)

    @property
    def deviations(self) -> Floats:
        return self.mean

    @cached_property
    def centre(self) -> Floats:
        return self.nominal.mean

    def covariance_factor(self, components: Indices) -> Sparse:
        raise UnknownCovariance("the laws in a ball have different covariances")

    def outcomes(self, count: int, rng: np.random.Generator) -> Floats:
        """They move in every direction, also in those in which the observations never did."""
        drawn = self.nominal.sample(count, rng)
        return drawn + self._moves * rng.standard_normal(drawn.shape)

    @cached_property
    def _moves(self) -> Floats:
        """A usual size for each component, which no wild observation sets."""
        values = self.nominal.values[:: len(self.nominal.values) // _MEDIAN_SAMPLE + 1]
        spreads = np.median(np.abs(values - np.median(values, axis=0)), axis=0)
        return np.where(spreads > 0, spreads, spreads.max() or 1)

    @cached_property
    def span(self) -> Sparse:
        return sp.eye_array(len(self.mean), format="csr")


def worst_risks(distances: Floats, radius: float) -> Floats:
    """For each event, from the (observations, events) distances to failure. ``radius > 0``."""
    ordered, count = np.sort(distances.clip(0), axis=0), len(distances)
    spent = np.cumsum(ordered, axis=0)
    moved = np.minimum(np.sum(spent <= radius * count, axis=0), count - 1)
    events = np.arange(ordered.shape[1])
    left = radius * count - np.where(moved > 0, spent[moved - 1, events], 0)
    with np.errstate(divide="ignore"):
        return (moved + np.minimum(left / ordered[moved, events], 1)) / count


def worst_quantile(values: Floats, risk: float, radius: float) -> float:
    """The lowest limit on one row's values that keeps the risk, with the radius in their units."""
    if not radius:
        return Atoms.of(values, np.full(len(values), 1 / len(values))).quantile(risk)
    shares = np.clip(risk * len(values) - np.arange(len(values)), 0, 1)
    top, shares = np.sort(values)[::-1][shares > 0], shares[shares > 0]
    # Any number of the largest may fail for free, and the rest of the share must cost the radius.
    weights = np.cumsum(shares[::-1])[::-1]
    excess = np.cumsum((shares * (top - top[-1]))[::-1])[::-1]
    return float(top[-1] + np.min((radius * len(values) + excess) / weights))

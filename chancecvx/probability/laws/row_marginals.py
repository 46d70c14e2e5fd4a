"""The marginal laws of many rows at once. Arrays hold the rows along their last axis."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, groups_of
from chancecvx.probability.laws.marginal import Concavity, Marginal
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.univariate import NORMAL

LARGEST_SCORE = 10.0
"""A row this many normal standard deviations from failing is as good as certain."""


@dataclass(frozen=True, eq=False)
class RowMarginals:
    """Each row's law: a ``Marginal``, or a number for Student t's degrees of freedom."""

    laws: tuple[Marginal | float, ...]
    choice: Indices
    """Each row's position in ``laws``."""

    @classmethod
    def normal(cls, size: int) -> "RowMarginals":
        return cls((NORMAL,), np.zeros(size, dtype=int))

    def take(self, rows: Indices) -> "RowMarginals":
        return RowMarginals(self.laws, self.choice[rows])

    @cached_property
    def _groups(self) -> list[Indices]:
        return groups_of(self.choice)

    def __iter__(self) -> Iterator[tuple[Marginal | float, Indices]]:
        """Each law in use, with its rows."""
        return ((self.laws[self.choice[rows[0]]], rows) for rows in self._groups)

    @cached_property
    def are_normal(self) -> bool:
        return all(law == NORMAL for law, _ in self)

    @cached_property
    def df(self) -> Floats:
        """The degrees of freedom of each row's latent variable, which is normal in a copula."""
        return np.array([NORMAL if isinstance(law, Marginal) else law for law in self.laws])[
            self.choice
        ]

    def _apply(
        self,
        values: Floats | float,
        elliptical: Callable[[Floats, float], Floats],
        other: Callable[[Marginal, Floats], Floats],
    ) -> Floats:
        result = np.zeros(self.choice.shape) + values
        for law, rows in self:
            part = result[..., rows]
            result[..., rows] = (
                other(law, part) if isinstance(law, Marginal) else elliptical(part, law)
            )
        return result

    def tail(self, z: Floats) -> Floats:
        return self._apply(z, univariate.tail, Marginal.tail)

    def quantile(self, risk: Floats | float) -> Floats:
        return self._apply(risk, univariate.quantile, Marginal.quantile)

    def density(self, z: Floats) -> Floats:
        return np.exp(self._apply(z, univariate.log_density, Marginal.log_density))

    def log_density_slope(self, z: Floats) -> Floats:
        def elliptical(z: Floats, df: float) -> Floats:
            return -z * (1 + 1 / df) / (1 + z * z / df)

        return self._apply(z, elliptical, Marginal.log_density_slope)

    def score(self, z: Floats) -> Floats:
        """The standard normal limit with the same tail: a unit of distance for every law."""
        scores = z if self.are_normal else univariate.quantile(self.tail(z))
        return np.clip(scores, -8, LARGEST_SCORE)

    def from_score(self, score: Floats | float) -> Floats:
        score = np.zeros(self.choice.shape) + np.clip(score, -8, LARGEST_SCORE)
        return score if self.are_normal else self.quantile(univariate.tail(score))

    def latent(self, z: Floats) -> tuple[Floats, Floats]:
        """The limits of the normal or t variables behind the rows, and their derivatives in z."""

        def to_normal(law: Marginal, z: Floats) -> Floats:
            tail = law.tail(z)
            score = np.where(
                tail < 0.5, univariate.quantile(tail), -univariate.quantile(law.cdf(z))
            )
            return np.clip(score, -37, LARGEST_SCORE)

        def elliptical(z: Floats, df: float) -> Floats:
            return np.clip(z, -38, 38) if df == NORMAL else np.clip(z, -1e30, 1e30)

        limits, slopes = self._apply(z, elliptical, to_normal), np.ones(len(z))
        for law, rows in self:
            if isinstance(law, Marginal):
                log_slope = law.log_density(z[rows]) - univariate.log_density(limits[rows])
                slopes[rows] = np.exp(np.minimum(log_slope, 100))
        return limits, slopes

    def concavity(self, largest_risk: float) -> Concavity:
        """What is concave for every row, wherever its tail is at most ``largest_risk``."""
        upper_half = largest_risk <= 0.5

        def of(law: Marginal | float) -> Concavity:
            if isinstance(law, Marginal):
                return law.concavity(largest_risk)
            # A t row's latent limit is the row itself, so its score is trivially concave.
            return Concavity(cdf=upper_half, log_cdf=upper_half or law == NORMAL, score=True)

        return reduce(and_, (of(law) for law, _ in self), Concavity(True, True, True))

"""The marginal laws of many rows at once. Arrays hold the rows along their last axis."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, groups_of
from chancecvx.probability.laws.marginal import LARGEST_SCORE, STANDARD_NORMAL, Concavity, Marginal
from chancecvx.probability.quadrature import univariate


@dataclass(frozen=True, eq=False)
class RowMarginals:
    laws: tuple[Marginal, ...]
    choice: Indices
    """Each row's position in ``laws``."""

    @classmethod
    def alike(cls, size: int, law: Marginal = STANDARD_NORMAL) -> "RowMarginals":
        return cls((law,), np.zeros(size, dtype=int))

    def take(self, rows: Indices) -> "RowMarginals":
        return RowMarginals(self.laws, self.choice[rows])

    @cached_property
    def _groups(self) -> list[Indices]:
        return groups_of(self.choice)

    def __iter__(self) -> Iterator[tuple[Marginal, Indices]]:
        """Each law in use, with its rows."""
        return ((self.laws[self.choice[rows[0]]], rows) for rows in self._groups)

    @cached_property
    def are_normal(self) -> bool:
        return all(law == STANDARD_NORMAL for law, _ in self)

    @cached_property
    def df(self) -> Floats:
        """The degrees of freedom of each row's latent variable, which is normal in a copula."""
        return np.array([law.df for law in self.laws])[self.choice]

    def _apply(self, values: Floats | float, each: Callable[[Marginal, Floats], Floats]) -> Floats:
        result = np.zeros(self.choice.shape) + values
        for law, rows in self:
            result[..., rows] = each(law, result[..., rows])
        return result

    def tail(self, z: Floats) -> Floats:
        return self._apply(z, lambda law, part: law.tail(part))

    def quantile(self, risk: Floats | float) -> Floats:
        return self._apply(risk, lambda law, part: law.quantile(part))

    def density(self, z: Floats) -> Floats:
        return np.exp(self._apply(z, lambda law, part: law.log_density(part)))

    def log_density_slope(self, z: Floats) -> Floats:
        return self._apply(z, lambda law, part: law.log_density_slope(part))

    def score(self, z: Floats) -> Floats:
        """The standard normal limit with the same tail: a unit of distance for every law."""
        scores = z if self.are_normal else univariate.quantile(self.tail(z))
        return np.clip(scores, -8, LARGEST_SCORE)

    def from_score(self, score: Floats | float) -> Floats:
        score = np.zeros(self.choice.shape) + np.clip(score, -8, LARGEST_SCORE)
        return score if self.are_normal else self.quantile(univariate.tail(score))

    def least_decay(self, scores: Floats) -> Floats:
        """How fast each log density is known to fall at these scores: 0 where nothing is known."""
        return scores * self.are_normal

    def latent(self, z: Floats) -> tuple[Floats, Floats]:
        """The limits of the normal or t variables behind the rows, and their derivatives in z."""
        limits, slopes = np.empty((2, len(z)))
        for law, rows in self:
            limits[rows], slopes[rows] = law.latent(z[rows])
        return limits, slopes

    def from_latent(self, latent: Floats) -> Floats:
        return self._apply(latent, lambda law, part: law.from_latent(part))

    def concavity(self, largest_risk: float) -> Concavity:
        """What is concave for every row, wherever its tail is at most ``largest_risk``."""
        each = [Concavity(True, True, True), *(law.concavity(largest_risk) for law, _ in self)]
        return Concavity(*map(all, zip(*each, strict=True)))

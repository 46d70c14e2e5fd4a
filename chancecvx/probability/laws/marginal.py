"""What the law of one standardised row can do, and the normal and Student t cases of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.univariate import NORMAL

LARGEST_SCORE = 10.0
"""A row this many normal standard deviations from failing is as good as certain."""


class Concavity(NamedTuple):
    """Which functions of a row's limit are concave on a given range."""

    cdf: bool
    log_cdf: bool
    score: bool
    """``Phi^-1(F)``, which carries convexity from the normal to a normal copula."""


class Marginal(ABC):
    """The law of a row ``zeta``, whose noise is a multiple of ``centre + spread * zeta``."""

    centre, spread = 0.0, 1.0
    df = NORMAL
    """Of the latent normal or t variable, through which the row depends on the others."""

    @abstractmethod
    def tail(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, risk: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_density_slope(self, z: Floats) -> Floats: ...

    def cdf(self, z: Floats) -> Floats:
        return 1 - self.tail(z)

    def latent(self, z: Floats) -> tuple[Floats, Floats]:
        """The latent variable's limits with the same tails, and their derivatives in ``z``."""
        tail = self.tail(z)
        score = np.where(tail < 0.5, univariate.quantile(tail), -univariate.quantile(self.cdf(z)))
        limits = np.clip(score, -37, LARGEST_SCORE)
        log_slope = self.log_density(z) - univariate.log_density(limits)
        return limits, np.exp(np.minimum(log_slope, 100))

    def from_latent(self, latent: Floats) -> Floats:
        return self.quantile(univariate.tail(latent, self.df))

    @abstractmethod
    def concavity(self, largest_risk: float) -> Concavity:
        """What is concave wherever the tail is at most ``largest_risk``."""

    @property
    def jumps(self) -> Floats:
        """The limits at which the density jumps, as at the edges of a histogram's bins."""
        return np.zeros(0)

    def bounds_log_concave_mass(self, other: "Marginal") -> bool:
        """Whether the two are known to be the opposite ends of one log-concave density."""
        return False


@dataclass(frozen=True)
class EllipticalMarginal(Marginal):
    """Student t, or the normal: the row is its own latent variable."""

    df: float = NORMAL

    def tail(self, z: Floats) -> Floats:
        return univariate.tail(z, self.df)

    def quantile(self, risk: Floats) -> Floats:
        return univariate.quantile(risk, self.df)

    def log_density(self, z: Floats) -> Floats:
        return univariate.log_density(z, self.df)

    def log_density_slope(self, z: Floats) -> Floats:
        return -z * (1 + 1 / self.df) / (1 + z * z / self.df)

    def latent(self, z: Floats) -> tuple[Floats, Floats]:
        far = 38 if self.df == NORMAL else 1e30  # a normal tail underflows here; a t one never
        return np.clip(z, -far, far), np.ones(z.shape)

    def concavity(self, largest_risk: float) -> Concavity:
        upper_half = largest_risk <= 0.5
        return Concavity(cdf=upper_half, log_cdf=upper_half or self.df == NORMAL, score=True)


STANDARD_NORMAL = EllipticalMarginal()

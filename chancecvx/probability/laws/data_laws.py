"""Laws that are known through their outcomes: a table, a record of observations, a simulator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Sparse
from chancecvx.probability.laws.covariance import column_basis
from chancecvx.probability.laws.vector_law import SampleableLaw, UnknownCovariance, VectorLaw


@dataclass(frozen=True, eq=False)
class FiniteLaw(VectorLaw, SampleableLaw):
    values: Floats
    """(outcomes, components)"""
    weights: Floats
    """Positive, with a sum of 1."""

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.values[np.searchsorted(self._cumulative, rng.random(count), "right")]

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.weights[:-1])

    def outcomes(self, count: int, rng: np.random.Generator) -> Floats:
        return self.sample(count, rng)

    @cached_property
    def mean(self) -> Floats:
        # Measured from one outcome, a constant column has a spread of exactly zero.
        return self.values[0] + self.weights @ (self.values - self.values[0])

    @cached_property
    def deviations(self) -> Floats:
        return np.sqrt(self.weights @ (self.values - self.mean) ** 2)

    def covariance_factor(self, components: Indices) -> Sparse:
        centred = self.values[:, components] - self.mean[components]
        triangle = np.linalg.qr(np.sqrt(self.weights)[:, None] * centred, mode="r")
        return sp.csr_array(np.transpose(triangle))

    @cached_property
    def span(self) -> Sparse:
        return column_basis(self.covariance_factor(np.arange(self.values.shape[1])))


@dataclass(frozen=True, eq=False)
class ObservedLaw(FiniteLaw):
    """Independent draws from an unknown law. Its moments are those of the draws."""

    confidence: float

    @cached_property
    def span(self) -> Sparse:
        """A new draw may move in any direction."""
        return sp.eye_array(self.values.shape[1], format="csr")


@dataclass(frozen=True, eq=False)
class SimulatedLaw(VectorLaw, SampleableLaw):
    """All that it can do is give draws, so it has no exact moments."""

    draw: Callable[[int, np.random.Generator], Floats]
    first_draws: Floats

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.draw(count, rng)

    def outcomes(self, count: int, rng: np.random.Generator) -> Floats:
        return self.first_draws[rng.integers(len(self.first_draws), size=count)]

    @cached_property
    def mean(self) -> Floats:
        return np.full(self.first_draws.shape[1], np.nan)

    @property
    def deviations(self) -> Floats:
        return self.mean

    @cached_property
    def centre(self) -> Floats:
        return self.first_draws.mean(axis=0)

    def covariance_factor(self, components: Indices) -> Sparse:
        raise UnknownCovariance("a simulator gives no exact covariances")

    @cached_property
    def span(self) -> Sparse:
        return sp.eye_array(self.first_draws.shape[1], format="csr")

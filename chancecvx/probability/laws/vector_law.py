"""The laws of users' random vectors. A law's type says what it can do."""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, Sparse, row_norms
from chancecvx.probability.laws.marginal import EllipticalMarginal, Marginal
from chancecvx.probability.laws.scipy_marginal import SciPyMarginal
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.univariate import NORMAL


class UnknownSum(Exception):
    """Its arguments are a row, and two of its components whose sum has no known law."""


class SampleableLaw(ABC):
    """One joint law, so it can be drawn from."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, components)"""


@dataclass(frozen=True, eq=False)
class LatentLaw(ABC):
    """A function of latent variables, ``loadings @ normals``, so its rows can be standardised."""

    location: Floats
    loadings: Sparse
    """A row's norm is that component's scale."""

    @abstractmethod
    def noise(self, normals: Floats) -> Floats:
        """The components less their locations, for each row of standard normals."""

    @abstractmethod
    def row_marginals(self, coefficients: Sparse, rows: Indices) -> list[tuple[Marginal, Any]]:
        """Each law other than the normal, with those of ``rows`` that have it."""

    def ties_rows(self, coefficients: Sparse) -> bool:
        """Whether the rows may depend on one another even where they are uncorrelated."""
        return False


@dataclass(frozen=True, eq=False)
class EllipticalLaw(LatentLaw, SampleableLaw):
    """Normal or Student t. Any sum of its components has a known law."""

    df: float = NORMAL

    def noise(self, normals: Floats) -> Floats:
        return normals @ self.loadings.T

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        noise = self.noise(rng.standard_normal((count, self.loadings.shape[1])))
        if self.df != NORMAL:
            noise /= np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)
        return self.location + noise

    def row_marginals(self, coefficients: Sparse, rows: Indices) -> list[tuple[Marginal, Any]]:
        return [] if self.df == NORMAL else [(EllipticalMarginal(self.df), rows)]

    def ties_rows(self, coefficients: Sparse) -> bool:
        return self.df != NORMAL


@dataclass(frozen=True, eq=False)
class _ShapedLaw(LatentLaw):
    shapes: dict[int, Any]
    """For each component that is not normal, its frozen law at location 0 and scale 1."""

    def noise(self, normals: Floats) -> Floats:
        noise, scales = normals @ self.loadings.T, row_norms(self.loadings)
        columns = defaultdict(list)
        for k, shape in self.shapes.items():
            columns[shape].append(k)
        for shape, own in columns.items():
            noise[:, own] = scales[own] * shape.isf(univariate.tail(noise[:, own] / scales[own]))
        return noise

    def row_marginals(self, coefficients: Sparse, rows: Indices) -> list[tuple[Marginal, Any]]:
        alike = defaultdict(list)
        for row in rows:
            entries = slice(*coefficients.indptr[row : row + 2])
            columns = coefficients.indices[entries]
            if len(columns) > 1 and not self._can_add(columns):
                raise UnknownSum(int(row), *columns[:2])
            if (shape := self.shapes.get(columns[0])) is not None:
                alike[shape, int(np.sign(coefficients.data[entries][0]))].append(row)
        return [(SciPyMarginal(*key), own) for key, own in alike.items()]

    def _can_add(self, columns: Indices) -> bool:
        return False


class CopulaLaw(_ShapedLaw, SampleableLaw):
    """Any marginals, whose normal scores are jointly normal."""

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.location + self.noise(rng.standard_normal((count, self.loadings.shape[1])))

    def _can_add(self, columns: Indices) -> bool:
        return self.shapes.keys().isdisjoint(columns)


class FrechetClass(_ShapedLaw):
    """Every law with the given marginals. ``noise`` is that of just one of them."""

    def ties_rows(self, coefficients: Sparse) -> bool:
        return len(np.unique(coefficients.indices)) > 1

"""The laws of users' random vectors. A law's type says what it can do."""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Mask,
    Sparse,
    compact,
    row_norms,
    scale_rows,
)
from chancecvx.probability.laws import shape_moments
from chancecvx.probability.laws.covariance import column_basis, factor_covariance
from chancecvx.probability.laws.discrete_shape import DiscreteShape
from chancecvx.probability.laws.marginal import EllipticalMarginal, Marginal
from chancecvx.probability.laws.scipy_marginal import SciPyMarginal
from chancecvx.probability.laws.steps import Atoms, Steps, Stretched
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.univariate import NORMAL

_QUANTILE_WORK = 30
"""Random numbers that take as long as one of SciPy's slower quantiles, such as the gamma's."""


class UnknownSum(Exception):
    """Its arguments are a row, and two of its components whose sum has no known law."""


class DiscreteRow(Exception):
    """Its argument is a row whose noise has atoms, and so no density to standardise."""


class UnknownCovariance(Exception):
    """Its argument says why."""


class SampleableLaw(ABC):
    """One joint law, so it can be drawn from."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, components)"""

    def sample_quickly(self, count: int, rng: np.random.Generator) -> Floats:
        """From the same law, though not the same draws for a seed."""
        return self.sample(count, rng)

    def sampling_work(self, size: int) -> float:
        """About what a quick draw of this many components costs, in random numbers."""
        return size


class AmbiguousLaw:
    """A set of laws, under each of which a plan must hold. Its words are for messages."""

    unknown: ClassVar[str]
    """As in "it leaves ... unknown"."""
    remedy: ClassVar[str]
    """How to have one law instead."""


class VectorLaw(ABC):
    """What ``expectation``, ``Policy`` and the equalities need of any law."""

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """NaN for a component that has none."""

    @property
    @abstractmethod
    def deviations(self) -> Floats:
        """Each component's standard deviation, or NaN."""

    @abstractmethod
    def covariance_factor(self, components: Indices) -> Sparse:
        """Of some components that have variances. Raises ``UnknownCovariance``."""

    @abstractmethod
    def outcomes(self, count: int, rng: np.random.Generator) -> Floats:
        """Possible values of a usual size, which need not be draws from the law."""

    @cached_property
    def centre(self) -> Floats:
        """The mean or, where there is none, a value in the middle."""
        return self.mean

    @cached_property
    def scales(self) -> Floats:
        """A unit for each component's noise, which is finite whatever its moments."""
        spreads = self.outcomes(1000, np.random.default_rng(0)).std(axis=0)
        return np.where(spreads > 0, spreads, 1)

    @cached_property
    @abstractmethod
    def span(self) -> Sparse:
        """Its columns are a basis of the directions in which the vector varies."""


@dataclass(frozen=True, eq=False)
class LatentLaw(VectorLaw):
    """A function of latent variables, ``loadings @ normals``, so its rows can be standardised."""

    location: Floats
    loadings: Sparse
    """A row's norm is that component's scale."""

    @abstractmethod
    def noise(self, normals: Floats) -> Floats:
        """The components less their locations, for each row of standard normals."""

    def row_marginals(self, coefficients: Sparse, rows: Indices) -> list[tuple[Marginal, Any]]:
        """Each known law other than the normal, with those of ``rows`` that have it."""
        return []

    def ties_rows(self, coefficients: Sparse) -> bool:
        """Whether the rows may depend on one another even where they are uncorrelated."""
        return False

    def outcomes(self, count: int, rng: np.random.Generator) -> Floats:
        return self.location + self.noise(rng.standard_normal((count, self.loadings.shape[1])))

    @cached_property
    def scales(self) -> Floats:
        return row_norms(self.loadings)

    @cached_property
    def centre(self) -> Floats:
        return np.where(np.isnan(self.mean), self.location, self.mean)

    @cached_property
    def span(self) -> Sparse:
        return column_basis(self.loadings)


class LinearLaw(LatentLaw):
    """Every sum of its components has the same marginal, so decisions may multiply it."""

    def noise(self, normals: Floats) -> Floats:
        return normals @ self.loadings.T


@dataclass(frozen=True, eq=False)
class EllipticalLaw(LinearLaw, SampleableLaw):
    """Normal or Student t."""

    df: float = NORMAL

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        noise = self.noise(rng.standard_normal((count, self.loadings.shape[1])))
        if self.df != NORMAL:
            noise /= np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)
        return self.location + noise

    def row_marginals(self, coefficients: Sparse, rows: Indices) -> list[tuple[Marginal, Any]]:
        return [] if self.df == NORMAL else [(EllipticalMarginal(self.df), rows)]

    def ties_rows(self, coefficients: Sparse) -> bool:
        return self.df != NORMAL

    @cached_property
    def mean(self) -> Floats:
        return np.where((self.df > 1) | (self.deviations == 0), self.location, np.nan)

    @cached_property
    def deviations(self) -> Floats:
        scales = row_norms(self.loadings)
        return np.where(scales > 0, scales * self._inflation, 0.0)

    def covariance_factor(self, components: Indices) -> Sparse:
        return self._inflation * self.loadings[components]

    @property
    def _inflation(self) -> float:
        return float(np.sqrt(1 / (1 - 2 / self.df))) if self.df > 2 else np.nan


@dataclass(frozen=True, eq=False)
class ShapedLaw(LatentLaw):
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
            if isinstance(shape := self.shapes.get(columns[0]), DiscreteShape):
                raise DiscreteRow(int(row))
            if shape is not None:
                alike[shape, int(np.sign(coefficients.data[entries][0]))].append(row)
        return [(SciPyMarginal(*key), own) for key, own in alike.items()]

    def _can_add(self, columns: Indices) -> bool:
        return False

    @cached_property
    def are_discrete(self) -> Mask:
        shapes = map(self.shapes.get, range(len(self.location)))
        return np.array([isinstance(shape, DiscreteShape) for shape in shapes])

    def steps(self, component: int, factor: float, shift: float = 0) -> Steps:
        """The law of ``shift + factor * component``."""
        from scipy import stats  # slow to import

        shape = self.shapes.get(component, stats.norm)
        shift, scale = shift + factor * self.location[component], factor * self.scales[component]
        if isinstance(shape, DiscreteShape):
            return Atoms.of(shift + scale * shape.atoms.values, shape.atoms.weights)
        return Stretched(shape, shift, scale)

    @cached_property
    def mean(self) -> Floats:
        return self.location + row_norms(self.loadings) * self._moments(1)

    @cached_property
    def deviations(self) -> Floats:
        return row_norms(self.loadings) * np.sqrt(self._moments(2))

    def _moments(self, order: int) -> Floats:
        own = {shape: shape_moments.moment(shape, order) for shape in set(self.shapes.values())}
        moments = np.full(len(self.location), order - 1.0)
        moments[list(self.shapes)] = [own[shape] for shape in self.shapes.values()]
        return moments

    @cached_property
    def span(self) -> Sparse:
        size, rank = self.loadings.shape
        if rank == size:
            return sp.eye_array(size, format="csr")
        # Scores that are linearly dependent leave the components so only if their shapes agree.
        draws = self.noise(np.random.default_rng(0).uniform(-2, 2, (4 * size, rank)))
        return column_basis(sp.csr_array((draws[1:] - draws[0]).T))


class CopulaLaw(ShapedLaw, SampleableLaw):
    """Any marginals, whose normal scores are jointly normal."""

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.outcomes(count, rng)

    @cached_property
    def are_independent(self) -> bool:
        return bool(np.bincount(self.loadings.indices).max() == 1)

    def sample_quickly(self, count: int, rng: np.random.Generator) -> Floats:
        """A law's own generator is many times faster than its quantile function."""
        if not self.are_independent:
            return self.sample(count, rng)
        draws, columns = np.empty((len(self.location), count)), defaultdict(list)
        for k in range(len(draws)):
            columns[self.shapes.get(k)].append(k)
        for shape, own in columns.items():
            size = len(own), count
            if shape is None:
                draws[own] = rng.standard_normal(size)
            else:
                draws[own] = shape.rvs(size=size, random_state=rng)
        return self.location + self.scales * draws.T

    def sampling_work(self, size: int) -> float:
        return size + (1 if self.are_independent else _QUANTILE_WORK) * len(self.shapes)

    def _can_add(self, columns: Indices) -> bool:
        return self.shapes.keys().isdisjoint(columns)

    def covariance_factor(self, components: Indices) -> Sparse:
        loadings = self.loadings[components]
        unit = scale_rows(loadings, 1 / row_norms(loadings))
        if np.bincount(unit.indices).max() > 1 and not self._can_add(components):
            shapes, scores = [self.shapes.get(k) for k in components], compact(unit)
            correlation = shape_moments.copula_correlation(shapes, scores @ scores.T)
            if correlation is None:
                raise UnknownCovariance("quadrature cannot find its covariances to 5 digits")
            unit = factor_covariance(correlation, "The copula's correlation")
        return scale_rows(unit, self.deviations[components])


class FrechetClass(ShapedLaw, AmbiguousLaw):
    """Every law with the given marginals. ``noise`` is that of just one of them."""

    unknown = "the dependence of its components"
    remedy = "State the dependence with Independent or GaussianCopula"

    def ties_rows(self, coefficients: Sparse) -> bool:
        return len(np.unique(coefficients.indices)) > 1

    def covariance_factor(self, components: Indices) -> Sparse:
        raise UnknownCovariance("Marginals leaves its covariances unknown")

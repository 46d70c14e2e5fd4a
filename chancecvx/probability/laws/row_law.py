"""The joint law of an event's standardised rows ``zeta``."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Sparse, compact, components, groups_of
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.quadrature.chain import Chain
from chancecvx.probability.quadrature.univariate import NORMAL

ROUNDING = 1e-13
"""Correlations this close to 0 or to ±1 are taken as exactly that."""

_BAND_ENTRIES = 2**18
_LARGEST_DENSE_SEARCH = 2000
_LARGEST_CHAIN_SEARCH = 5000


@dataclass(frozen=True, eq=False)
class RowLaw:
    """Marginals tied by latent normal or t variables with correlation ``loadings @ loadings.T``."""

    loadings: Sparse
    marginals: RowMarginals
    family: Indices
    """The rows of one StudentT, or of one Marginals, share a label; others are -1."""

    @classmethod
    def normal(cls, loadings: Floats | Sparse) -> "RowLaw":
        size = loadings.shape[0]
        return cls(sp.csr_array(loadings), RowMarginals.alike(size), np.full(size, -1))

    @property
    def size(self) -> int:
        return len(self.family)

    @property
    def width(self) -> int:
        """The standard normals behind the rows."""
        return self.loadings.shape[1]

    @property
    def most_rank(self) -> int:
        return min(self.size, len(np.unique(self.loadings.indices)))

    def on(self, normals: Floats) -> Floats:
        """The rows' latent normals (rows, draws), from standard ones (width, draws)."""
        return self.loadings @ normals

    @cached_property
    def chain(self) -> Chain | None:
        """Of one block's latent variables, if they are Markov in some order."""
        if self.size > _LARGEST_CHAIN_SEARCH:
            return None
        few = self.take(np.arange(min(self.size, 4)))
        return Chain.find(self.correlation) if Chain.may_hold(few.correlation) else None

    @property
    def has_normal_dependence(self) -> bool:
        return bool(np.all(self.marginals.df == NORMAL))

    def with_loadings(self, loadings: Sparse) -> "RowLaw":
        """The same marginals, with another dependence."""
        return RowLaw(loadings, self.marginals, self.family)

    def take(self, rows: Indices) -> "RowLaw":
        if len(rows) == self.size and np.array_equal(rows, np.arange(self.size)):
            return self
        return type(self)(self.loadings[rows], self.marginals.take(rows), self.family[rows])

    @cached_property
    def correlation(self) -> Floats:
        """The dense matrix; callers see to it that the size allows one."""
        factor = compact(self.loadings)
        return _snap(factor @ factor.T)

    def correlation_within(self, rows: Indices) -> Floats:
        """The (n, k, k) correlation matrices of ``n`` sets of ``k`` rows."""
        count, size = rows.shape
        if size > 1 and (self.size <= _LARGEST_DENSE_SEARCH or count > 4 * self.size):
            return self.correlation[rows[:, :, None], rows[:, None, :]]
        result = np.tile(np.eye(size), (count, 1, 1))
        for i, j in zip(*np.triu_indices(size, 1), strict=True):
            products = (self.loadings[rows[:, i]] * self.loadings[rows[:, j]]).sum(axis=1)
            result[:, i, j] = result[:, j, i] = _snap(products)
        return result

    def correlated_pairs(self, sign: int) -> Iterator[tuple[Indices, Indices, Floats]]:
        """The pairs ``i < j`` whose correlation has this sign, a band of rows at a time."""
        if sign < 0 and self.loadings.data.min(initial=0) >= 0:
            return
        per_column = np.bincount(self.loadings.indices).astype(float)
        entries = per_column @ per_column
        dense = entries > 0.1 * self.size**2 * np.sqrt(len(per_column))
        factor = compact(self.loadings) if dense else self.loadings
        band = band_height(self.size, entries)
        for start in range(0, self.size, band):
            product = sp.coo_array(factor[start : start + band] @ factor.T)
            keep = (sign * product.data > ROUNDING) & (product.row + start < product.col)
            if keep.any():
                yield product.row[keep] + start, product.col[keep], product.data[keep]

    def offending_pair(self, sign: int, labels: Indices) -> tuple[int, int, float] | None:
        """A pair with different labels whose correlation has this sign, if there is one."""
        for first, second, value in self.correlated_pairs(sign):
            strength = np.where(labels[first] != labels[second], np.abs(value), 0)
            if strength.any():
                worst = strength.argmax()
                return int(first[worst]), int(second[worst]), float(value[worst])
        return None

    @cached_property
    def blocks(self) -> list[Indices]:
        """Sets of rows that are independent of one another."""
        labels = self._noise_labels()
        # Rows that share a factor can still be uncorrelated.
        for rows in groups_of(labels):
            if 3 < len(rows) <= _LARGEST_DENSE_SEARCH and self.family[rows[0]] < 0:
                correlation = self.take(rows).correlation
                if not correlation[0].all():
                    labels[rows] = labels.max() + 1 + components(len(rows), *correlation.nonzero())
        return groups_of(labels)

    @property
    def sharing_noise(self) -> list[Indices]:
        """Sets of rows that are independent whatever the values of their stored loadings."""
        return groups_of(self._noise_labels())

    def _noise_labels(self) -> Indices:
        entries = self.loadings.tocoo()
        tied = np.flatnonzero(self.family >= 0)
        hubs = self.size + self.loadings.shape[1]
        return components(
            hubs + self.family.max(initial=0) + 1,
            np.r_[entries.row, tied],
            np.r_[self.size + entries.col, hubs + self.family[tied]],
        )[: self.size]

    def projections(self) -> Floats:
        """Of the rows' loadings, on a direction to which none is orthogonal by design."""
        return self.loadings @ np.sin(np.arange(1, self.loadings.shape[1] + 1) ** 2.0)

    def distinct(self, labels: Indices | None = None) -> tuple[Indices, Indices]:
        """One row from each set that moves as one, and each row's position among those.

        Rows with different ``labels`` are kept apart.
        """
        # Equal loadings have equal projections, so they are neighbours once sorted by one.
        projection = self.projections()
        keys = (self.marginals.choice, np.zeros(self.size) if labels is None else labels)
        order = np.lexsort((projection, *keys))
        first, second = order[:-1], order[1:]
        alike = np.abs(projection[first] - projection[second]) < 1e-5
        for key in keys:
            alike &= key[first] == key[second]
        first, second = first[alike], second[alike]
        same = (self.loadings[first] * self.loadings[second]).sum(axis=1) >= 1 - ROUNDING
        sets = components(self.size, first[same], second[same])
        leaders = np.unique(sets, return_index=True)[1]
        kept = np.sort(leaders)
        return kept, np.searchsorted(kept, leaders[sets])


class UnknownDependence(RowLaw):
    """Only the marginals, or their worst cases, are known, and which rows move as one."""

    has_normal_dependence = False


def band_height(size: int, entries: float) -> int:
    """Of a correlation matrix with so many entries, for a band that is quick to form."""
    return max(1, int(_BAND_ENTRIES * size / max(min(entries, size**2), 1)))


def _snap(correlation: Floats) -> Floats:
    size = np.abs(correlation)
    correlation[size < ROUNDING] = 0
    correlation[size > 1 - ROUNDING] = np.sign(correlation[size > 1 - ROUNDING])
    return correlation

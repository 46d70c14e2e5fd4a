"""The means and covariances of expressions that are affine in the noise."""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.affine.atoms import Pairing, selection, summation
from chancecvx.modeling.affine.noise_part import Entries, LiveNoisePart, NoiseCoefficients
from chancecvx.modeling.outcomes import at_centre
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import Indices, Sparse, groups_of, multiply
from chancecvx.probability.laws.vector_law import UnknownCovariance


class NoClosedForm(Exception):
    """Its argument says why."""


class Spread(NamedTuple):
    """Each entry's noise, as coefficients of uncorrelated variables of variance 1."""

    row: Indices
    """The entry that each coefficient belongs to."""
    values: cp.Expression


class Moments:
    def __init__(self) -> None:
        self._noise = LiveNoisePart()

    def mean(self, expression: cp.Expression) -> cp.Expression:
        if any(np.isnan(vector._law.mean).any() for vector in random_vectors_in(expression)):
            for vector, own in self._coefficients(expression).entries.items():
                vector._require_moment("mean", vector._law.mean, own.column)
        return at_centre(expression)

    def spreads(self, expression: cp.Expression) -> Iterator[Spread]:
        """For each independent vector, up to two: what is a number, and what is not.

        They give each entry's variance, though not always the covariance of two.
        """
        coefficients = self._coefficients(expression)
        for vector, own in coefficients.entries.items():
            root = _root(vector, own.column, mixes=bool(np.any(np.diff(own.row) == 0)))
            spread = own.times(root)
            moves = np.diff(spread.matrix[:, :-1].indptr) > 0
            for part in (spread.take(kept) for kept in (moves, ~moves) if kept.any()):
                yield Spread(part.row, coefficients.values(part.matrix))

    def columns(self, expression: cp.Expression) -> Iterator[cp.Expression]:
        """Of a factor of a vector's whole covariance."""
        coefficients = self._coefficients(expression)
        for vector, own in coefficients.entries.items():
            spread = own.times(_root(vector, own.column, mixes=True))
            for part in map(spread.take, groups_of(spread.column)):
                yield coefficients.values(summation(part.row, expression.size) @ part.matrix)

    def covariances(
        self, left: cp.Expression, right: cp.Expression, pairs: Pairing, size: int
    ) -> Iterator[cp.Expression]:
        """What each vector that they share adds to the mean of each entry of their product."""
        first, second = self._coefficients(left), self._coefficients(right)
        for vector in (v for v in first.entries if v in second.entries):
            a, b = first.entries[vector], second.entries[vector]
            i, j = _by_pair(a, pairs.left, vector.size), _by_pair(b, pairs.right, vector.size)
            mixes = np.diff(i.indptr) @ np.diff(j.indptr).astype(float) > i.multiply(j).nnz
            root = _root(vector, np.r_[a.column, b.column], mixes=bool(mixes))
            a, b = a.times(root), b.times(root)
            i, j = _by_pair(a, pairs.left, root.shape[1]), _by_pair(b, pairs.right, root.shape[1])
            pair, column = i.multiply(j).nonzero()
            if pair.size:
                of_left = first.values(a.matrix[i[pair, column] - 1])
                of_right = second.values(b.matrix[j[pair, column] - 1])
                total = cp.Constant(summation(pairs.output[pair], size))
                yield total @ cp.multiply(of_left, of_right)

    def _coefficients(self, expression: cp.Expression) -> NoiseCoefficients:
        return NoiseCoefficients.of(self._noise.of(expression))


def _by_pair(entries: Entries, rows: Indices, width: int) -> Sparse:
    """These rows of their pattern, which holds each one's number from 1."""
    numbers, height = np.arange(1, len(entries.row) + 1), rows.max() + 1
    return sp.csr_array((numbers, (entries.row, entries.column)), (height, width))[rows]


def _root(vector: RandomVector, used: Indices, *, mixes: bool) -> Sparse:
    """A factor of the used components' covariance, or of its diagonal if no two of them mix."""
    law, used = vector._law, np.unique(used)
    vector._require_moment("variance", law.deviations, used)
    used = used[law.deviations[used] > 0]
    if not (mixes and len(used) > 1):
        return selection(used, vector.size, law.deviations[used]).T.tocsr()
    try:
        return multiply(summation(used, vector.size), law.covariance_factor(used))
    except UnknownCovariance as why:
        raise NoClosedForm(f"it mixes components of {vector!r}, and {why}") from None

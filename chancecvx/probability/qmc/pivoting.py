"""The order in which separation of variables takes the rows."""

import numpy as np
from scipy.special import ndtr

from chancecvx.probability.arrays import Floats, Indices, Mask
from chancecvx.probability.quadrature import univariate

_SAME = 1e-8
"""The factor's rounding can reach the square root of the machine's."""


def triangulate(factor: Floats, limits: Floats) -> tuple[Floats, list[Indices]]:
    """A pivoted Cholesky factor, tightest row first, and the rows that end in each column.

    Each column's pivot is the first of its rows.
    """
    lower, steps = _cholesky(factor, limits, np.zeros(len(limits), dtype=bool))
    if limits.min() >= 0 or all(_opposite(lower, rows)[1:].all() for rows in steps):
        return lower, steps
    # Only the pivots steer the samples, and a singular law has too few to go round.
    return _cholesky(factor, limits, _binding_at_mode(factor, limits))


def pivot_box(lower: Floats, steps: list[Indices], limits: Floats) -> tuple[Floats, ...]:
    """The pivots and their opposites as ``bottom <= unit @ x <= top``, which holds the region."""
    pivots = np.array([rows[0] for rows in steps])
    bottom = -np.array([limits[rows[_opposite(lower, rows)]].min(initial=np.inf) for rows in steps])
    diagonal = lower[pivots].diagonal()
    return lower[pivots] / diagonal[:, None], bottom / diagonal, limits[pivots] / diagonal


def _opposite(lower: Floats, rows: Indices) -> Mask:
    """Which rows are the negative of the first."""
    return np.abs(lower[rows] + lower[rows[0]]).max(axis=1) < _SAME


def _binding_at_mode(factor: Floats, limits: Floats) -> Mask:
    """The rows that bind at the region's nearest point, by least-distance programming."""
    from scipy.optimize import nnls  # slow to import

    system = np.c_[factor, limits / -limits.min()].T
    try:
        return nnls(system, np.r_[np.zeros(factor.shape[1]), -1])[0] > 0
    except RuntimeError:  # out of iterations; any order is valid
        return np.zeros(len(limits), dtype=bool)


def _cholesky(factor: Floats, limits: Floats, first: Mask) -> tuple[Floats, list[Indices]]:
    size, rank = factor.shape
    lower, steps = np.zeros((size, rank)), list[Indices]()
    variance, room, waiting = np.ones(size), limits.copy(), np.ones(size, dtype=bool)
    while waiting.any():
        k = len(steps)
        eligible = waiting & first if (waiting & first).any() else waiting
        tightness = np.where(eligible, room / np.sqrt(np.maximum(variance, 1e-300)), np.inf)
        pivot = tightness.argmin()
        column = factor @ factor[pivot] - lower[:, :k] @ lower[pivot, :k]
        lower[waiting, k] = column[waiting] / np.sqrt(variance[pivot])
        variance -= lower[:, k] ** 2
        ended = waiting & ((variance < 1e-10) | (k == rank - 1))
        ended[pivot] = waiting[pivot] = False
        steps.append(np.r_[pivot, np.flatnonzero(ended & (lower[:, k] != 0))])
        waiting &= ~ended
        limit = np.clip(tightness[pivot], -30, 30)
        room += lower[:, k] * univariate.density(limit) / ndtr(limit)
    return lower[:, : len(steps)], steps

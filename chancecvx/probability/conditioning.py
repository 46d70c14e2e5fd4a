"""Genz's separation of variables, with its gradient: the estimator for small probabilities."""

import numpy as np
from scipy.special import ndtr, ndtri

from chancecvx.probability import univariate
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.points import REPLICATES, Bits, student_scales, uniforms
from chancecvx.probability.sample import Sample
from chancecvx.probability.univariate import NORMAL

_FAR = 38.0


class ConditioningRun:
    """Draws each variable within the limits that the earlier ones leave it."""

    def __init__(self, factor: Floats, limits: Floats, df: float) -> None:
        self._lower, self._steps = _triangulate(factor, limits)
        self._limits, self._df, self._count = limits, df, 0
        self._holds = np.zeros(REPLICATES)
        self._gradient = np.zeros((REPLICATES, len(limits)))

    @property
    def work(self) -> int:
        """The cost of one sample, in the split estimator's unit."""
        return len(self._limits) * (2000 + 10 * len(self._steps))

    def add(self, bits: Bits, shifts: Bits) -> None:
        together = int(np.clip(2**20 // (len(bits) * len(self._limits)), 1, REPLICATES))
        for start in range(0, REPLICATES, together):
            chosen = slice(start, start + together)
            draws = uniforms(bits, shifts[chosen, None]).reshape(-1, bits.shape[1]).T
            scale: Floats = np.ones(draws.shape[1])
            if self._df != NORMAL:
                scale, draws = student_scales(draws[0], self._df)[0], draws[1:]
            weight, slopes = self._trace(draws, scale)
            self._holds[chosen] += weight.reshape(-1, len(bits)).sum(axis=1)
            self._gradient[chosen] += (slopes * scale).reshape(len(slopes), -1, len(bits)).sum(2).T
        self._count += len(bits)

    def _trace(self, draws: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Each sample's weight, and by a backward pass its derivative in the scaled limits."""
        values, weight, tape = np.zeros((len(self._steps), len(scale))), np.ones(len(scale)), []
        for k, rows in enumerate(self._steps):
            pivots = self._lower[rows, k, None]
            room = (self._limits[rows, None] * scale - self._lower[rows, :k] @ values[:k]) / pivots
            tops, bottoms = np.where(pivots > 0, room, _FAR), np.where(pivots < 0, room, -_FAR)
            top, bottom = tops.min(axis=0), bottoms.max(axis=0)
            # Mirror intervals in the upper tail, where a difference of CDFs would cancel.
            side = np.where(bottom > 0, -1.0, 1.0)
            low, high = ndtr(side * bottom), ndtr(side * top)
            mass = np.maximum(side * (high - low), 1e-300)
            values[k] = side * ndtri((low + draws[k] * (high - low)).clip(1e-300, 1 - 1e-16))
            weight *= mass
            tape.append((top, bottom, tops.argmin(axis=0), bottoms.argmax(axis=0), mass))

        slopes, samples = np.zeros((len(self._limits), len(scale))), np.arange(len(scale))
        alive = weight > 1e-290
        for k, rows in reversed(list(enumerate(self._steps))):
            top, bottom, top_row, bottom_row, mass = tape[k]
            through_later = -(self._lower[:, k] @ slopes) / univariate.density(values[k])
            for limit, row, pull in (
                (top, rows[top_row], weight / mass + draws[k] * through_later),
                (bottom, rows[bottom_row], (1 - draws[k]) * through_later - weight / mass),
            ):
                change = univariate.density(limit) * pull / self._lower[row, k]
                slopes[row, samples] += np.where(alive, change, 0)
        return np.where(alive, weight, 0), slopes

    def sample(self) -> Sample:
        holds, count = self._holds / self._count, self._count * REPLICATES
        rows = np.arange(len(self._limits))
        # With rows to spare the region may have been missed altogether.
        unseen = 7 / count if len(self._steps) < len(rows) and not holds.any() else 0.0
        bias = 7 / count * holds.mean() + unseen
        return Sample(count, rows, 1 - holds, holds, bias, self._gradient / self._count)


def _triangulate(factor: Floats, limits: Floats) -> tuple[Floats, list[Indices]]:
    """A pivoted Cholesky factor, tightest row first, and the rows that end in each column."""
    size, rank = factor.shape
    lower, steps = np.zeros((size, rank)), list[Indices]()
    variance, room, waiting = np.ones(size), limits.copy(), np.ones(size, dtype=bool)
    while waiting.any():
        k = len(steps)
        tightness = np.where(waiting, room / np.sqrt(np.maximum(variance, 1e-300)), np.inf)
        pivot = tightness.argmin()
        column = factor @ factor[pivot] - lower[:, :k] @ lower[pivot, :k]
        lower[waiting, k] = column[waiting] / np.sqrt(variance[pivot])
        variance -= lower[:, k] ** 2
        ended = waiting & ((variance < 1e-10) | (k == rank - 1))
        steps.append(np.flatnonzero(ended & (lower[:, k] != 0)))
        waiting &= ~ended
        limit = np.clip(tightness[pivot], -30, 30)
        room += lower[:, k] * univariate.density(limit) / ndtr(limit)
    return lower[:, : len(steps)], steps

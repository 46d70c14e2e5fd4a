"""Tilted separation of variables, with its gradient: the estimator for small probabilities."""

import numpy as np
from scipy.special import logsumexp

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.qmc import truncated
from chancecvx.probability.qmc.pivoting import pivot_box, triangulate
from chancecvx.probability.qmc.points import REPLICATES, Bits, student_scales, uniforms
from chancecvx.probability.qmc.sample import Sample
from chancecvx.probability.qmc.tilting import Tilt, minimax_tilt, tilted_scales
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.univariate import NORMAL

_UNSEEN = 7
"""A set that no point fell in holds fewer than this many points' worth, at 99.9% confidence."""
_ENOUGH_EFFECTIVE = 200
"""With fewer effective samples, the replicates are too skewed for their spread to be trusted."""
_AS_GOOD_AS_NORMAL = 1e12
"""From this ``df`` on, the weights' rounding exceeds the difference from the normal."""
_FAR = 1e8
"""Limits are held within this, so that their squares keep some digits."""


class ConditioningRun:
    """Draws each variable within the limits that the earlier ones leave it (Genz's method)."""

    def __init__(self, factor: Floats, limits: Floats, df: float, tilt_below: float) -> None:
        """Tilts if that shows the probability to be at most ``tilt_below``."""
        self._lower, self._steps = triangulate(factor, limits)
        self._limits, self._count = limits, 0
        self._df = df if df < _AS_GOOD_AS_NORMAL else NORMAL
        unit, bottom, top = pivot_box(self._lower, self._steps, limits)
        tilt = minimax_tilt(unit, bottom, top, self._df)
        if tilt is not None and tilt.log_ceiling > np.log(tilt_below):
            tilt = None
        self._tilted = tilt is not None
        self._tilt = tilt or Tilt(np.zeros(len(unit)), 1.0, 0.0)
        self._rounding = _rounding(self._tilt, bottom, top, self._df)
        self._holds = np.zeros(REPLICATES)
        self._gradient = np.zeros((REPLICATES, len(limits)))
        self._log_heaviest = self._log_squares = -np.inf

    @property
    def work(self) -> int:
        """The cost of one sample, in the split estimator's unit."""
        rows, steps = len(self._limits), len(self._steps)
        return 4000 * steps + rows * (250 + 8 * steps) + (0 if self._df == NORMAL else 16_000)

    def add(self, bits: Bits, shifts: Bits) -> None:
        together = int(np.clip(2**20 // (len(bits) * len(self._limits)), 1, REPLICATES))
        for start in range(0, REPLICATES, together):
            chosen = slice(start, start + together)
            draws = uniforms(bits, shifts[chosen, None]).reshape(-1, bits.shape[1]).T
            scale, log_weight = self._scales(draws[0])
            log_mass, log_slopes = self._trace(draws[int(self._df != NORMAL) :], scale)
            log_weight += log_mass
            weight = np.exp(log_weight)
            slopes = np.where(weight > 0, log_slopes, 0) * (weight * scale)
            self._holds[chosen] += weight.reshape(-1, len(bits)).sum(axis=1)
            self._gradient[chosen] += slopes.reshape(len(slopes), -1, len(bits)).sum(2).T
            self._log_heaviest = max(self._log_heaviest, log_weight.max())
            self._log_squares = np.logaddexp(self._log_squares, logsumexp(2 * log_weight))
        self._count += len(bits)

    def _scales(self, uniform: Floats) -> tuple[Floats, Floats]:
        """What multiplies each sample's limits, and its log weight."""
        if self._df == NORMAL:
            return np.ones(len(uniform)), np.zeros(len(uniform))
        if self._tilted:
            return tilted_scales(uniform, self._df, self._tilt.scale)
        return student_scales(uniform, self._df)[0], np.zeros(len(uniform))

    def _trace(self, draws: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Each sample's log weight, and by a backward pass its derivative in the scaled limits."""
        values, log_weight, tape = np.zeros((len(self._steps), len(scale))), 0 * scale, []
        for k, (rows, mean) in enumerate(zip(self._steps, self._tilt.means, strict=True)):
            pivots = self._lower[rows, k]
            room = self._limits[rows, None] * scale - self._lower[rows, :k] @ values[:k]
            room = (room / pivots[:, None] - mean).clip(-_FAR, _FAR)
            top, top_row = _tightest(room[pivots > 0], rows[pivots > 0])
            depth, bottom_row = _tightest(-room[pivots < 0], rows[pivots < 0])
            drawn, log_mass = truncated.draw(-depth, top, draws[k])
            values[k] = mean + drawn
            log_weight += log_mass - mean * (drawn + mean / 2)
            tape.append((drawn, log_mass, top, top_row, depth, bottom_row))

        slopes, samples = np.zeros((len(self._limits), len(scale))), np.arange(len(scale))
        # Samples of no weight may overflow here. The caller drops them.
        with np.errstate(over="ignore", invalid="ignore"):
            for k in reversed(range(len(self._steps))):
                drawn, log_mass, top, top_row, depth, bottom_row = tape[k]
                through_later = -self._tilt.means[k] - self._lower[:, k] @ slopes
                for limit, row, sign, share in (
                    (top, top_row, 1, draws[k]),
                    (depth, bottom_row, -1, 1 - draws[k]),
                ):
                    if row is not None:
                        change = sign * np.exp(univariate.log_density(limit) - log_mass)
                        change += share * through_later * np.exp((drawn**2 - limit**2) / 2)
                        slopes[row, samples] = change / self._lower[row, k]
        return log_weight, slopes

    def sample(self) -> Sample:
        holds, count = self._holds / self._count, self._count * REPLICATES
        # Unseen samples are taken to weigh as much as the heaviest seen or, where a few samples
        # carry the whole sum, as much as any can.
        total = float(self._holds.sum())
        even = total > 0 and 2 * np.log(total) - self._log_squares >= np.log(_ENOUGH_EFFECTIVE)
        heaviest = np.exp(self._log_heaviest if even else self._tilt.log_ceiling)
        floor = self._rounding * float(holds.mean())
        bias = float(_UNSEEN * heaviest / count) + floor
        rows = np.arange(len(self._limits))
        return Sample(
            count, rows, 1 - holds, holds, bias, self._gradient / self._count, floor=floor
        )


def _tightest(room: Floats, rows: Indices) -> tuple[Floats, Indices | None]:
    """Each sample's least room, and the row that sets it."""
    if not len(rows):
        return np.full(room.shape[1], np.inf), None
    if len(rows) == 1:
        return room[0], rows
    return room.min(axis=0), rows[room.argmin(axis=0)]


def _rounding(tilt: Tilt, bottom: Floats, top: Floats, df: float) -> float:
    """The relative error from terms that cancel: narrow intervals, a large tilt, a large df."""
    width = np.where(top > bottom, top - bottom, np.inf)
    narrowness = (1 / tilt.scale + np.abs(top) + np.abs(tilt.means) / tilt.scale) / width
    sizes = narrowness.sum() + tilt.means @ tilt.means + (0 if df == NORMAL else df)
    return float(4 * np.finfo(float).eps * sizes)

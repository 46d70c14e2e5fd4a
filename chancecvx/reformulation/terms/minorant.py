"""Lines below each row's share of a sampled risk, which together bound the optimum.

Keep the split of the sample space that was made at one point. Then at every point the risk is at
least ``sum of h_i(z_i)``, with ``h_i(t) = E[Q(max(t, tau_i))]``, and at that point they are equal.
Lines below each ``h_i`` make this a linear program that needs no accurate gradient.
"""

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.qmc.sample import Profile, Sample
from chancecvx.probability.quadrature import univariate
from chancecvx.reformulation.cuts import Cuts, Minorant

_SUBDIVISIONS, _BEYOND = 8, np.array([0.5, 1.0, 2.0, 3.0])
"""The sample's grid of scores is refined, and extended to where a row's share has vanished."""
_TOUCHING = np.array([-1.0, -0.5, -0.25, -0.12, -0.05, -0.02, 0, 0.02, 0.05, 0.12, 0.25, 0.5, 1.0])
"""Scores from the point at which the lines touch: closest where the optimum will be."""


def minorant_of(sample: Sample, rows: Indices, marginals: RowMarginals, lowest: Floats) -> Minorant:
    """From a sample of these rows. The other two arguments are for all the constraint's rows."""
    assert sample.profile is not None
    slopes, intercepts = _lines_below(sample.profile, marginals.take(rows), lowest[rows])
    # Neighbouring lines are often the same edge of the hull.
    line, row = np.nonzero(np.diff(slopes, axis=0, prepend=-np.inf) != 0)
    lines = Cuts.lines(row, intercepts[line, row], slopes[line, row], rows[row], len(lowest))
    return Minorant(0, -sample.error, lines, len(rows), sample.minus_log)


def _lines_below(
    profile: Profile, marginals: RowMarginals, lowest: Floats
) -> tuple[Floats, Floats]:
    """Slopes and intercepts (lines, rows), valid for all limits from ``lowest`` up."""
    scores, shares = _refine(profile)
    offsets = scores[:, 0] - profile.scores[len(profile.scores) // 2, 0]
    limits = marginals.from_score(scores)
    shares = (shares - _sag(limits, shares)).clip(0)
    shares[-1] = 0

    # A share only falls as its limit rises, so the first point past the lowest stands for it.
    rows = np.arange(len(lowest))
    at_lowest = shares[(limits > lowest).argmax(axis=0), rows] * (limits > lowest).any(axis=0)
    shares = np.vstack([at_lowest, np.where(limits > lowest, shares, at_lowest)])
    limits = np.vstack([lowest, np.maximum(limits, lowest)])

    cuts = 1 + np.searchsorted(offsets, _TOUCHING)
    slopes = np.array([_hull_slope(limits, shares, cut) for cut in cuts])
    intercepts = np.array([(shares - slope * limits).min(axis=0) for slope in slopes])
    return slopes, intercepts


def _refine(profile: Profile) -> tuple[Floats, Floats]:
    """The shares on a finer grid. Normal ones are concave in the tail, so chords are low."""
    scores = np.vstack([profile.scores, profile.scores[-1] + _BEYOND[:, None]])
    tails = univariate.tail(scores)
    last = len(profile.scores) - 1
    shares = np.vstack([profile.shares, profile.shares[last] * tails[last + 1 :] / tails[last]])
    shares = shares - _sag(tails, shares)

    part = np.linspace(0, 1, _SUBDIVISIONS, endpoint=False)[:, None]
    fine = scores[:-1, None] + part * np.diff(scores, axis=0)[:, None]
    width = np.minimum(np.diff(tails, axis=0), -1e-300)[:, None]
    along = (univariate.tail(fine) - tails[:-1, None]) / width
    values = shares[:-1, None] + along * np.diff(shares, axis=0)[:, None]
    return fine.reshape(-1, scores.shape[1]), values.reshape(-1, scores.shape[1])


def _sag(x: Floats, y: Floats) -> Floats:
    """How far a smooth curve through these points may dip below their chords, twice over."""
    widths = np.diff(x, axis=0)
    slopes = np.divide(np.diff(y, axis=0), widths, out=np.zeros(widths.shape), where=widths != 0)
    span = widths[1:] + widths[:-1]
    bend = np.divide(2 * np.diff(slopes, axis=0), span, out=np.zeros(span.shape), where=span != 0)
    sag = bend.clip(0) * np.maximum(widths[1:] ** 2, widths[:-1] ** 2) / 4
    return np.vstack([sag[:1], sag, sag[-1:]])


def _hull_slope(x: Floats, y: Floats, cut: int) -> Floats:
    """The slope of the lower convex hull between points ``cut - 1`` and ``cut``, nearly."""
    rows, left = np.arange(x.shape[1]), np.full(x.shape[1], cut - 1)
    for _ in range(3):
        ahead = (y[cut:] - y[left, rows]) / (x[cut:] - x[left, rows] + 1e-12)
        right = cut + ahead.argmin(axis=0)
        behind = (y[right, rows] - y[:cut]) / (x[right, rows] - x[:cut] + 1e-12)
        left = behind.argmax(axis=0)
    return np.minimum(behind.max(axis=0), 0)

"""The convex envelope of one row's term on an interval, from a fine scan."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.reformulation.cuts import Cuts
from chancecvx.reformulation.ratios import RatioLimits
from chancecvx.reformulation.risk_constraint import RiskConstraint

_GRID = 2000
"""Points even in score, and as many even in the limit: fine enough to find a histogram's kinks."""
_FIRST_EDGES = 12
"""One each time the term halves."""


@dataclass(frozen=True, eq=False)
class TailEnvelope:
    """The corners of the term's lower hull, and the edges between them that are in use."""

    constraint: RiskConstraint
    row: int
    limits: Floats
    values: Floats
    edges: frozenset[int]

    @classmethod
    def of(cls, constraint: RiskConstraint, row: int, low: float, high: float) -> Self:
        from scipy.optimize import isotonic_regression

        law = constraint.marginals.take(np.array([row]))
        ends = law.score(np.array([[low], [high]]))
        by_score = law.from_score(np.linspace(ends[0], ends[1], _GRID)).ravel()
        grid = np.r_[by_score, np.linspace(low, high, _GRID)]
        # The last point keeps an interval from being a single one.
        limits = np.unique(np.r_[grid.clip(low, high), high + 1e-9 * (1 + abs(high))])
        values, widths = _term(constraint, row, limits), np.diff(limits)
        # The hull's slopes are the isotonic regression of the chords' slopes.
        corners = isotonic_regression(np.diff(values) / widths, weights=widths).blocks
        first = np.searchsorted(-values[corners], -values[0] * 0.5 ** np.arange(_FIRST_EDGES))
        edges = frozenset(first.clip(0, len(corners) - 2).tolist())
        return cls(constraint, row, limits[corners], values[corners], edges)

    def cuts(self) -> Cuts:
        slopes, intercepts = self._lines()
        rows = np.full(len(slopes), self.row)
        return Cuts.lines(rows, intercepts, slopes, rows, self.constraint.size)

    def _lines(self) -> tuple[Floats, Floats]:
        """The slopes and intercepts of the edges in use."""
        k = np.array(sorted(self.edges))
        slopes = (self.values[k + 1] - self.values[k]) / (self.limits[k + 1] - self.limits[k])
        return slopes, self.values[k] - slopes * self.limits[k]

    def errors(self, limit: float) -> tuple[float, float]:
        """How far the hull is below the term, and the edges in use below the hull."""
        slopes, intercepts = self._lines()
        limit = min(limit, self.limits[-1])
        hull = float(np.interp(limit, self.limits, self.values))
        term = _term(self.constraint, self.row, np.array([limit]))[0]
        return term - hull, hull - max((intercepts + slopes * limit).max(), 0)

    def touching(self, limit: float) -> Self:
        edge = np.clip(np.searchsorted(self.limits, limit) - 1, 0, len(self.limits) - 2)
        return replace(self, edges=self.edges | {int(edge)})

    def halves(self, limit: float) -> list[Self]:
        low, high = self.limits[[0, -1]]
        middle = float(np.clip(limit, low, high))
        halves = (low, middle), (middle, high)
        return [self.of(self.constraint, self.row, *ends) for ends in halves]


def _term(constraint: RiskConstraint, row: int, limits: Floats) -> Floats:
    tails = constraint.marginals.take(np.array([row])).tail(limits[:, None])[:, 0]
    return constraint.scale.of_risk(tails)


def whole_envelopes(constraint: RiskConstraint) -> list[TailEnvelope] | None:
    """Each row's, over all its limits; None unless the value is a sum of single rows' terms."""
    if constraint.is_linear:
        return []
    if isinstance(constraint.limits, RatioLimits):
        return None  # an envelope in a limit says nothing of a margin over a scale
    if not (constraint.is_sum and constraint.is_separable and constraint.limits.monotone):
        return None
    ends = zip(constraint.quantile_bounds, constraint.ceiling, strict=True)
    return [TailEnvelope.of(constraint, row, *both) for row, both in enumerate(ends)]

"""A convex risk constraint of one- and two-row terms as linear constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.dcp.opaque import Opaque
from chancecvx.dcp.pair_planes import pair_planes
from chancecvx.dcp.polylines import MINUS_LOG_CDF, TAIL, Curve, largest_plane, polyline
from chancecvx.errors import NotApplicable
from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.probability.arrays import Floats, Indices, groups_of
from chancecvx.probability.laws.row_marginals import RowMarginals
from chancecvx.probability.quadrature import univariate
from chancecvx.reformulation.ratios import RatioLimits
from chancecvx.reformulation.risk_constraint import RiskConstraint
from chancecvx.reformulation.terms.adaptive import RiskiestPairs
from chancecvx.reformulation.terms.orthant import Orthants

_MOST_PAIRS = 2_000
_BACKOFF = 3e-7


@dataclass(frozen=True)
class Accuracy:
    tol: float
    safe: bool
    """Err towards more risk than there is, rather than less."""
    widest: float
    """The largest risk, and below the smallest, that the constraints must serve for."""
    smallest: float

    def backed_off(self, risk: Floats) -> Floats:
        """Less a solver's rounding, where the answer must be safe."""
        return risk * (1 - _BACKOFF * self.safe)


def as_constraints(
    own: RiskConstraint, accuracy: Accuracy, level: Callable[..., Any]
) -> list[cp.Constraint]:
    """``level`` makes a function of the allowed risk into something that CVXPY takes."""
    decision = own.level.decision if isinstance(own.level, DecidedRisk) else None
    if decision is not None and own.scale.is_logarithmic:
        raise NotApplicable("the logarithm of a level that is a decision breaks the DCP rules")

    def quantiles(risk: Floats) -> Floats:
        return own.marginals.quantile(accuracy.backed_off(risk) * own.share)

    if isinstance(limits := own.limits, RatioLimits):
        if not own.is_linear:
            raise NotApplicable("its rows have random coefficients, and share one risk")

        def of_quantiles(function: Callable[[Floats], Floats]) -> Any:
            return level(lambda risk: function(quantiles(risk)), nonneg=True)

        return [limits.expression >= limits.needed(of_quantiles, limits.rows.live_scales)]
    z = Opaque(limits.expression)
    if limits.merged is not None:
        z = cp.hstack([cp.min(z[rows]) for rows in groups_of(limits.merged)])
    constraints = [z >= level(quantiles)]
    if own.is_linear:
        return constraints

    terms = [_require_small(term, own) for term in own.terms]
    if isinstance(terms[0], RiskiestPairs):
        pairs = np.stack(np.triu_indices(own.size, 1), axis=1)
        terms[0].use(pairs)
        low = float(univariate.quantile(accuracy.widest))
        high = max(float(univariate.quantile(accuracy.smallest)), low + 0.01)
        scores = _pair_scores(terms[0], z, accuracy, low, high, count=1)
        return [*constraints, scores >= level(univariate.quantile)]

    count = sum(len(term.rows) for term in terms) if own.is_sum else 1
    unit = float(own.level.largest.min()) / count
    values = [part for term in terms for part in _values(term, own, z, accuracy, count, unit)]
    right_side = level(own.scale.right_side) if decision is None else decision
    if own.is_sum:
        return [*constraints, sum(cp.sum(value) for _, value in values) / unit <= right_side / unit]
    return constraints + [
        value / unit <= (right_side[rows] if right_side.size > 1 else right_side) / unit
        for rows, value in values
    ]


def _require_small(term: Any, own: RiskConstraint) -> Orthants:
    if not isinstance(term, Orthants) or term.rows.shape[1] > 2:
        raise NotApplicable("it has terms of three or more rows")
    pairs = len(term.rows) if own.is_sum else own.size * (own.size - 1) // 2
    if term.rows.shape[1] == 2 and pairs > _MOST_PAIRS:
        raise NotApplicable(f"it takes up to {_MOST_PAIRS:,} pairs, and there are {pairs:,}")
    if term.rows.shape[1] == 2 and not own.marginals.are_normal:
        raise NotApplicable("its pairs have planes only where the rows are normal")
    return term


def _values(
    term: Orthants,
    own: RiskConstraint,
    z: cp.Expression,
    accuracy: Accuracy,
    count: int,
    unit: float,
) -> list[tuple[Indices, cp.Expression]]:
    """The term's functions as convex expressions, each batch with its first rows."""
    share = float(np.max(own.share))
    scores = np.linspace(
        univariate.quantile(accuracy.widest * share), _top(accuracy, count / share), 8000
    )
    if term.rows.shape[1] == 2:
        curve = MINUS_LOG_CDF if own.scale.is_logarithmic else TAIL
        lines = polyline(curve, scores, accuracy.tol / 4, above=accuracy.safe)
        pair_scores = _pair_scores(term, z, accuracy, scores[0], scores[-1], count)
        return [(term.rows[:, 0], lines.of(pair_scores, unit))]

    batches = []
    for law, places in own.marginals.take(term.rows[:, 0]):
        one, rows = RowMarginals.alike(1, law), term.rows[places, 0]
        grid = np.unique(one.from_score(scores[:, None]))
        lines = polyline(
            _curve(one, own.scale.is_logarithmic), grid, accuracy.tol * 0.75, above=accuracy.safe
        )
        batches.append((rows, term.weight * lines.of(z[rows], unit)))
    return batches


def _curve(law: RowMarginals, logarithmic: bool) -> Curve:
    def tail(z: Floats) -> Floats:
        return law.tail(z[:, None])[:, 0]

    def density(z: Floats) -> Floats:
        return law.density(z[:, None])[:, 0]

    if logarithmic:
        return Curve(lambda z: -np.log1p(-tail(z)), lambda z: -density(z) / (1 - tail(z)))
    return Curve(tail, lambda z: -density(z))


def _pair_scores(
    term: Orthants, z: cp.Expression, accuracy: Accuracy, low: float, high: float, count: int
) -> cp.Expression:
    """``Phi^-1(F_ij)`` for each pair, concave, in no particular order."""
    top = _top(accuracy, count)
    # A tail changes by about z + 1 times the change in its score.
    tolerance = (
        accuracy.tol / 2 / (max(float(univariate.quantile(accuracy.smallest / count)), 0) + 1)
    )
    held = cp.minimum(z, top if accuracy.safe else top + 3)
    correlations, which = np.unique(term.correlation[:, 0, 1].round(13), return_inverse=True)
    scores = []
    for k, rho in enumerate(correlations):
        planes = pair_planes(
            float(rho), float(low), float(high), top + 3 * (not accuracy.safe), float(tolerance)
        )
        pairs = term.rows[which == k]
        both = [held[pairs[:, 0]], held[pairs[:, 1]]]
        offsets = planes.intercepts - accuracy.safe * planes.error
        scores.append(-largest_plane(both, -planes.slopes, -offsets))
    return cp.hstack(scores)


def _top(accuracy: Accuracy, count: float) -> float:
    """The score past which all the terms together are a small part of the tolerance."""
    return float(univariate.quantile(accuracy.tol * accuracy.smallest / (8 * count)))

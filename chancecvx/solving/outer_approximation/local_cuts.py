"""A convex stand-in for a risk constraint with random coefficients that is not convex itself.

Near a point with the scales ``s0``, each row's risk ``Q(u / s)`` is taken as ``s Q(u / s) / s0``.
That is convex, right wherever the scale is unchanged, and zero for a row whose noise has gone.
"""

from dataclasses import dataclass, field

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.reformulation import Evaluation
from chancecvx.solving import tolerances as tol
from chancecvx.solving.master.cut_pool import CutPool
from chancecvx.solving.master.links import Link, RatioLink, Terms

_SHARES = np.geomspace(1, 1e-4, 17)
"""Of the risk, at which each row has a tangent: near enough to one another to lose about 4%."""
_LEAST_WEIGHT = 0.2
"""Of the rows' average weight, since a row that others hide here may not stay hidden."""
_NARROWEST = 0.3
"""Of its unit: the least scale assumed of a row that takes no risk here, and so says nothing."""


@dataclass(frozen=True, eq=False)
class LocalPool(CutPool):
    """It bounds nothing, and only its latest point shapes it."""

    points: list[tuple[Evaluation, Floats]] = field(default_factory=list)
    """With each row's scale."""

    def add(self, at: Evaluation, spreads: Floats, *brackets: float) -> None:
        self.points.append((at, spreads))

    def impose(
        self, builder: ProgramBuilder, at: Evaluation, link: Link, violation: Indices | None
    ) -> Indices:
        assert isinstance(link, RatioLink)
        own, (near, spreads), each = link.own, self.points[-1], np.arange(link.own.size)
        link.at_least(builder, own.bounds_leaving(self.held_back))
        limits = np.maximum(near.limits, own.quantile_bounds)
        whole, tails = float(own.level.largest.max()), own.marginals.tail(limits)
        is_idle = (tails < _SHARES[-1] * whole) | (spreads < tol.TIP)
        spreads = np.where(is_idle, np.maximum(spreads, _NARROWEST), spreads)

        # Twins count once, and so share a column, which is their risk as a part of the whole.
        leaders, group = np.unique(near.leaders, return_inverse=True)
        risks = builder.add_columns(len(leaders))
        builder.at_least(risks, np.zeros(len(risks)))
        knots = [own.marginals.quantile(share * own.row_risks) for share in _SHARES]
        for z in [*knots, np.minimum(limits, knots[-1])]:
            slopes = own.marginals.density(z) / (whole * spreads)
            heights = own.marginals.tail(z) / (whole * spreads) + slopes * z
            terms = [(each, link.limits, -slopes), (each, risks[group], -1.0)]
            link.add_rows(builder, terms, slopes * link.limits_at(builder.centre), -heights)

        value = near.owners[leaders] if len(near.values) > 1 else np.zeros(len(leaders), int)
        weights = _weights(near, leaders, value) * whole
        allowed = own.scale.right_side(at.risk)[near.risk_of_value]
        total: Terms = [(value, risks, weights / whole)]
        if link.risks.size:
            slopes = own.level.unit * own.scale.right_slope(at.risk)[near.risk_of_value]
            total.append((np.arange(len(allowed)), link.risks[near.risk_of_value], -slopes / whole))
        return builder.add_rows(total, (allowed - tol.MARGIN * near.error) / whole - self.held_back)


def _weights(at: Evaluation, leaders: Indices, value: Indices) -> Floats:
    """Of these rows' own risks, so that they add up to the values, and have about their slopes."""
    marginals = at.constraint.marginals
    tails, densities = marginals.tail(at.limits)[leaders], marginals.density(at.limits)[leaders]
    slopes = np.bincount(at.leaders, abs(at.gradients).sum(axis=0))[leaders]
    is_telling = tails > _SHARES[-1] * at.units.min()
    if not is_telling.any() or len(at.values) > 1:
        return np.ones(len(leaders))
    weights = np.divide(slopes, densities, out=np.zeros(len(tails)), where=is_telling)
    average = max(weights @ tails / tails.sum(), np.finfo(float).eps)
    weights = np.where(is_telling, np.maximum(weights / average, _LEAST_WEIGHT), 1)
    return weights * at.values[0] / (weights @ tails)

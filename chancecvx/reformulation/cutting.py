"""Collecting the terms' cuts at an evaluation of a convex risk constraint."""

from dataclasses import replace

import numpy as np

from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation.cuts import Cuts, Minorant
from chancecvx.reformulation.evaluation import Evaluation
from chancecvx.reformulation.risk_constraint import RiskConstraint

_MOST_BRACKETED_VALUES = 100
"""Past this, the rows that brackets add cost more than the rounds that they save."""


def tangents(at: Evaluation) -> Cuts:
    pairs = zip(at.constraint.terms, at.models, strict=True)
    heights = [term.cut_heights(model, at.right_sides[0]) for term, model in pairs]
    return at.constraint.scale.cuts(at, np.concatenate(heights))


def is_priceable(constraint: RiskConstraint) -> bool:
    """Whether it has one value, and a fixed level."""
    return constraint.is_sum and not isinstance(constraint.level, DecidedRisk)


def least_lagrangian(at: Evaluation, price: float, slopes: Floats) -> float:
    """A bound on ``price * (value - right side) + slopes @ (z - limits)`` over all the limits.

    It is -inf unless the constraint ``is_priceable``.
    """
    own, lowest = at.constraint, at.constraint.quantile_bounds
    if not is_priceable(own):
        return -np.inf
    least, slopes = 0.0, slopes.copy()
    if price > 0 and not own.is_linear:
        cuts = tangents(at)
        is_plane = ~np.isin(cuts.target, list(at.shares))
        gradient = cuts.gradient[is_plane].sum(axis=0)
        least = price * (cuts.intercept[is_plane].sum() + gradient @ at.limits - at.right_sides[0])
        for shares in at.shares.values():
            rows, each = shares.rows, slopes[shares.rows] / price
            parts = shares.least(each, lowest[rows]) - each * at.limits[rows]
            least, slopes[rows] = least + price * (shares.rest + parts.sum()), 0
        slopes += price * gradient
    return float(least + slopes @ (np.where(slopes > 0, lowest, own.ceiling) - at.limits))


def brackets(at: Evaluation, distance: float) -> list[Cuts]:
    """Tangents all round a point. With only its own, a bound's gap is first order in its error."""
    own = at.constraint
    if own.is_sampled or own.has_shares or len(at.values) > _MOST_BRACKETED_VALUES:
        return []
    directions = [np.ones(own.size)]
    if not own.is_separable:
        rows = np.arange(1, own.size + 1) ** 2.0
        directions += [np.sin(rows), np.cos(2 * rows), np.sin(3 * rows)]
    scores, steps = own.marginals.score(at.limits), (distance, -distance)
    return [tangents(at.shifted(scores + step * way)) for way in directions for step in steps]


def minorants(at: Evaluation) -> list[Minorant]:
    """From the sampled terms' latest measurements, and from the others' shares."""
    own, found, target = at.constraint, [], 0
    for term, model in zip(own.terms, at.models, strict=True):
        if minorant := term.take_minorant(own.quantile_bounds):
            found.append(replace(minorant, target=target))
        target += len(model.rows)
    lines = (one.minorant(k, at.limits, own.quantile_bounds) for k, one in at.shares.items())
    return own.scale.minorants(at, found) + [one for one in lines if one.shares]

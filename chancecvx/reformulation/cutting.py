"""Collecting the terms' cuts at an evaluation of a convex risk constraint."""

from dataclasses import replace

import numpy as np

from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation.cuts import Cuts, Minorant
from chancecvx.reformulation.evaluation import Evaluation

_MOST_BRACKETED_VALUES = 100
"""Past this, the rows that brackets add cost more than the rounds that they save."""


def tangents(at: Evaluation) -> Cuts:
    pairs = zip(at.constraint.terms, at.models, strict=True)
    heights = [term.cut_heights(model, at.right_sides[0]) for term, model in pairs]
    return at.constraint.scale.cuts(at, np.concatenate(heights))


def tangent_plane(at: Evaluation) -> tuple[float, Floats] | None:
    """``excess + gradient @ (z - limits) <= 0``, if one plane can stand for the whole value."""
    own = at.constraint
    if isinstance(own.level, DecidedRisk) or not own.is_sum:
        return None
    if own.is_linear:
        return 0.0, np.zeros(own.size)
    cuts = tangents(at)
    gradient = cuts.gradient.sum(axis=0)
    return cuts.intercept.sum() + gradient @ at.limits - at.right_sides[0], gradient


def brackets(at: Evaluation, distance: float) -> list[Cuts]:
    """Tangents all round a point. With only its own, a bound's gap is first order in its error."""
    own = at.constraint
    if own.is_sampled or len(at.values) > _MOST_BRACKETED_VALUES:
        return []
    directions = [np.ones(own.size)]
    if not own.is_separable:
        rows = np.arange(1, own.size + 1) ** 2.0
        directions += [np.sin(rows), np.cos(2 * rows), np.sin(3 * rows)]
    scores, steps = own.marginals.score(at.limits), (distance, -distance)
    return [tangents(at.shifted(scores + step * way)) for way in directions for step in steps]


def minorants(at: Evaluation) -> list[Minorant]:
    """From the sampled terms' latest measurements."""
    own, found, target = at.constraint, [], 0
    for term, model in zip(own.terms, at.models, strict=True):
        if minorant := term.take_minorant(own.quantile_bounds):
            found.append(replace(minorant, target=target))
        target += len(model.rows)
    return own.scale.minorants(at, found)

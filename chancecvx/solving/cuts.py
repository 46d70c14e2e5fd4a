"""Linear inequalities that every solution of a convex budget meets.

Each function of a sum has its own epigraph variable, and separate loads share one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from chancecvx.formulations.budget import Budget
from chancecvx.formulations.terms.base import Split
from chancecvx.probability.arrays import Floats, Indices, Sparse
from chancecvx.probability.quadrature.univariate import NORMAL
from chancecvx.solving.envelope import lines_below
from chancecvx.solving.loads import Loads

_MOST_BRACKETED_LOADS = 100
_REACH = 0.25
"""A sampled gradient's error is charged over this distance; further off, convexity covers it."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """``epigraph[target] >= intercept + gradient @ limits``, for each row of ``gradient``."""

    target: Indices
    intercept: Floats
    gradient: Sparse


@dataclass(frozen=True, eq=False)
class Envelope:
    """``epigraph[target] >= intercept + sum of shares``, with shares that ``lines`` bound below."""

    target: int
    intercept: float
    lines: Cuts
    size: int


def on_probability_scale(budget: Budget) -> bool:
    """``-log p`` is convex in a priced level, so there the cuts are those of ``1 - F`` instead."""
    allowance = budget.allowance
    return budget.logarithmic and allowance.decision is not None and not allowance.minimised


def epigraph_size(loads: Loads) -> int:
    if loads.budget.separate or on_probability_scale(loads.budget):
        return loads.risk.size
    return len(loads.function_values)


def tangents(loads: Loads) -> Cuts:
    budget = loads.budget
    margins = np.concatenate(
        [np.full(len(p.rows), p.error + _REACH * p.gradient_error) for p in loads.patches]
    )
    values, gradient = loads.function_values - margins, loads.function_gradients
    target = loads.risk_of_load if budget.separate else np.arange(len(values))
    # Where F is zero its logarithm has no tangent.
    keep = loads.function_values < 600
    if budget.separate and len(values) > budget.size:
        keep &= loads.values > 0.9 * loads.capacities

    if on_probability_scale(budget):
        load = np.bincount(loads.owners, values)
        values, target = -np.expm1(-load), loads.risk_of_load
        gradient = sp.diags_array(np.exp(-loads.values)) @ loads.gradients
        keep = loads.values + loads.error <= np.log(2)
    elif budget.logarithmic and (df := _df_of_block(loads)) != NORMAL:
        # For Student t it is F^(-1/df) that is convex. This is its tangent, met with the capacity.
        capacity = loads.capacities[0]
        values = capacity - df * np.expm1((capacity - values) / df)

    cuts = Cuts(target, values - gradient @ loads.limits, sp.csr_array(gradient))
    return Cuts(cuts.target[keep], cuts.intercept[keep], cuts.gradient[keep])


def _df_of_block(loads: Loads) -> float:
    """Of a t block of several rows, which in a convex budget is the only term."""
    rows = loads.patches[0].rows
    alone = len(loads.patches) == 1 and loads.budget.size > 1
    several = alone and (rows.shape[1] > 1 or loads.budget.is_sampled)
    return float(loads.budget.marginals.df[rows[0, 0]]) if several else NORMAL


def brackets(loads: Loads, distance: float) -> list[Cuts]:
    """Tangents all round a point. With only its own, a bound's gap is first order in its error."""
    budget = loads.budget
    if budget.is_sampled or len(loads.values) > _MOST_BRACKETED_LOADS:
        return []
    directions = [np.ones(budget.size)]
    if on_probability_scale(budget) or any(patch.rows.shape[1] > 1 for patch in loads.patches):
        rows = np.arange(1, budget.size + 1) ** 2.0
        directions += [np.sin(rows), np.cos(2 * rows), np.sin(3 * rows)]
    scores = budget.marginals.score(loads.limits)
    points = (
        np.maximum(budget.marginals.from_score(scores + step * direction), budget.floor)
        for direction in directions
        for step in (distance, -distance)
    )
    return [tangents(Loads.at(budget, limits, loads.risk)) for limits in points]


def envelopes(loads: Loads) -> list[Envelope]:
    """From the sampled terms' latest measurements."""
    budget, found, target = loads.budget, [], 0
    for term, patch in zip(budget.terms, loads.patches, strict=True):
        split = term.take_split()
        if split is not None and not on_probability_scale(budget):
            # -log(1 - risk) is above its tangent.
            slope = np.exp(split.load)
            found.append(_envelope(budget, split, target, split.load - np.expm1(split.load), slope))
        elif split is not None and len(budget.terms) == 1:
            found.append(_envelope(budget, split, 0, 0, 1))
        target += len(patch.rows)
    return found


def _envelope(budget: Budget, split: Split, target: int, offset: float, slope: float) -> Envelope:
    slopes, intercepts = lines_below(
        split.profile, budget.marginals.take(split.rows), budget.floor[split.rows]
    )
    # Neighbouring lines are often the same edge of the hull.
    line, row = np.nonzero(np.diff(slopes, axis=0, prepend=-np.inf) != 0)
    layout = (slope * slopes[line, row], split.rows[row], np.arange(len(row) + 1))
    gradient = sp.csr_array(layout, shape=(len(row), budget.size))
    lines = Cuts(row, slope * intercepts[line, row], gradient)
    return Envelope(target, offset - slope * split.error, lines, len(split.rows))

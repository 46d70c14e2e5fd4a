"""How nearly a row must hold on an outcome. With atoms, a solver's last digit decides a count."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.outcomes import Draws
from chancecvx.modeling.expressions import Values, evaluate
from chancecvx.modeling.structure import structure_of
from chancecvx.probability.arrays import Floats, Mask

_UNMET = 1e-8
"""Of a row's terms: ten times what an interior-point solver leaves unmet."""
_OF_SPREAD = 1e-5
"""The most that is excused however large the terms, which moves no continuous risk by 1e-4."""
_ROUNDING = 1e-13
"""Of the terms: floating point's own, which is always excused."""
_NUDGE = 1e-6
"""Of each decision: small enough for a row to move in proportion."""
_DUSTY = 0.1
"""Of the decisions' usual size: what stands for those that are zero."""
_SMALL = 0.05
"""Of the outcomes: those with the smallest terms, of which the largest sets the size."""
_VANISHED = 1e-7
"""Of a row's noise at other decisions: what a solver's zeros leave of it."""
_UNMET_WITHOUT_NOISE = 1e-6
"""In the user's units, as for any row that has no randomness."""


class Gauge(NamedTuple):
    """Of each row, at one point."""

    sizes: Floats
    """Of its terms before they cancel, on the outcomes where they are small."""
    allowed: Floats
    """The violation that still counts as none."""
    is_still: Mask
    """It has no noise here."""


def gauge(violations: cp.Expression, values: Values, probes: Draws) -> Gauge:
    rng, variables = np.random.default_rng(0), structure_of(violations).variables
    own = {v.id: evaluate(v, values) for v in variables}

    def at(moved: Values) -> Floats:
        table = DrawFunction(violations, {**values, **moved})(probes)
        return np.where(np.isfinite(table), table, np.nan)

    here = at({})
    nudged = at({k: v * (1 + _NUDGE * rng.uniform(0.5, 1.5, v.shape)) for k, v in own.items()})
    far = at(
        {k: v + max(np.abs(v).max(), 1) * rng.uniform(0.5, 1, v.shape) for k, v in own.items()}
    )
    spread = _spread(here)
    terms = np.abs(nudged - here) / _NUDGE + np.abs(here)
    # One huge outcome must not loosen the count of the rest, and zeros still leave dust.
    sizes = np.fmin(_mean(terms), _small(terms + _DUSTY * np.nan_to_num(np.abs(far - here))))
    outright = _UNMET_WITHOUT_NOISE * np.maximum(sizes * _UNMET / _UNMET_WITHOUT_NOISE, 1)
    is_still = spread <= np.minimum(_VANISHED * _spread(far), _UNMET_WITHOUT_NOISE * (1 + sizes))
    allowed = np.minimum(_UNMET * sizes, _OF_SPREAD * spread + _ROUNDING * sizes)
    return Gauge(sizes, np.where(is_still, outright, allowed), is_still)


def _small(table: Floats) -> Floats:
    """A low quantile of each column's positive numbers, or infinity."""
    ordered = np.sort(np.where(table > 0, table, np.inf), axis=0)
    ranks = (_SMALL * np.sum(table > 0, axis=0)).astype(int)
    return ordered[ranks, np.arange(len(ranks))]


def _spread(table: Floats) -> Floats:
    shifted = table - np.nan_to_num(table[0])  # exactly zero for a row that does not move
    return _mean(np.abs(shifted - _mean(shifted)))


def _mean(table: Floats) -> Floats:
    """Of each column's numbers."""
    return np.nansum(table, axis=0) / np.maximum(np.sum(~np.isnan(table), axis=0), 1)

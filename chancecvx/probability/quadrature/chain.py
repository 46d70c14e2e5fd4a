"""Rows that limit the states of a normal Markov chain, such as running totals: a recursion.

A forward pass carries the chance that all earlier states hold, given the present one, from grid to
grid. A backward pass does the same for the later ones. The two give the value and the gradient.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, Mask, group_argmin
from chancecvx.probability.quadrature import univariate
from chancecvx.waiting.clock import paused

ERROR = 2e-7
"""Of the risk: several times the most that has been seen, over 30,000 steps."""
LOWEST = -8.0
"""A limit below this leaves no probability that the recursion resolves."""
_STEP = 0.85
"""Of an integrand's narrowest width. The trapezoid rule's error is then below rounding."""
_LEFT_OUT = 1e-8
"""Of the risk: all the mass beyond the grids."""
_BEYOND_A_LIMIT = 7.0
"""The least that a grid reaches past the point to which some limit pushes the chain."""
_LEAST_GAP = 1e-10
"""Between two positions. Their grids then have over a million nodes."""
_SAME = 1e-11
"""Between a correlation and the product of those along the chain: the rounding of a factor."""


class Chances(NamedTuple):
    risk: float
    holds: float
    """``1 - risk``, and accurate where that is small."""
    gradient: Floats
    """Of ``holds``, in the rows' limits."""
    ties: Floats
    """(2, rows): the sums of its mixed derivatives with the earlier and the later rows, each times
    their correlation."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Row ``i`` is an upper limit on state ``states[i]``, or else on its negative."""

    positions: Floats
    """Rising. Two states have the correlation ``exp(-distance)``."""
    states: Indices
    is_upper: Mask

    @staticmethod
    def may_hold(correlation: Floats) -> bool:
        """Of a few rows: whether one of each three lies between the other two."""
        for i, j, k in combinations(range(len(correlation)), 3):
            least, first, second = np.sort(np.abs(correlation[[i, j, k], [j, k, i]]))
            if abs(first * second - least) > _SAME:
                return False
        return True

    @classmethod
    def find(cls, correlation: Floats) -> Self | None:
        """In any order of the rows of one block."""
        sizes = np.abs(correlation)
        leaders, place = np.unique((sizes == 1).argmax(axis=1), return_inverse=True)
        order = _path(sizes[np.ix_(leaders, leaders)])
        ordered = correlation[np.ix_(leaders[order], leaders[order])]
        links = ordered.diagonal(1)
        if (
            not links.all()
            or np.abs(np.triu(ordered[:, :-1] * links - ordered[:, 1:])).max() > _SAME
        ):
            return None
        states = np.argsort(order)[place]
        signs = np.cumprod(np.r_[1, np.sign(links)])[states]
        is_upper = signs * correlation[np.arange(len(place)), leaders[place]] > 0
        return cls(np.cumsum(np.r_[0, -np.log(np.abs(links))]), states, is_upper)

    @property
    def work(self) -> float:
        """Pairs of nodes in one pass. States that are nearly the same need fine grids."""
        if (gaps := np.diff(self.positions)).min(initial=1) < _LEAST_GAP:
            return np.inf
        spreads, steps = _spreads_and_steps(gaps)
        return float(np.sum(200 * spreads / (steps[:-1] * steps[1:])))

    def chances(self, limits: Floats) -> Chances:
        with paused():
            from chancecvx.probability.quadrature.chain_kernel import sweep

        tails, gradient = univariate.tail(limits), np.zeros(len(limits))
        ties = np.zeros((2, len(limits)))
        reach = float(univariate.quantile(max(_LEFT_OUT * tails.max() / len(limits), 1e-300)))
        reach = max(reach, _BEYOND_A_LIMIT - limits.min())
        # Only the tightest row on each side of a state counts, and a state with none is skipped.
        rows = group_argmin(limits, 2 * self.states + self.is_upper)
        if not (rows := rows[limits[rows] < reach]).size:
            return Chances(0.0, 1.0, gradient, ties)
        states, place = np.unique(self.states[rows], return_inverse=True)
        sides, ends = self.is_upper[rows].astype(int), np.full((2, len(states)), 2 * reach)
        ends[sides, place] = limits[rows]
        if np.any(ends.sum(axis=0) <= 0):
            return Chances(1.0, 0.0, gradient, ties)

        gaps = np.diff(self.positions[states])
        layout = gaps, -ends[0], ends[1], _spreads_and_steps(gaps)[1]
        before, later, holds = sweep(*layout, reach)
        after = sweep(*(own[::-1].copy() for own in layout), reach)[0][::-1]
        (before, falling), (after, fading) = before[place, sides].T, after[place, sides].T
        densities = univariate.density(limits[rows])
        gradient[rows] = densities * before * after
        ties[:, rows] = densities * (1 - 2 * sides) * np.array([falling * after, before * fading])
        risk = min(float(univariate.tail(ends[:, 0]).sum() + later), 1)
        return Chances(risk, holds if risk > 0.5 else 1 - risk, gradient, ties)


def _spreads_and_steps(gaps: Floats) -> tuple[Floats, Floats]:
    """Of each state given the one before, and of each state's grid."""
    variances = -np.expm1(-2 * gaps)
    return np.sqrt(variances), _STEP / np.sqrt(1 / np.r_[1, variances] + 1 / np.r_[variances, 1])


def _path(sizes: Floats) -> Indices:
    """If the states are a chain, their order: each next one is the nearest to one of the ends."""
    path, ends = [0], np.array([sizes[0], sizes[0]])
    is_left = np.arange(len(sizes)) > 0
    for _ in range(len(sizes) - 1):
        side, state = np.unravel_index(np.where(is_left, ends, -1).argmax(), ends.shape)
        path.insert(len(path) if side else 0, int(state))
        ends[side], is_left[state] = sizes[state], False
    return np.array(path)

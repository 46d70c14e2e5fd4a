"""A step's model of rows with random coefficients.

With margins ``u``, scales ``s`` and limits ``z``, the terms are modelled in steps ``t`` of ``z``:

    z s(x) + s t <= u(x),

which is convex, and exact where either ``t`` or the change in ``s`` is zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, group_minimum
from chancecvx.reformulation import Evaluation
from chancecvx.reformulation.ratios import DUST
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Prices
from chancecvx.solving.master.links import RatioLink, Terms
from chancecvx.solving.sqp.step_model import StepModel
from chancecvx.solving.sqp.turning import Turning

_UNSEEN = 1e-8
"""Of the risk, for a score of movement by all such rows: a slope that needs no column."""
_IDLE = 1e-4
"""Of the risk: what all the rows that a second solve leaves to their fences may take."""
_CUSHION = 0.02
"""Scores by which a row at its tip stays behind its twins, as its limit there is mostly noise."""
_TIP_BACKOFF = 1e-8
"""Of a row's unit: a hundred times a solver's error, in a margin and in a scale."""
_ROOM = 1e-9
"""Of the risk, so that a row which can move nothing still has an interior."""
_STIFFEST = 100.0
"""Times ``LEAST_GAIN`` this is a thousandth of the risk's cost, the most that it could hide."""


class Promise(NamedTuple):
    """What a step's solution counted on."""

    limits: Floats
    rest: Floats
    """The part of each value's model that is not in the limits."""
    mismatch: float
    """The part of the risk by which the true limits differ."""


def stiffness(at: Evaluation, spreads: Floats, limits: Floats, new_spreads: Floats) -> float:
    """The curvature along a step to these limits and scales, as a multiple of the terms' own.

    The rest comes of ``t`` times the change in ``s``. A sampled step is too coarse to need it.
    """
    rows = np.minimum(spreads, new_spreads) >= tol.TIP
    if at.constraint.is_sampled or not at.models or not rows.any():
        return 1.0
    slopes, t = abs(at.gradients).sum(axis=0)[rows], (limits - at.limits)[rows]
    decay = np.abs(at.constraint.marginals.log_density_slope(at.limits))[rows]
    own, left_out = (
        slopes * decay @ t**2 / 2,
        slopes * t @ np.log(new_spreads[rows] / spreads[rows]),
    )
    return 1 + min(left_out / own, _STIFFEST) if min(own, left_out) > 0 else 1.0


@dataclass
class RatioStepModel(StepModel):
    link: RatioLink
    stiffness: float = 1.0

    def __post_init__(self) -> None:
        at, builder = self.at, self.builder
        self._spreads = self.link.scales_at(builder.centre)
        self._is_tip = self._spreads < tol.TIP
        self._leaders = at.leaders
        self._limits = at.limits[self._leaders]
        marginals = at.constraint.marginals
        stretch = marginals.from_score(marginals.score(self._limits) + 1) - self._limits
        slopes = abs(at.gradients).T @ (1 / at.units)
        self._slopes = np.bincount(self._leaders, slopes, len(slopes))[self._leaders]
        self._is_seen = self._slopes * stretch > _UNSEEN / len(slopes)
        cushioned = marginals.from_score(marginals.score(self._limits) + _CUSHION)
        self._cushions = (cushioned - self._limits).clip(0) * self._is_tip * self._is_seen
        self._cushions *= self._leaders != np.arange(len(slopes))

    def _modelled(self) -> Indices:
        """Twins share a column."""
        builder, link, rows = self.builder, self.link, np.flatnonzero(self._is_seen)
        kept, place = np.unique(self._leaders, return_inverse=True)
        steps = builder.add_columns(len(kept), self._limits[kept])[place]
        builder.hold(steps[~self._is_seen])
        each, multipliers = np.arange(len(rows)), (self._limits + self._cushions)[rows]
        terms = [
            (each, link.limits[rows], -1.0),
            (each, link.scales[rows], multipliers),
            (each, steps[rows], self._spreads[rows]),
        ]
        builder.add_rows(
            terms, link.limits_at(builder.centre)[rows] - multipliers * self._spreads[rows]
        )
        return steps

    def _fence_below(self, low: Floats) -> Indices:
        """As true cones, since a scale that collapses leaves the steps no meaning."""
        self._low = low
        return self._add_cones(low)

    def _other_terms(self, *, curved: bool) -> Terms:
        is_spared = self.at.constraint.marginals.score(self._limits) > self._far_score
        self._turning = Turning(self.builder, self.at, self.link, self.radius, is_spared)
        self._rest = [*super()._other_terms(curved=curved), *self._turning.terms(curved=curved)]
        return self._rest

    def _add_curvature(self) -> Terms:
        terms = super()._add_curvature()
        return [(row, column, self.stiffness * value) for row, column, value in terms]

    def prices(self, dual: Floats, v: Floats) -> Prices:
        given_up = dual[self._low_rows].clip(0) @ self._backoffs(self._low)
        return super().prices(dual, v)._replace(given_up=float(given_up))

    def _low_prices(self, dual: Floats, v: Floats) -> Floats:
        scales = self.link.scales_at(v)
        return super()._low_prices(dual, v) * scales * (scales > DUST)

    def _withheld(self, dual: Floats, v: Floats) -> float:
        return super()._withheld(dual, v) + self._turning.withheld(dual, v)

    def promise(self, v: Floats, point_limits: Floats) -> Promise:
        """From the solution ``v``, and the limits that its point has in truth."""
        size, rest = len(point_limits), np.zeros(len(self.at.values))
        for term in self._rest:
            row, column, value = np.broadcast_arrays(*term)
            np.add.at(rest, row, value * (v - self.builder.centre)[column])
        planned = np.maximum(v[self.limit_columns], self._low)
        matters = self._is_seen & (self._slopes * (planned - self._low) > _IDLE / size)
        limits = np.where(matters, planned + self._cushions, self._low)
        if np.any(point_limits < self._low - _CUSHION):
            return Promise(limits, rest, np.inf)

        tightest, reach = group_minimum(point_limits, self._leaders), np.maximum(self._low_reach, 1)
        errors = (tightest[self._leaders] - planned).clip(-reach, reach)
        counted = (self._leaders == np.arange(size)) & self._is_seen
        return Promise(limits, rest, float(np.abs(errors * self._slopes)[counted].sum()))

    def keep(self, promise: Promise, *, curved: bool) -> None:
        """Instead of ``add``: the limits are held where a step put them."""
        self._add_cones(promise.limits)
        if terms := self._other_terms(curved=curved):
            self.builder.add_rows(terms, promise.rest + _ROOM)

    def _add_cones(self, limits: Floats) -> Indices:
        link, each = self.link, np.arange(len(limits))
        right = link.limits_at(self.builder.centre) - self._backoffs(limits)
        return link.add_rows(self.builder, [(each, link.limits, -1.0)], right, -limits)

    def _backoffs(self, limits: Floats) -> Floats:
        """A little more margin where there is room, so that dust leaves a row at its tip safe."""
        return _TIP_BACKOFF * (10 + limits) * self.link.has_room

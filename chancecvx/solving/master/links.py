"""One risk constraint's columns in a master problem, and how a bound on its limits is written."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import Floats, Indices, Mask
from chancecvx.reformulation import Evaluation, RiskConstraint
from chancecvx.reformulation.ratios import SHIFT, SplitLimits

Terms = list[tuple[Any, Any, Any]]

_FARTHEST_CENTRE = 1e4
"""Scales. A t law has its ceiling so far out that a centre there would lose every digit."""


@dataclass(frozen=True, eq=False)
class Link:
    """The columns are the limits themselves."""

    own: RiskConstraint
    limits: Indices
    risks: Indices
    """Of any risk that is a decision."""

    def place(self, centre: Floats, least: Floats) -> None:
        """Move a centre to where ``require`` expects it."""
        centre[self.limits] = least

    def require(self, builder: ProgramBuilder, least: Floats) -> None:
        self.own.limits.require(builder, self.limits)

    def frame(self, centre: Floats, true: Floats, spreads: Floats, at: Evaluation) -> None:
        """Move a centre to where a step sets out from."""
        centre[self.limits] = self.own.limits.centre(true, at.limits)

    def at_least(
        self, builder: ProgramBuilder, values: Floats, shortfall: Indices | None = None
    ) -> Indices:
        each = np.arange(len(self.limits))
        terms = [(each, own, -1.0) for own in (self.limits, shortfall) if own is not None]
        return self.add_rows(builder, terms, self.limits_at(builder.centre), -values)

    def limits_at(self, v: Floats) -> Floats:
        return v[self.limits]

    def add_rows(
        self, builder: ProgramBuilder, terms: Terms, right: Floats, constant: Floats
    ) -> Indices:
        """``terms <= right + constant``, where ``right`` is what the centre contributes."""
        return builder.add_rows(terms, right + constant)

    @property
    def capped_rows(self) -> Indices:
        return self.own.capped_rows


@dataclass(frozen=True, eq=False)
class RatioLink(Link):
    """The columns are the margins, so what would be a constant is a multiple of a scale."""

    scales: Indices
    """Each row's."""
    inputs: Indices
    """Of those that turn the rows."""
    has_room: Mask

    @property
    def ratio(self) -> SplitLimits:
        assert isinstance(self.own.limits, SplitLimits)
        return self.own.limits

    def place(self, centre: Floats, least: Floats) -> None:
        spreads = self.scales_at(centre).clip(0)
        centre[self.scales], centre[self.limits] = SHIFT + spreads, SHIFT + least * spreads

    def limits_at(self, v: Floats) -> Floats:
        """The margins."""
        return v[self.limits] - SHIFT

    def scales_at(self, v: Floats) -> Floats:
        return v[self.scales] - SHIFT

    def require(self, builder: ProgramBuilder, least: Floats) -> None:
        self.at_least(builder, least)

    def frame(self, centre: Floats, true: Floats, spreads: Floats, at: Evaluation) -> None:
        centre[self.scales] = SHIFT + spreads
        centre[self.limits] = SHIFT + np.minimum(at.limits, _FARTHEST_CENTRE) * spreads

    def add_rows(
        self, builder: ProgramBuilder, terms: Terms, right: Floats, constant: Floats
    ) -> Indices:
        """There is a row for each of the constraint's rows, or else they all have one scale."""
        scales = self.scales if len(right) == len(self.scales) else self.scales[0]
        of_scales = (np.arange(len(right)), scales, -constant)
        return builder.add_rows(
            [*terms, of_scales], right + constant * (builder.centre[scales] - SHIFT)
        )

    @property
    def capped_rows(self) -> Indices:
        return self.limits[:0]


def link_of(
    own: RiskConstraint, limits: Indices, risks: Indices, others: list[Indices], has_room: Mask
) -> Link:
    if not isinstance(own.limits, SplitLimits):
        return Link(own, limits, risks)
    scales, inputs = [*others, limits[:0]][:2]
    return RatioLink(own, limits, risks, scales[own.limits.scales.labels], inputs, has_room)

"""Rows whose noise has vanished: at the tip of its cone a row's limit is 0 / 0 to a solver."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from chancecvx.probability.arrays import Floats, Mask
from chancecvx.reformulation.ratios import SHIFT
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution, Point
from chancecvx.solving.master.links import Link, RatioLink
from chancecvx.solving.master.master import Master

_SOUGHT, _FOUND = 1e-2, 1e-4
"""Of a row's unit: the margin asked of all rows at once, and the least that shows room for one."""
_SPARE = 0.01
"""Of the risk: more than a solve may leave unused where the constraint binds."""
_OF_OTHERS = 0.01
"""Of the spare risk. The rows with noise need a little, or they would stop any move."""
_CLOSER = 1e-4
"""Of the variables' sizes: far more than a first solve errs by, and enough to square that error."""
_MOST_ALONE = 4
"""Rows that are tried one at a time."""


def has_tips(master: Master, point: Point) -> bool:
    pairs = zip(master.links, point.spreads, strict=True)
    return any(isinstance(link, RatioLink) and spreads.min() < tol.TIP for link, spreads in pairs)


def rows_with_room(master: Master, here: Iterate) -> list[Mask]:
    """Those whose margin can be above zero. That of a unit with no capacity, say, cannot."""
    builder, spare = master.builder(*master.frame(here)), []
    for link in master.links:
        spare.append(own := builder.add_columns(link.own.size))
        builder.at_least(own, np.zeros(len(own)))
        builder.at_most(own, np.full(len(own), _SOUGHT * isinstance(link, RatioLink)))
        terms = [(np.arange(len(own)), link.limits, -1.0), (np.arange(len(own)), own, 1.0)]
        link.add_rows(builder, terms, link.limits_at(builder.centre), -link.own.quantile_bounds)
    columns = np.concatenate(spare)
    builder.minimise_instead(columns, -np.ones(len(columns)))
    v = master.solve(builder).v
    return [np.zeros(len(own), dtype=bool) if v is None else v[own] > _FOUND for own in spare]


def without_room(master: Master) -> Master:
    return replace(master, room=[np.zeros(one.size, dtype=bool) for one in master.constraints])


def falls_short(master: Master, point: Point) -> bool:
    """Whether a row is certain to fail. One with room is not excused even a solver's error."""
    return any(
        isinstance(link, RatioLink) and link.ratio.has_certain_failure(point.values, link.has_room)
        for link in master.links
    )


def has_lone_tips(here: Iterate, outside: Point) -> bool:
    """Whether some rows have lost their noise here, with all their twins, and have not there."""
    parts = zip(here.evaluations, here.point.spreads, outside.spreads, strict=True)
    for at, spreads, others in parts:
        has_noise = np.bincount(at.leaders, spreads >= tol.TIP, len(spreads))[at.leaders] > 0
        if at.models and np.any(~has_noise & (others >= tol.TIP)):
            return True
    return False


def way_in(master: Master, here: Iterate) -> MasterSolution | None:
    """A cheaper point at which every row whose risk has a price has lost its noise.

    A row with no margin there keeps its whole risk until it arrives, so no step sees the saving.
    """
    if not any(map(_is_priced, master.links)):
        return None
    rough = if_cheaper(master, here, _without_noise(master, here, here.point, master.units.sizes))
    if rough is None or rough.point is None:
        return None
    # A row with no noise has no risk in which to hide a solver's error.
    closer = _without_noise(master, here, rough.point, _CLOSER * master.units.sizes)
    return if_cheaper(master, here, closer)


def _is_priced(link: Link) -> TypeGuard[RatioLink]:
    return isinstance(link, RatioLink) and bool(link.risks.size)


def _without_noise(master: Master, here: Iterate, near: Point, sizes: Floats) -> MasterSolution:
    """The other rows keep their limits."""
    builder = master.builder(near.v, sizes)
    for link, at in zip(master.links, here.evaluations, strict=True):
        limits = np.maximum(at.limits, link.own.quantile_bounds)
        if _is_priced(link):
            vanishing = ~link.ratio.noise.is_constant
            builder.at_most(link.scales[vanishing], np.full(vanishing.sum(), SHIFT))
            limits[vanishing] = 0
        link.at_least(builder, limits)
    return master.solve(builder)


def ways_out(master: Master, here: Iterate) -> Iterator[MasterSolution]:
    """Cheaper points at which rows have left their tips, on the risk that is not used here.

    No step sees them, since a row takes its whole risk as soon as it leaves. The first lends all
    the spare risk to each row, so if it is no cheaper then none is.
    """
    leaving = [
        (spreads < tol.TIP) & (isinstance(link, RatioLink) and at.risk_ratio < 1 - _SPARE)
        for link, at, spreads in zip(
            master.links, here.evaluations, here.point.spreads, strict=True
        )
    ]
    if not any(map(np.any, leaving)) or not (first := _lent(master, here, leaving)):
        return
    yield first
    assert first.point is not None
    left = [own & (s >= tol.TIP) for own, s in zip(leaving, first.point.spreads, strict=True)]
    rows = [(k, row) for k, own in enumerate(left) for row in np.flatnonzero(own)]
    choices = [[own / max(own.sum(), 1) for own in left]] * (len(rows) > 1)
    choices += [
        [(j == k) & (np.arange(len(own)) == row) for j, own in enumerate(left)]
        for k, row in rows[:_MOST_ALONE]
    ]
    yield from filter(None, (_lent(master, here, shares) for shares in choices))


def _lent(master: Master, here: Iterate, shares: list[Any]) -> MasterSolution | None:
    """The solution with these parts of the spare risk added to the rows' own, if it is cheaper."""
    limits = []
    for at, share in zip(here.evaluations, shares, strict=True):
        own = at.constraint
        spare = max(1 - at.risk_ratio, 0) * float(at.risk.max())
        added = spare * ((1 - _OF_OTHERS) * share + _OF_OTHERS / own.size)
        lowered = own.marginals.quantile(own.marginals.tail(at.limits) + added)
        limits.append(
            np.clip(lowered, own.quantile_bounds, np.maximum(at.limits, own.quantile_bounds))
        )
    return if_cheaper(master, here, master.at_limits(limits, here.point))


def if_cheaper(master: Master, here: Iterate, found: MasterSolution) -> MasterSolution | None:
    if found.point is None or not found.point.accurate:
        return None
    return (
        found if found.point.cost < here.point.cost - tol.MASTER_GAP * master.units.noise else None
    )

"""Rows whose noise has vanished: at the tip of its cone a row's limit is 0 / 0 to a solver."""

import numpy as np

from chancecvx.probability.arrays import Mask
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, Point
from chancecvx.solving.master.links import RatioLink
from chancecvx.solving.master.master import Master

_SOUGHT, _FOUND = 1e-2, 1e-4
"""Of a row's unit: the margin asked of all rows at once, and the least that shows room for one."""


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


def falls_short(master: Master, point: Point) -> bool:
    """Whether a row with room is certain to fail, if only by a solver's error."""
    return any(
        isinstance(link, RatioLink)
        and np.any(link.ratio.certain_failures(point.values) & link.has_room)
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

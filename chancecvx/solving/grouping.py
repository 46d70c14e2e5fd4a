"""Chance constraints as the formulations take them: one for each joint event, and few for rows."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.event import Probability
from chancecvx.modeling.expressions import flatten
from chancecvx.modeling.piecewise import affine_rows
from chancecvx.modeling.reduced import Member, StatedConstraint
from chancecvx.modeling.risk_level import DecidedRisk, RiskLevel
from chancecvx.modeling.structure import Noise
from chancecvx.modeling.views import STANDARDISED, Views, has_known_law
from chancecvx.probability.arrays import Indices
from chancecvx.probability.laws.moment_class import MomentClass
from chancecvx.reformulation.bands import BandLimits

_BAND = "band"


def grouped(
    constraints: list[StatedConstraint], wanted: Formulation | None, *, pool: bool = True
) -> list[StatedConstraint]:
    """For that formulation, or for ``"auto"``. Without ``pool``, no two constraints become one."""
    takes_bands = wanted is None or wanted._pools_bands
    parts = [part for one in constraints for part in _split(one, takes_bands)]
    return _pooled(parts, takes_bands) if pool and (wanted is None or wanted._pools_rows) else parts


def _split(stated: StatedConstraint, takes_bands: bool) -> list[StatedConstraint]:
    """With ``joint=False``, an entry that stands for several rows is a joint event of its own."""
    event = stated.source.event
    if stated.joint or event._structure.noise < Noise.NONLINEAR:
        return [stated]
    if not has_known_law(stated.views):  # it names the user's own row in any error
        return [stated]
    if takes_bands and _are_bands(stated):
        return [stated]
    parts, start = [], 0
    for inequality in event.inequalities:
        affine, owners = affine_rows(inequality)
        rows, counts = flatten(affine.expr), np.bincount(owners)
        if (alone := np.flatnonzero(counts[owners] == 1)).size:
            parts.append(_part(stated, rows[alone] <= 0, start + owners[alone], joint=False))
        ends = np.cumsum(counts)
        for entry in np.flatnonzero(counts > 1):
            own = rows[ends[entry] - counts[entry] : ends[entry]] <= 0
            parts.append(_part(stated, own, np.array([start + entry]), joint=True))
        start += inequality.size
    return parts


def _are_bands(stated: StatedConstraint) -> bool:
    if isinstance(stated.level, DecidedRisk):
        return False
    return BandLimits.of(stated.views.get(*STANDARDISED), joint=False) is not None


def _part(
    stated: StatedConstraint, rows: Any, entries: Indices, *, joint: bool
) -> StatedConstraint:
    whole, level = stated.source, stated.level
    bound = whole._bound
    if bound.size > 1:
        bound, level = flatten(bound)[entries], level.take(entries)
    source: ChanceConstraint = type(whole)(Probability([rows], joint), bound)
    member = Member(stated.members[0].place, entries)
    return StatedConstraint(source, Views([rows], stated.views.lineariser), level, joint, (member,))


def _pooled(constraints: list[StatedConstraint], takes_bands: bool) -> list[StatedConstraint]:
    """Single rows at fixed levels, as a loop writes them, become one event with ``joint=False``."""
    pools: dict[Any, list[StatedConstraint]] = defaultdict(list)
    for one in constraints:
        pools[_BAND if takes_bands and _may_be_a_band(one) else _kind(one)].append(one)
    return [
        one
        for kind, members in pools.items()
        for one in (_pool_bands if kind == _BAND else _pool)(members)
    ]


def _may_be_a_band(stated: StatedConstraint) -> bool:
    vectors = stated.source.event._structure.vectors
    if not stated.joint or isinstance(stated.level, DecidedRisk):
        return False
    are_moments = all(isinstance(vector._law, MomentClass) for vector in vectors)
    return are_moments and len(stated.views.convex_rows[1]) == 2


def _pool_bands(members: list[StatedConstraint]) -> list[StatedConstraint]:
    """Each becomes one entry: the largest of its rows."""
    entries = [
        replace(one, views=Views([cp.max(one.views.convex_rows[0]) <= 0], one.views.lineariser))
        for one in members
    ]
    pooled = _pool(entries)
    return pooled if len(pooled) < len(members) and _are_bands(pooled[0]) else members


def _kind(stated: StatedConstraint) -> Any:
    """The same for those that may be pooled."""
    event = stated.source.event
    is_rows = event._structure.noise < Noise.NONLINEARLY_SCALED and not (
        stated.joint and event._entries > 1
    )
    is_rows &= all(vector._has_densities for vector in event._structure.vectors)
    if not is_rows or isinstance(stated.level, DecidedRisk) or stated.level.largest.max() > 0.5:
        return stated
    is_additive = all(map(stated.views.lineariser.is_additive, event.inequalities))
    return "additive" if is_additive else "random coefficients"


def _pool(members: list[StatedConstraint]) -> list[StatedConstraint]:
    if len(members) == 1:
        return members
    first = members[0]
    views = Views(
        [row for one in members for row in one.views.inequalities], first.views.lineariser
    )
    try:
        views.get(*STANDARDISED)
    except ModelError:  # alone, the one at fault names its own row
        return members
    risks = [np.broadcast_to(one.level.largest, one.source.size) for one in members]
    own = tuple(member for one in members for member in one.members)
    return [
        replace(
            first, views=views, level=RiskLevel(np.concatenate(risks)), joint=False, members=own
        )
    ]

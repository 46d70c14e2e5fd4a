"""An event's probability at fixed decisions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chancecvx.modeling.draws.ball import BallEvent
from chancecvx.modeling.draws.event import DrawnEvent
from chancecvx.modeling.views import Snapshot
from chancecvx.probability.arrays import Floats
from chancecvx.probability.estimate import Estimate
from chancecvx.probability.joint import joint_probability
from chancecvx.probability.laws.moment_class import rows_by_moments
from chancecvx.probability.laws.row_law import UnknownDependence
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL
from chancecvx.waiting.wait import waiting

_STREAM = 2
"""Keeps these points apart from those that steer a solve (0) and those that certify it (1)."""


def measure(
    snapshot: Snapshot | DrawnEvent,
    joint: bool,
    shape: tuple[int, ...],
    *,
    rtol: float = DEFAULT_RTOL,
    seed: int = 0,
    deadline: float = np.inf,
) -> Estimate:
    """The joint probability, or else an array with each entry's own."""
    if isinstance(snapshot, DrawnEvent):
        return snapshot.measure(joint, shape, rtol, seed)
    if not joint and snapshot.has_maxima:
        jointly = partial(measure, joint=True, shape=(), rtol=rtol, seed=seed, deadline=deadline)
        return by_entry(snapshot, shape, jointly)
    if not joint:
        each = 1 - snapshot.row_risks
        return Estimate(each.reshape(shape)[()], float(np.finfo(float).eps))
    if not snapshot.met.all():
        return Estimate(0.0, 0.0)
    estimate = joint_probability(
        snapshot.law, snapshot.z, rtol=rtol, seed=(seed, _STREAM), deadline=deadline
    )
    return replace(estimate, gradient=None)


def by_entry(
    snapshot: Snapshot, shape: tuple[int, ...], jointly: Callable[[Snapshot], Estimate]
) -> Estimate:
    """Each entry's rows are an event of their own. The error is the largest."""
    each = [jointly(own) for own in snapshot.entries()]
    values = np.reshape([one.value for one in each], shape)[()]
    least_sure = min(each, key=lambda one: one._confidence)
    return replace(least_sure, value=values, error=max(one.error for one in each))


@waiting("measuring")
def guaranteed(
    snapshot: Snapshot | DrawnEvent, joint: bool, shape: tuple[int, ...]
) -> float | Floats:
    if isinstance(snapshot, DrawnEvent):
        return guaranteed_part(snapshot, measure(snapshot, joint, shape))
    if not joint and snapshot.has_maxima:
        return np.reshape([guaranteed(own, True, ()) for own in snapshot.entries()], shape)[()]
    estimate = measure(snapshot, joint, shape)
    return guaranteed_part(snapshot, estimate) if joint else estimate.value


def is_a_worst_case(snapshot: Snapshot | DrawnEvent) -> bool:
    """Whether its measurement is that of the worst law, and not of the true one."""
    if isinstance(snapshot, Snapshot):
        return bool(rows_by_moments(snapshot.law).size)
    return isinstance(snapshot, BallEvent)


def guaranteed_part(snapshot: Snapshot | DrawnEvent, estimate: Estimate) -> Any:
    """The joint probability or, where the dependence is unknown, the least that it can be."""
    if isinstance(snapshot, DrawnEvent):
        return estimate.value - estimate.error * snapshot.leaves_dependence_open
    return estimate.value - estimate.error * isinstance(snapshot.law, UnknownDependence)

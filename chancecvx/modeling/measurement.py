"""An event's probability at fixed decisions."""

from dataclasses import replace

import numpy as np

from chancecvx.modeling.views import Snapshot
from chancecvx.probability.estimate import Estimate
from chancecvx.probability.joint import joint_probability
from chancecvx.probability.laws.row_law import UnknownDependence
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL

_STREAM = 2
"""Keeps these points apart from those that steer a solve (0) and those that certify it (1)."""


def measure(
    snapshot: Snapshot,
    joint: bool,
    shape: tuple[int, ...],
    *,
    rtol: float = DEFAULT_RTOL,
    seed: int = 0,
) -> Estimate:
    """The joint probability, or else an array with each row's own."""
    if not joint:
        each = 1 - snapshot.row_risks
        return Estimate(each.reshape(shape)[()], float(np.finfo(float).eps))
    if not snapshot.met.all():
        return Estimate(0.0, 0.0)
    estimate = joint_probability(snapshot.law, snapshot.z, rtol=rtol, seed=(seed, _STREAM))
    return replace(estimate, gradient=None)


def guaranteed_part(snapshot: Snapshot, estimate: Estimate) -> float:
    """The joint probability or, where the dependence is unknown, the least that it can be."""
    return estimate.value - estimate.error * isinstance(snapshot.law, UnknownDependence)

"""Rows that are alike keep equal shares of the risk, even where unequal ones would be cheaper.

By symmetry no step has a slope towards those, and its model has no negative curvature.
"""

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.reformulation import Evaluation
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.master.master import Master
from chancecvx.solving.sqp.tips import if_cheaper

_TIED, _TIED_WHEN_SAMPLED = 1e-3, 0.03
"""Between the limits of rows that are alike: what the solver, or the sample, leaves."""
_TILT = 0.5
"""Of a row's risk. The saving is of second order, so a small tilt would be lost in the noise."""
_NEGLIGIBLE = 1e-3
"""Of the risk: a row that takes less is slack, and slack rows tie for other reasons."""


def way_off(master: Master, here: Iterate) -> MasterSolution | None:
    """A cheaper point, at which one row of each tied pair has taken risk from the other."""
    limits = [_tilted(at) for at in here.evaluations]
    if all(np.array_equal(z, at.limits) for z, at in zip(limits, here.evaluations, strict=True)):
        return None
    pairs = zip(limits, master.constraints, strict=True)
    allowed = [np.maximum(z, own.quantile_bounds) for z, own in pairs]
    return if_cheaper(master, here, master.at_limits(allowed, here.point))


def _tilted(at: Evaluation) -> Floats:
    if not at.models:
        return at.limits
    marginals = at.constraint.marginals
    tails, scores = marginals.tail(at.limits), marginals.score(at.limits)
    leads = at.leaders == np.arange(len(tails))
    rows = np.flatnonzero(leads & (tails > _NEGLIGIBLE * at.risk.max()))
    rows = rows[np.argsort(scores[rows], kind="stable")]
    near = _TIED_WHEN_SAMPLED if at.constraint.is_sampled else _TIED
    moved = np.zeros(len(tails))
    for k in np.flatnonzero(np.diff(scores[rows]) < near):
        if not moved[rows[k]]:
            moved[rows[k : k + 2]] = _TILT * tails[rows[k + 1]] * np.array([1, -1])
    moved = moved[at.leaders]
    return np.where(moved != 0, marginals.quantile(tails[at.leaders] + moved), at.limits)

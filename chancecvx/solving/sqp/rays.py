"""Showing that a problem with random coefficients is unbounded."""

import cvxpy as cp
import numpy as np

from chancecvx.conic import continuous
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation import Evaluation
from chancecvx.solving.core.iterate import Iterate
from chancecvx.solving.master.links import Link, RatioLink
from chancecvx.solving.master.master import Master
from chancecvx.solving.master.oracle import Oracle

_RETREATS = (0, 0.1, 0.5)
"""Parts of the way back to the present limits. A step's own are on the boundary, or just past."""


def safe_ray(master: Master, oracle: Oracle, here: Iterate, limits: list[Floats]) -> Iterate | None:
    """A safe point, if the cost falls without end among points whose limits keep them all safe."""
    for part in _RETREATS:
        pairs = zip(here.evaluations, limits, strict=True)
        held = [
            Evaluation.at(at.constraint, z + part * (at.limits - z), at.risk, at.directions)
            for at, z in pairs
        ]
        if all(at.is_met for at in held):
            break
    else:
        return None
    solutions = []
    for problem in (master, master.without_objective()):
        builder = problem.builder(*problem.frame(here))
        for link, at in zip(problem.links, held, strict=True):
            link.at_least(builder, np.minimum(at.limits, _negligible(link)))
            builder.at_least(link.risks, at.constraint.level.for_solver(at.risk))
            # Boole's bound holds whichever way the rows point.
            if (
                isinstance(link, RatioLink)
                and link.own.marginals.tail(at.limits).sum() > at.risk.min()
            ):
                builder.hold(link.inputs)
        solutions.append(problem.solve(builder, by=continuous.solve))
        if solutions[0].status != cp.UNBOUNDED:
            return None
    point = solutions[1].point
    found = None if point is None else oracle.evaluate(point)
    return found if found is not None and found.is_feasible else None


def _negligible(link: Link) -> Floats:
    """Limits past which all the rows together are lost in the back-off."""
    return link.own.marginals.quantile(1e-9 * link.own.row_risks / link.own.size)

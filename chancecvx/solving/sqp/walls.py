"""Keeping each row between two jumps of its density, where a smooth model of the risk is right."""

from typing import NamedTuple, Self

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import Floats
from chancecvx.reformulation import Evaluation
from chancecvx.solving.master.links import Link

_CLEARANCE = 3e-5
"""Of a limit: more than the step by which a density is differenced."""


class Walls(NamedTuple):
    """Of one risk constraint's limits."""

    lower: Floats
    upper: Floats

    @classmethod
    def around(cls, at: Evaluation) -> Self:
        lower, upper = np.empty((2, len(at.limits)))
        for law, rows in at.constraint.marginals:
            jumps, z = np.r_[-np.inf, law.jumps, np.inf], at.limits[rows]
            place = jumps.searchsorted(z).clip(1, len(jumps) - 1)
            clearance = _CLEARANCE * (1 + np.abs(z))
            # The point itself stays inside, so that it remains a solution of every step.
            lower[rows] = np.minimum(jumps[place - 1] + clearance, z)
            upper[rows] = np.maximum(jumps[place] - clearance, z)
        return cls(lower, upper)

    @property
    def exist(self) -> bool:
        return bool(np.isfinite(self).any())

    def impose(self, builder: ProgramBuilder, link: Link) -> None:
        below, above = np.isfinite(self)
        builder.at_least(link.limits[below], self.lower[below])
        builder.at_most(link.limits[above], self.upper[above])

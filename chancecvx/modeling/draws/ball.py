"""An event at fixed decisions, under the worst law in a Wasserstein ball."""

from dataclasses import dataclass
from typing import ClassVar, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.affine.noise_part import NoisePart
from chancecvx.modeling.draws import outcomes
from chancecvx.modeling.draws.event import DrawnEvent
from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.gauge import gauge
from chancecvx.modeling.draws.rows import worst_by_owner
from chancecvx.modeling.expressions import Values
from chancecvx.modeling.vectors.ambiguous import balls_in
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.laws.wasserstein import worst_risks


@dataclass(frozen=True, eq=False)
class BallEvent(DrawnEvent):
    radius: float
    steepness: Floats
    """How far a move of length 1 can raise each row. It is zero for a row with no noise here."""

    excess: ClassVar[float] = 1e-7
    """The worst risk moves with the point, so where there is no room a solver's error shows."""
    leaves_dependence_open = False

    @classmethod
    def at(cls, violations: cp.Expression, owners: Indices, values: Values) -> Self:
        (ball,), function = balls_in(violations), DrawFunction(violations, values)
        own = gauge(violations, values, outcomes.probes([ball]))
        jacobian = NoisePart().of(function.expression).get(ball, sp.csr_array((len(owners), 1)))
        steepness = sp.linalg.norm(sp.csr_array(jacobian), ball._ball.dual_norm, axis=1)
        return cls(function, own.allowed, owners, ball._present_radius(), steepness * ~own.is_still)

    def risk_range(self, joint: bool) -> tuple[Floats, Floats]:
        if not self.radius:
            return super().risk_range(joint)
        return (risks := worst_risks(self.distances(joint), self.radius)), risks

    def distances(self, joint: bool) -> Floats:
        """(observations, events): the shortest move that makes each fail, or 0 if it does."""
        assert self._listed is not None
        violations = self.function(self._listed.draws)
        nearness = np.where(violations <= self.allowed, -np.inf, 0)
        np.divide(violations, self.steepness, out=nearness, where=self.steepness > 0)
        return -np.fmin(worst_by_owner(nearness, self.owners * (not joint)), 0)


def counted_event(violations: cp.Expression, owners: Indices, values: Values) -> DrawnEvent:
    return (BallEvent if balls_in(violations) else DrawnEvent).at(violations, owners, values)

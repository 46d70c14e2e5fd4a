"""The binomial moment problem."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError, NotApplicable
from chancecvx.formulations.shared.conditions import require_pairs
from chancecvx.formulations.shared.pair_bound import from_boole
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk, PricedRisk
from chancecvx.modeling.views import Snapshot
from chancecvx.probability.bounds.moments import binomial_moment, moment_bound
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint, SeparateConstraint
from chancecvx.reformulation.terms.moments import SharpestMomentForms

_MOST_ROWS = {2: 500, 3: 60}
"""By order."""
_ROOM = 1e-5
"""The least and the greatest risk can coincide, and a search needs some room between them."""


@dataclass(frozen=True, eq=False)
class Moments(RowFormulation):
    """The probabilities of single rows and of pairs do not rule out a joint probability of ``p``.

    Some law ``v`` of the number of rows that hold must have the binomial moments that those
    probabilities give, and ``v_r >= p`` for all ``r`` rows. ``details["v"]`` has it.

    Side: outer, but not convex, so its local solution bounds nothing.
    Source: Lejeune and Prékopa (2018), BI1 and BI2, (36) and (37).

    Args:
        order: 2, or 3 to use the probabilities of triples too.
        alpha: The weight of ``v_r`` in the objective. The value reported leaves that term out.
        reward: If true ``alpha * v_r`` is a reward (BI2), and otherwise a cost (BI1).

    Raises:
        ModelError: ``order`` is neither 2 nor 3, or ``alpha`` is negative.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> result = cc.solve(problem, cc.formulations.Moments())
        >>> result.side, round(float(result.details["v"][-1]), 3)
        ('outer', 0.9)
    """

    order: int = 2
    alpha: float = 0.0
    reward: bool = False

    name = "moments"
    _requires = "p is within what the risks of rows and pairs allow"
    _pools_rows = False  # each constraint has its own report
    _labels = ("BI1",)

    def __post_init__(self) -> None:
        if self.order not in (2, 3):
            raise ModelError(f"order must be 2 or 3; got {self.order!r}.")
        if not 0 <= self.alpha < np.inf:
            raise ModelError(f"alpha must be 0 or more; got {self.alpha!r}. reward= sets its sign.")

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if (size := chance.law.size) > (most := _MOST_ROWS[self.order]):
            raise NotApplicable(f"it takes up to {most} rows at order {self.order}, not {size:,}")
        require_pairs(chance)
        if self.order == 3 and not chance.law.has_normal_dependence:
            raise NotApplicable("order 3 needs normal dependence")
        if self.alpha and isinstance(chance.level, DecidedRisk):
            raise NotApplicable("alpha prices the level, which is a decision already")
        return Properties("outer", False, "its equations in the risks of pairs are not convex")

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        law, order = chance.law, min(self.order, chance.law.size)
        least = from_boole(chance, [SharpestMomentForms(law, order)], SeparateConstraint)
        if not self.alpha:
            return Reformulation([least])

        # The risk 1 - v_r lies between the least and the greatest that the moments allow.
        risk, largest = cp.Variable(1), chance.level.largest
        priced = replace(chance, level=PricedRisk(largest, risk))
        sides = [from_boole(priced, [*least.terms], SeparateConstraint)]
        if not self.reward:
            greatest = SharpestMomentForms(law, order, upper=True, offset=chance.risk * (1 - _ROOM))
            rest = PricedRisk(largest, chance.risk - risk)
            start = RiskConstraint(least.limits, law.marginals, rest)
            sides.append(replace(least, terms=[greatest], level=rest, warm_start=start))
        cost = (1 if self.reward else -1) * self.alpha * cp.sum(risk)
        return Reformulation(sides, [risk >= 0, risk <= chance.risk], cost)

    def _report(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        law, limits = chance.law, chance.latent_limits(snapshot)
        orders = range(1, min(self.order, law.size) + 1)
        moments = np.concatenate([binomial_moment(law, limits, k).value for k in orders])
        counts, most = (moment_bound(moments, law.size, upper=up).counts for up in (False, True))
        if self.alpha and not self.reward and counts[0] > most[0]:
            # BI1 wants the lowest v_r that is still p or more.
            blend = np.clip((counts[0] - 1 + chance.risk) / (counts[0] - most[0]), 0, 1)
            counts = counts + blend * (most - counts)
        return {"v": counts[::-1]}

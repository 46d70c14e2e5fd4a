"""The binomial moment problem."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.formulations.base import Formulation, NotApplicable, Plan, Verdict
from chancecvx.formulations.budget import Budget
from chancecvx.formulations.conditions import require_pairs
from chancecvx.formulations.terms.moments import SharpestMomentForms
from chancecvx.formulations.terms.orthant import tails
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.forms import Snapshot
from chancecvx.modeling.requirement import Allowance, Requirement
from chancecvx.probability.bounds.moments import binomial_moment, moment_bound

_ROOM = 1e-5
"""The least and the greatest risk can coincide, and a search needs some room between them."""


@dataclass(frozen=True, eq=False)
class Moments(Formulation):
    """Some law ``v`` of the number of rows that hold has their first moments, and ``v_r >= p``.

    ``order`` is 2 or 3. The objective gains ``alpha * v_r`` as a cost (BI1), or with
    ``reward=True`` as a reward (BI2); the value reported is the user's own objective.
    Reports ``details["v"]``, over the random rows.
    Side: outer, but not convex, so its local solution bounds nothing. Source: (36), (37).
    """

    order: int = 2
    alpha: float = 0.0
    reward: bool = False

    name = "moments"
    _labels = ("BI1",)
    _most_rows = 500

    def __post_init__(self) -> None:
        if self.order not in (2, 3):
            raise ModelError(f"order must be 2 or 3; got {self.order!r}.")
        if not 0 <= self.alpha < np.inf:
            raise ModelError(f"alpha must be 0 or more; got {self.alpha!r}. reward= sets its sign.")

    def _judge(self, need: Requirement) -> Verdict:
        require_pairs(need)
        if self.order == 3 and (need.law.size > 60 or not need.law.has_normal_dependence):
            raise NotApplicable("order 3 takes up to 60 rows, with normal dependence")
        if self.alpha and need.allowance.decision is not None:
            raise NotApplicable("alpha prices the level, which is a decision already")
        return Verdict("outer", False, "the moment equations of (36) are not convex")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        law, order = need.law, min(self.order, need.law.size)
        options = {"separate": True, "monotone": False, "opening": tails(law)}
        least = Budget.of(need, [SharpestMomentForms(law, order)], **options)
        if not self.alpha:
            return Plan([least])

        # The risk 1 - v_r lies between the least and the greatest that the moments allow.
        risk = cp.Variable(1)
        budgets = [replace(least, allowance=Allowance(need.allowance.largest, risk))]
        if not self.reward:
            greatest = SharpestMomentForms(law, order, upper=True, offset=need.risk * (1 - _ROOM))
            unused = Allowance(need.allowance.largest, need.risk - risk)
            budgets.append(replace(least, terms=[greatest], allowance=unused, opening=[]))
        cost = (1 if self.reward else -1) * self.alpha * cp.sum(risk)
        return Plan(budgets, constraints=[risk >= 0, risk <= need.risk], cost=cost)

    def _report(self, need: Requirement, snapshot: Snapshot) -> dict[str, Any]:
        law, limits = need.law, need.latent_limits(snapshot)
        orders = range(1, min(self.order, law.size) + 1)
        moments = np.concatenate([binomial_moment(law, limits, k).value for k in orders])
        counts, most = (moment_bound(moments, law.size, upper=up).counts for up in (False, True))
        if self.alpha and not self.reward and counts[0] > most[0]:
            # BI1 wants the lowest v_r that is still p or more.
            blend = np.clip((counts[0] - 1 + need.risk) / (counts[0] - most[0]), 0, 1)
            counts = counts + blend * (most - counts)
        return {"v": counts[::-1]}

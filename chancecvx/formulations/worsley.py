"""Worsley's bound: Hunter's, along the rows in their order."""

from dataclasses import dataclass

from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.boole import improve_on_boole
from chancecvx.formulations.conditions import require_pairs
from chancecvx.formulations.terms.orthant import minus_overlaps, tails
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.bounds import graphs


@dataclass(frozen=True, eq=False)
class Worsley(Formulation):
    """``sum of Q_i - sum of Q_i,i+1 <= 1 - p``.

    Side: inner, and never looser than ``boole``. Not convex. Source: (18).
    """

    name = "worsley"

    def _judge(self, need: Requirement) -> Verdict:
        require_pairs(need)
        return Verdict("inner", False, "(18) is a difference of concave functions")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        overlaps = minus_overlaps(need.law, graphs.chain(need.law.size))
        return improve_on_boole(need, [*tails(need.law), overlaps])

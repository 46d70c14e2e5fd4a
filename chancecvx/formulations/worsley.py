"""Worsley's bound: Hunter's, along the rows in their order."""

from chancecvx.formulations.shared.conditions import require_pairs
from chancecvx.formulations.shared.local import from_boole
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.bounds import graphs
from chancecvx.reformulation import (
    Properties,
    Reformulation,
)
from chancecvx.reformulation.terms.orthant import minus_overlaps, tails


class Worsley(RowFormulation):
    """``sum of Q_i - sum of Q_i,i+1 <= 1 - p``.

    Side: inner, and never looser than ``boole``. Not convex. Source: (18).
    """

    name = "worsley"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_pairs(chance)
        return Properties("inner", False, "(18) is a difference of concave functions")

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        overlaps = minus_overlaps(chance.law, graphs.chain(chance.law.size))
        return Reformulation([from_boole(chance, [*tails(chance.law), overlaps])])

"""Kwerel's bound."""

import numpy as np

from chancecvx.formulations.shared.conditions import require_pairs
from chancecvx.formulations.shared.local import from_boole
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import (
    Properties,
    Reformulation,
)
from chancecvx.reformulation.terms.moments import MomentForms


class Kwerel(RowFormulation):
    """``S_1 - 2 S_2 / r <= 1 - p``.

    Side: inner, and never looser than ``boole``. Not convex. Source: (15).
    """

    name = "kwerel"
    _most_rows = 1_000

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_pairs(chance)
        return Properties("inner", False, "(15) is a difference of concave functions")

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        return Reformulation(
            [from_boole(chance, [MomentForms(chance.law, np.array([[1, -2 / chance.law.size]]))])]
        )

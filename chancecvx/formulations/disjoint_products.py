"""The sum of disjoint products."""

from typing import Any

import numpy as np

from chancecvx.formulations.shared.conditions import require_pairs
from chancecvx.formulations.shared.local import from_boole
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import Snapshot
from chancecvx.probability.bounds import graphs
from chancecvx.probability.quadrature import orthants
from chancecvx.reformulation import (
    Properties,
    Reformulation,
)
from chancecvx.reformulation.terms.orthant import Orthants, tails


class DisjointProducts(RowFormulation):
    """``Q_r + sum of q_i <= 1 - p``, where ``q_i`` is the chance that row i fails and i + 1 holds.

    This is Worsley's bound rearranged. Reports ``details["q"]``, over the random rows.
    Side: inner, and never looser than ``boole``. Not convex. Source: (57), (58), Theorem 11.
    """

    name = "disjoint_products"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_pairs(chance)
        return Properties("inner", False, "each q_i of (58b) is a difference of concave functions")

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        law = chance.law
        products = Orthants(orthants.only_first_fails, law, graphs.chain(law.size))
        return Reformulation(
            [from_boole(chance, [products, *tails(law, np.array([law.size - 1]))])]
        )

    def _report(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        law = chance.law
        if law.size < 2:
            return {"q": np.zeros(0)}
        products = Orthants(orthants.only_first_fails, law, graphs.chain(law.size))
        return {"q": products.expand(chance.latent_limits(snapshot)).taylor.value}

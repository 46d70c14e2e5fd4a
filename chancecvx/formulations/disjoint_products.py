"""The sum of disjoint products."""

from typing import Any

import numpy as np

from chancecvx.formulations.shared.pair_bound import PairBound
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.views import Snapshot
from chancecvx.probability.bounds import graphs
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import orthants
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.orthant import Orthants, tails


class DisjointProducts(PairBound):
    """``Q_r + sum of q_i <= 1 - p``, where ``q_i`` is the chance that row i fails and i + 1 holds.

    This is Worsley's bound rearranged. Reports ``details["q"]``, over the random rows.
    Side: inner, and never looser than ``boole``. Not convex. Source: (57), (58), Theorem 11.
    """

    name = "disjoint_products"
    _pools_rows = False  # each constraint has its own report
    _subject = "each q_i of (58b)"

    def _terms(self, law: RowLaw) -> list[Term]:
        products = Orthants(orthants.only_first_fails, law, graphs.chain(law.size))
        return [products, *tails(law, np.array([law.size - 1]))]

    def _report(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        if chance.law.size < 2:
            return {"q": np.zeros(0)}
        return {"q": self._terms(chance.law)[0].expand(chance.latent_limits(snapshot)).taylor.value}

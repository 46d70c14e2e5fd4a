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
    """The last row's chance of failing, plus every ``q_i``, is at most ``1 - p``.

    ``q_i`` is the chance that row i fails and the next one holds, and ``details["q"]`` has them for
    the random rows. This is Worsley's bound rearranged.

    Side: inner, and never looser than ``Boole``. Not convex.
    Source: Lejeune and Prékopa (2018), (57), (58), Theorem 11.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.DisjointProducts()).details["q"].shape
        (3,)
    """

    name = "disjoint_products"
    _requires = "the chances of each row failing while the next holds add up to at most 1 - p"
    _pools_rows = False  # each constraint has its own report

    def _terms(self, law: RowLaw) -> list[Term]:
        products = Orthants(orthants.only_first_fails, law, graphs.chain(law.size))
        return [products, *tails(law, np.array([law.size - 1]))]

    def _report(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        if chance.law.size < 2:
            return {"q": np.zeros(0)}
        return {"q": self._terms(chance.law)[0].expand(chance.latent_limits(snapshot)).taylor.value}

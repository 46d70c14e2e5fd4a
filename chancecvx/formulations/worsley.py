"""Worsley's bound: Hunter's, along the rows in their order."""

from chancecvx.formulations.shared.pair_bound import PairBound
from chancecvx.probability.bounds import graphs
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.orthant import minus_overlaps, tails


class Worsley(PairBound):
    """``sum of Q_i - sum of Q_i,i+1 <= 1 - p``.

    Side: inner, and never looser than ``boole``. Not convex. Source: (18).
    """

    name = "worsley"
    _subject = "(18)"

    def _terms(self, law: RowLaw) -> list[Term]:
        return [*tails(law), minus_overlaps(law, graphs.chain(law.size))]

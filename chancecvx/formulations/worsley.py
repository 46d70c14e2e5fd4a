"""Worsley's bound: Hunter's, along the rows in their order."""

from chancecvx.formulations.shared.pair_bound import PairBound
from chancecvx.probability.bounds import graphs
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.orthant import minus_overlaps, tails


class Worsley(PairBound):
    """The rows' chances of failing, less the overlaps of neighbours, are at most ``1 - p``.

    An overlap is the chance that two rows both fail, so the rows' order matters.

    Side: inner, and never looser than ``Boole``. Not convex.
    Source: Lejeune and Prékopa (2018), (18).

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.Worsley()).value < cc.solve(problem, "boole").value
        True
    """

    name = "worsley"
    _requires = "the rows' risks, less the overlaps of neighbouring rows, are at most 1 - p"

    def _terms(self, law: RowLaw) -> list[Term]:
        return [*tails(law), minus_overlaps(law, graphs.chain(law.size))]

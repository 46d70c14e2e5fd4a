"""Kwerel's bound."""

import numpy as np

from chancecvx.formulations.shared.pair_bound import PairBound
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.moments import MomentForms


class Kwerel(PairBound):
    """``S_1 - 2 S_2 / r <= 1 - p``, for ``r`` rows.

    ``S_1`` adds up each row's chance of failing, and ``S_2`` each pair's chance of both failing.

    Side: inner, and never looser than ``Boole``. Not convex.
    Source: Lejeune and Prékopa (2018), (15).

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.Kwerel()).value < cc.solve(problem, "boole").value
        True
    """

    name = "kwerel"
    _requires = "the rows' risks, less a share of the overlaps of all pairs, are at most 1 - p"
    _most_rows = 1_000

    def _terms(self, law: RowLaw) -> list[Term]:
        return [MomentForms(law, np.array([[1, -2 / law.size]]))]

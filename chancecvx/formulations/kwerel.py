"""Kwerel's bound."""

import numpy as np

from chancecvx.formulations.shared.pair_bound import PairBound
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.moments import MomentForms


class Kwerel(PairBound):
    """``S_1 - 2 S_2 / r <= 1 - p``.

    Side: inner, and never looser than ``boole``. Not convex. Source: (15).
    """

    name = "kwerel"
    _most_rows = 1_000
    _subject = "(15)"

    def _terms(self, law: RowLaw) -> list[Term]:
        return [MomentForms(law, np.array([[1, -2 / law.size]]))]

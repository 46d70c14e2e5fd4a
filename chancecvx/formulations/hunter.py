"""Hunter's bound."""

from dataclasses import dataclass
from typing import Literal

from chancecvx.errors import ModelError
from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS
from chancecvx.formulations.shared.pair_bound import PairBound
from chancecvx.probability.bounds import graphs
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation.terms.adaptive import BestTreeOverlaps
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.orthant import minus_overlaps, tails


@dataclass(frozen=True, eq=False)
class Hunter(PairBound):
    """``sum of Q_i - sum over a tree of Q_ij <= 1 - p``.

    ``tree="correlation"`` is the fixed tree of Lemma 3. ``tree="probability"`` is Hunter's own
    (17), rebuilt at each point: tighter, and slower.
    Side: inner, and never looser than ``boole``. Not convex. Source: (21), Corollary 1.
    """

    tree: Literal["correlation", "probability"] = "correlation"

    name = "hunter"
    _subject = "(21)"
    _most_rows = MOST_DENSE_ROWS

    def __post_init__(self) -> None:
        if self.tree not in ("correlation", "probability"):
            raise ModelError(f'tree must be "correlation" or "probability"; got {self.tree!r}.')

    def _terms(self, law: RowLaw) -> list[Term]:
        if self.tree == "probability":
            return [*tails(law), BestTreeOverlaps(law)]
        return [*tails(law), minus_overlaps(law, graphs.heaviest_tree(law.correlation))]

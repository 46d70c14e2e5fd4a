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
    """The rows' chances of failing, less their overlaps along a tree, are at most ``1 - p``.

    An overlap is the chance that two rows both fail, and the tree joins all the rows in pairs.

    Side: inner, and never looser than ``Boole``. Not convex.
    Source: Lejeune and Prékopa (2018), (17), (21), Lemma 3 and Corollary 1.

    Args:
        tree: ``"correlation"`` joins the most correlated rows, once. ``"probability"`` joins those
            that overlap most, afresh at each point, which is tighter and slower.

    Raises:
        ModelError: ``tree`` is neither of the two.

    Example:
        >>> problem = cc.examples.stabil_rows(p=0.9).problem
        >>> cc.solve(problem, cc.formulations.Hunter()).value < cc.solve(problem, "boole").value
        True
    """

    tree: Literal["correlation", "probability"] = "correlation"

    name = "hunter"
    _requires = "the rows' risks, less their overlaps along a tree of pairs, are at most 1 - p"
    _most_rows = MOST_DENSE_ROWS

    def __post_init__(self) -> None:
        if self.tree not in ("correlation", "probability"):
            raise ModelError(f'tree must be "correlation" or "probability"; got {self.tree!r}.')

    def _terms(self, law: RowLaw) -> list[Term]:
        if self.tree == "probability":
            return [*tails(law), BestTreeOverlaps(law)]
        return [*tails(law), minus_overlaps(law, graphs.heaviest_tree(law.correlation))]

"""Hunter's bound."""

from dataclasses import dataclass
from typing import Literal

from chancecvx.errors import ModelError
from chancecvx.formulations.shared.conditions import MOST_DENSE_ROWS, require_pairs
from chancecvx.formulations.shared.local import from_boole
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.bounds import graphs
from chancecvx.reformulation import (
    Properties,
    Reformulation,
)
from chancecvx.reformulation.terms.adaptive import BestTreeOverlaps
from chancecvx.reformulation.terms.orthant import minus_overlaps, tails


@dataclass(frozen=True, eq=False)
class Hunter(RowFormulation):
    """``sum of Q_i - sum over a tree of Q_ij <= 1 - p``.

    ``tree="correlation"`` is the fixed tree of Lemma 3. ``tree="probability"`` is Hunter's own
    (17), rebuilt at each point: tighter, and slower.
    Side: inner, and never looser than ``boole``. Not convex. Source: (21), Corollary 1.
    """

    tree: Literal["correlation", "probability"] = "correlation"

    name = "hunter"
    _most_rows = MOST_DENSE_ROWS

    def __post_init__(self) -> None:
        if self.tree not in ("correlation", "probability"):
            raise ModelError(f'tree must be "correlation" or "probability"; got {self.tree!r}.')

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_pairs(chance)
        return Properties("inner", False, "(21) is a difference of concave functions")

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        law = chance.law
        overlaps = (
            BestTreeOverlaps(law)
            if self.tree == "probability"
            else minus_overlaps(law, graphs.heaviest_tree(law.correlation))
        )
        return Reformulation([from_boole(chance, [*tails(law), overlaps])])

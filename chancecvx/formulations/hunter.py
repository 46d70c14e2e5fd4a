"""Hunter's bound."""

from dataclasses import dataclass
from typing import Literal

from chancecvx.errors import ModelError
from chancecvx.formulations.base import Formulation, Plan, Verdict
from chancecvx.formulations.boole import improve_on_boole
from chancecvx.formulations.conditions import MOST_DENSE_ROWS, require_pairs
from chancecvx.formulations.terms.adaptive import BestTreeOverlaps
from chancecvx.formulations.terms.orthant import minus_overlaps, tails
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.requirement import Requirement
from chancecvx.probability.bounds import graphs


@dataclass(frozen=True, eq=False)
class Hunter(Formulation):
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

    def _judge(self, need: Requirement) -> Verdict:
        require_pairs(need)
        return Verdict("inner", False, "(21) is a difference of concave functions")

    def _build(self, need: Requirement, sampling: Sampling) -> Plan:
        law = need.law
        overlaps = (
            BestTreeOverlaps(law)
            if self.tree == "probability"
            else minus_overlaps(law, graphs.heaviest_tree(law.correlation))
        )
        return improve_on_boole(need, [*tails(law), overlaps])

"""Bounds that take pairs' overlaps off Boole's sum. They are not convex, so they start from it."""

from abc import abstractmethod
from dataclasses import replace

from chancecvx.formulations.shared.conditions import require_pairs
from chancecvx.formulations.shared.row_formulation import RowFormulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.ratios import limits_of
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.orthant import tails


class PairBound(RowFormulation):
    @abstractmethod
    def _terms(self, law: RowLaw) -> list[Term]:
        """Their sum lies between the true risk and Boole's sum."""

    def _judge(self, chance: ReducedConstraint) -> Properties:
        require_pairs(chance)
        reason = "subtracting an overlap, the chance that two rows both fail, is not convex"
        return Properties("inner", False, reason)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        return Reformulation.proved(from_boole(chance, self._terms(chance.law)))


def from_boole(
    chance: ReducedConstraint, terms: list[Term], kind: type[RiskConstraint] = RiskConstraint
) -> RiskConstraint:
    """For terms that are never above Boole's sum."""
    # A higher limit can lose more overlap than it saves risk, so they are not monotone.
    limits = limits_of(chance, monotone=False)
    boole = replace(RiskConstraint.of(chance, tails(chance.law)), limits=limits)
    return kind(limits, boole.marginals, boole.level, terms, warm_start=boole)

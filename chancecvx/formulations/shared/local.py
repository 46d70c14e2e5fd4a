"""The constraint of each formulation that is not convex, and is searched from Boole's solution."""

from dataclasses import replace

from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import RiskConstraint
from chancecvx.reformulation.limits import limits_of
from chancecvx.reformulation.terms.base import Term
from chancecvx.reformulation.terms.orthant import tails


def from_boole(
    chance: ReducedConstraint, terms: list[Term], kind: type[RiskConstraint] = RiskConstraint
) -> RiskConstraint:
    """For terms that are never above Boole's sum."""
    # A higher limit can lose more overlap than it saves risk, so they are not monotone.
    limits = limits_of(chance, monotone=False)
    boole = replace(RiskConstraint.of(chance, tails(chance.law)), limits=limits)
    return kind(limits, boole.marginals, boole.level, terms, warm_start=boole)

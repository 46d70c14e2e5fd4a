"""What a formulation makes of a chance constraint, in the only terms that the methods know."""

from chancecvx.reformulation.evaluation import Evaluation
from chancecvx.reformulation.problem import Properties, ReformulatedProblem, Reformulation, Side
from chancecvx.reformulation.risk_constraint import RiskConstraint, SeparateConstraint

__all__ = [
    "Evaluation",
    "Properties",
    "ReformulatedProblem",
    "Reformulation",
    "RiskConstraint",
    "SeparateConstraint",
    "Side",
]

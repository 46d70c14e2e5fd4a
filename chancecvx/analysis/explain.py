"""Which formulations apply to a model, and why each is convex or not."""

from dataclasses import dataclass

import cvxpy as cp

from chancecvx.analysis.by_formulation import ByFormulation
from chancecvx.analysis.table import Table
from chancecvx.formulations import registry
from chancecvx.formulations.base import Formulation, NotApplicable, Side
from chancecvx.solving.run import combined_side
from chancecvx.solving.statement import Statement


@dataclass(frozen=True)
class Assessment:
    applies: bool
    side: Side | None
    convex: bool | None
    reason: str
    """The theorem that makes it convex, or the condition that fails."""


class Explanation(ByFormulation[Assessment]):
    """Each formulation's ``Assessment``, by name. Prints as a table."""

    def _table(self) -> Table:
        answer = {True: "yes", False: "no", None: ""}
        rows = [
            (name, answer[one.applies], one.side or "", answer[one.convex], one.reason)
            for name, one in self.items()
        ]
        return Table(("formulation", "applies", "side", "convex", "why"), rows)


def explain(problem: cp.Problem) -> Explanation:
    """Without solving: whether each formulation applies, its side, and why it is convex or not."""
    statement = Statement.of(problem)
    statement.require_chance()
    return Explanation({one.name: assess(statement, one) for one in registry.ALL})


def assess(statement: Statement, formulation: Formulation) -> Assessment:
    try:
        verdicts = [
            registry.assess(formulation, need, integer=statement.integer)
            for need in statement.needs
        ]
    except NotApplicable as refusal:
        return Assessment(False, None, None, str(refusal))
    convex = all(verdict.convex for verdict in verdicts)
    reasons = dict.fromkeys(verdict.reason for verdict in verdicts if verdict.convex == convex)
    return Assessment(True, combined_side(verdicts), convex, "; ".join(reasons))

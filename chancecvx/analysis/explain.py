"""Which formulations apply to a model, and why each is convex or not."""

from dataclasses import dataclass

import cvxpy as cp

from chancecvx.analysis.by_formulation import ByFormulation
from chancecvx.analysis.table import Table
from chancecvx.errors import NotApplicable
from chancecvx.formulations import registry
from chancecvx.formulations.shared import choice
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Properties, Side
from chancecvx.solving.grouping import grouped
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
    """Whether each formulation applies, its side, and why it is convex or not.

    Nothing is solved, except that the ordinary constraints give the range of a priced level.
    """
    statement = Statement.of(problem)
    statement.require_chance()
    return Explanation(
        {one.name: assess(statement, one) for one in registry.suited_to(statement.chance)}
    )


def assess(statement: Statement, formulation: Formulation) -> Assessment:
    try:
        each = [
            choice.assess(formulation, one, Sampling(), integer=statement.integer)
            for one in grouped(statement.chance, formulation)
        ]
    except NotApplicable as refusal:
        return Assessment(False, None, None, str(refusal))
    return Assessment(True, *Properties.of_all([one.properties for one in each]))

"""Which formulations apply to a model, and why each is convex or not."""

from dataclasses import dataclass

import cvxpy as cp

from chancecvx.analysis.by_formulation import ByFormulation, refusal_notes, side_notes
from chancecvx.analysis.table import Table
from chancecvx.errors import NotApplicable
from chancecvx.formulations import registry
from chancecvx.formulations.shared import choice
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Properties, Side
from chancecvx.solving.grouping import grouped
from chancecvx.solving.statement import Statement
from chancecvx.waiting.wait import waiting

_TERMS = "A row is one inequality in prob(...) >= p, and its risk is its chance of failing."
_CONVEX = "Convex is yes where that is proved, apart from any integers, and otherwise no."
_SOURCE = "Theorems in brackets are numbered as in Lejeune and Prékopa (2018)."


@dataclass(frozen=True)
class Assessment:
    """What ``explain`` says of one formulation.

    Attributes:
        applies: Whether the formulation can be used on this model.
        side: As in ``Result``, or None if it does not apply.
        convex: Whether it is known to be convex here, or None if it does not apply.
        reason: Why it is convex or not, or why it does not apply.

    Example:
        >>> verdict = cc.explain(cc.examples.stabil_rows(p=0.3).problem)["boole"]
        >>> verdict.applies, verdict.side, verdict.convex
        (True, 'inner', False)
    """

    applies: bool
    side: Side | None
    convex: bool | None
    reason: str


class Explanation(ByFormulation[Assessment]):
    """What ``explain`` returns: a mapping from names to each ``Assessment``. It prints as a table.

    Example:
        >>> explanation = cc.explain(cc.examples.stabil_rows().problem)
        >>> [name for name, one in explanation.items() if one.side == "outer"]
        ['individual', 'pairwise', 'moments']
    """

    def __init__(self, entries: dict[str, Assessment], automatic: str) -> None:
        super().__init__(entries)
        self._automatic = automatic

    def _table(self) -> Table:
        rows = [
            (
                *(name, str(one.side), "yes" if one.convex else "no"),
                f"Requires that {registry.BY_NAME[name]._requires}.\n"
                f"{one.reason[:1].upper()}{one.reason[1:]}.",
            )
            for name, one in self.items()
            if one.applies
        ]
        refused = {name: one.reason for name, one in self.items() if not one.applies}
        header = ("formulation", "side", "convex", "what it requires, and why it is convex or not")
        notes = refusal_notes(refused, "does not apply")
        notes += [f"By default, solve uses {self._automatic}."] if self._automatic else []
        notes += [_TERMS, *side_notes(one.side for one in self.values()), _CONVEX, _SOURCE]
        return Table(header, rows, notes=tuple(notes))


@waiting("explain")
def explain(problem: cp.Problem) -> Explanation:
    """Which formulations apply to a problem, whether their plans are safe, and why they are convex.

    Nothing is solved, except to find the range of a level that is a decision.

    Args:
        problem: A problem with at least one chance constraint.

    Returns:
        An ``Explanation``. Print it for a table.

    Raises:
        ModelError: The problem has no chance constraint, or is otherwise at fault.

    Example:
        >>> cc.explain(cc.examples.stabil_rows().problem)["boole"].reason
        "each row's risk is convex at this level (Lemma 1)"
    """
    statement = Statement.of(problem)
    statement.require_chance()
    each = {one.name: assess(statement, one) for one in registry.suited_to(statement.chance)}
    try:
        automatic = choice.names_of(statement.choose("auto", Sampling()))
    except NotApplicable:
        automatic = ""
    return Explanation(each, automatic)


def assess(statement: Statement, formulation: Formulation) -> Assessment:
    try:
        each = [
            choice.assess(formulation, one, Sampling(), integer=statement.integer)
            for one in grouped(statement.chance, formulation)
        ]
    except NotApplicable as refusal:
        return Assessment(False, None, None, str(refusal))
    return Assessment(True, *Properties.of_all([one.properties for one in each]))

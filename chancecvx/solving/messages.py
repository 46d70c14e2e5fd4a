"""What a result says in words: of its safety, and of anything other than a plain optimum."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from chancecvx.formulations.shared.choice import Choice
from chancecvx.formulations.shared.outcome_formulation import rows_of
from chancecvx.modeling.draws.event import DrawnEvent
from chancecvx.probability.estimate import Estimate
from chancecvx.reformulation import Side
from chancecvx.solving.core.termination import CONTRADICTORY, INFEASIBLE_STATUSES, Termination
from chancecvx.solving.core.wording import describe_estimate, format_level
from chancecvx.solving.evidence import Outcome
from chancecvx.solving.statement import Statement

_MOST_SHOWN = 4
"""Chance constraints, in print."""


def message(
    ending: Termination, side: Side, choices: list[Choice], *, has_point: bool, are_joint: bool
) -> str:
    notes = []
    if ending.status == cp.INFEASIBLE and ending.note == CONTRADICTORY:
        return "The other constraints cannot be met, whatever the level."
    if ending.note:
        notes.append(f"Stopped early: {ending.note.rstrip('.').replace('The ', 'the ', 1)}.")
        kept = "The best point that meets the formulation is kept."
        notes.append(kept if has_point else "No point was found.")
    if ending.status == cp.INFEASIBLE_INACCURATE:
        notes.append("No feasible point was found, but none was ruled out either.")
    if ending.status in INFEASIBLE_STATUSES:
        if side in ("inner", "mixed"):
            notes.append("An infeasible inner bound says nothing of the true problem.")
        if any(choice.is_observed for choice in choices):
            notes.append("A lower level, or more observations, may give a plan.")
        elif choices:
            notes.append(_what_is_attainable(are_joint))
    if ending.status == cp.UNBOUNDED_INACCURATE:
        notes.append("The solvers found the cost to fall without end, but no ray passed its check.")
    if ending.status == cp.UNBOUNDED and side in ("outer", "mixed"):
        notes.append("An unbounded outer bound does not show that the true problem is feasible.")
    notes += [choice.note for choice in choices if choice.note]
    if ending.status not in (cp.INFEASIBLE, cp.UNBOUNDED):  # these are proved
        local = (
            one.properties for one in choices if not (one.properties.convex or one.is_observed)
        )
        notes += [f"Solved locally: {properties.reason}." for properties in local]
    return " ".join(dict.fromkeys(notes))


def notes_on_draws(statement: Statement, parts: list[tuple[Choice, Outcome]]) -> list[str]:
    """What a point's claim rests on, where that is a test, or where there is none."""
    notes = []
    if unused := [one.unused_risk for _, one in parts if one.unused_risk is not None]:
        notes.append(f"On the draws that tested it, {min(unused):.1%} of the risk went unused.")
    for choice, outcome in parts:
        if choice.is_observed and not outcome.confidence:
            notes.append(
                f"{choice.formulation.name} meets the level on these observations, and promises "
                'nothing of new ones; "auto" does.'
            )
        elif (
            choice.is_observed
            and not rows_of(choice.chance).are_single_and_additive
            and statement.constrains_observed_means
        ):
            notes.append(
                "The confidence takes the other constraints as given, though an expectation in "
                "one averages the observations that tested the plan."
            )
    return list(dict.fromkeys(notes))


def describe_safety(
    outcomes: Sequence[Outcome], estimates: Sequence[Estimate], confidence: float | None
) -> str:
    if not outcomes:
        return ""
    if confidence is not None:
        return "yes, proved" if confidence == 1 else f"yes, at {100 * confidence:.10g}% confidence"
    pairs = zip(estimates, outcomes, strict=True)
    is_missed = any(np.any(np.ravel(e.value) + e.error < 1 - one.risk) for e, one in pairs)
    return "no, the plan misses its level" if is_missed else "not shown"


def describe_probabilities(outcomes: Sequence[Outcome], estimates: Sequence[Estimate]) -> str:
    each = []
    for one, estimate in zip(outcomes[:_MOST_SHOWN], estimates, strict=False):
        low, high = format_level(one.risk.max()), format_level(one.risk.min())
        shown = describe_estimate(estimate)
        # Its error is at 99.9%, and would seem to deny a verdict at the observations' confidence.
        if isinstance(one.snapshot, DrawnEvent) and one.snapshot.is_observed and "±" in shown:
            shown = f"{np.min(estimate.value):.3f} on the observations that tested it"
        each.append(f"{shown} ({f'level {low}' if low == high else f'levels {low} to {high}'})")
    if (more := len(outcomes) - len(each)) > 0:
        each.append(f"and {more:,} more")
    return "; ".join(each)


def _what_is_attainable(are_joint: bool) -> str:
    if are_joint:
        return "maximize_probability(constraint.event, other_constraints) finds the highest level."
    return "frontier(problem, constraint, levels) shows which levels can be reached."

"""What a result says, in words, of anything other than a plain optimum."""

import cvxpy as cp

from chancecvx.formulations.shared.choice import Choice
from chancecvx.reformulation import Side
from chancecvx.solving.core.termination import INFEASIBLE_STATUSES, Termination


def message(
    ending: Termination, side: Side, choices: list[Choice], *, has_point: bool, are_joint: bool
) -> str:
    notes = []
    if ending.note:
        notes.append(f"Stopped early: {ending.note.rstrip('.').replace('The ', 'the ', 1)}.")
        kept = "The best point that meets the formulation is kept."
        notes.append(kept if has_point else "No point was found.")
    if ending.status == cp.INFEASIBLE_INACCURATE:
        notes.append("No feasible point was found, but none was ruled out either.")
    if ending.status in INFEASIBLE_STATUSES:
        if side in ("inner", "mixed"):
            notes.append("An infeasible inner bound says nothing of the true problem.")
        notes += [_what_is_attainable(are_joint)] if choices else []
    if ending.status == cp.UNBOUNDED_INACCURATE:
        notes.append("The solvers found the cost to fall without end, but no ray passed its check.")
    if ending.status == cp.UNBOUNDED and side in ("outer", "mixed"):
        notes.append("An unbounded outer bound does not show that the true problem is feasible.")
    notes += [choice.note for choice in choices if choice.note]
    if ending.status not in (cp.INFEASIBLE, cp.UNBOUNDED):  # these are proved
        local = (one.properties for one in choices if not one.properties.convex)
        notes += [f"Solved locally: {properties.reason}." for properties in local]
    return " ".join(dict.fromkeys(notes))


def _what_is_attainable(are_joint: bool) -> str:
    if are_joint:
        return "maximize_probability(constraint.event, other_constraints) finds the highest level."
    return "frontier(problem, constraint, levels) shows which levels can be reached."

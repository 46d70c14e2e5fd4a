"""Choosing a formulation for one chance constraint."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations import ball, registry
from chancecvx.formulations.bands import NEEDS_A_FIXED_LEVEL, Bands
from chancecvx.formulations.finite.exact import Exact, is_in_reach
from chancecvx.formulations.shared.conditions import has_only_moments
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.reduced import ReducedConstraint, StatedConstraint
from chancecvx.modeling.views import STANDARDISED, BallRows, ScenarioRows, has_known_law
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Properties, Reformulation

_OUT_OF_REACH = (
    "The exact integer program is out of reach, so auto sought a plan and a bound by trimmed_cvar. "
    'To search anyway, pass formulation="exact" and a time_limit.'
)


@dataclass(frozen=True, eq=False)
class Choice:
    stated: StatedConstraint
    formulation: Formulation
    chance: ReducedConstraint
    properties: Properties
    note: str = ""

    @cached_property
    def reformulation(self) -> Reformulation:
        built = self.formulation._reformulate(self.chance, self.properties)
        return replace(built, constraints=self.chance.rows.constraints + built.constraints)

    @property
    def is_on_outcomes(self) -> bool:
        return isinstance(self.chance.rows, ScenarioRows)

    @property
    def is_observed(self) -> bool:
        rows = self.chance.rows
        return self.is_on_outcomes and bool(rows.size) and rows.confidence is not None


def names_of(choices: list[Choice]) -> str:
    return " + ".join(dict.fromkeys(one.formulation.name for one in choices)) or "exact"


def assess(
    formulation: Formulation, stated: StatedConstraint, sampling: Sampling, *, integer: bool
) -> Choice:
    """Raises ``NotApplicable``, with the bare reason."""
    if stated.is_over_a_ball:
        formulation = registry.over_a_ball(formulation)
    elif formulation._views is STANDARDISED and not has_known_law(stated.views):
        formulation = registry.with_atoms(formulation)
    chance = replace(stated.reduce(formulation._views, sampling), has_integers=integer)
    if formulation._pools_bands and _may_be_bands(chance):
        formulation = Bands()
    found = formulation._assess(chance)
    if chance.is_cut_off and chance.rows.size:
        lowest = f"{1 - chance.risk:g}"
        reason = f"the level is searched only down to {lowest}; keep it at 0.5 or more for a bound"
        found = Properties(found.side, False, reason)
    choice = Choice(stated, formulation, chance, found)
    if integer and not (found.convex or chance.has_random_coefficients or choice.is_on_outcomes):
        raise NotApplicable(f"integer variables need a convex formulation, and {found.reason}")
    return choice


def _may_be_bands(chance: ReducedConstraint) -> bool:
    if not has_only_moments(chance):
        return False
    if chance.joint:
        return chance.merged().law.size > 1
    return len(np.unique(chance.rows.entries)) < chance.rows.size


def choose(
    wanted: Formulation | None, stated: StatedConstraint, sampling: Sampling, *, integer: bool
) -> Choice:
    """The formulation asked for, or the tightest safe one that applies."""
    refusals: dict[str, str] = {}

    def attempt(candidate: Formulation) -> Choice | None:
        try:
            return assess(candidate, stated, sampling, integer=integer)
        except NotApplicable as refusal:
            refusals[candidate.name] = f"{candidate.name} does not apply: {refusal}."
            return None

    if wanted is not None:
        choice = attempt(wanted)
    elif stated.is_over_a_ball:
        choice = _over_a_ball(attempt, stated.views.get(BallRows))
    elif has_known_law(stated.views):
        choice = _under_a_known_law(attempt, refusals, integer)
    else:
        choice = _on_outcomes(attempt, stated.views.get(ScenarioRows))
    if choice is not None:
        return choice
    reasons = list(refusals.values())
    others = [one for one in map(attempt, registry.suited_to([stated])) if one is not None]
    if claimed := [one.formulation.name for one in others if one.properties.side != "unknown"]:
        raise NotApplicable(reasons[0], f"These do: {', '.join(claimed)}.")
    if others:
        names = ", ".join(one.formulation.name for one in others)
        raise NotApplicable(reasons[0], f"These promise nothing beyond their own draws: {names}.")
    # The last resort's reason is the one that the user has to remove.
    last = "cvar" if stated.is_over_a_ball else "calibrated"
    last = "bonferroni" if has_known_law(stated.views) else last
    raise NotApplicable(" ".join(dict.fromkeys([reasons[0], refusals[last]])))


def _under_a_known_law(
    attempt: Callable[[Formulation], Choice | None], refusals: dict[str, str], integer: bool
) -> Choice | None:
    for choice in filter(None, map(attempt, registry.AUTOMATIC)):
        if choice.properties.side != "outer":
            could_be_exact = integer or NEEDS_A_FIXED_LEVEL in refusals.get("exact", "")
            if could_be_exact and refusals and choice.properties.side != "exact":
                fallback = f"auto fell back to {choice.formulation.name}, which is safe but may be"
                note = f"{fallback} far from the true optimum, since {refusals['exact']}"
                return replace(choice, note=note)
            return choice
    return None


def _over_a_ball(attempt: Callable[[Formulation], Choice | None], rows: BallRows) -> Choice | None:
    if (choice := attempt(ball.Exact(is_brief=True))) and ball.is_in_reach(choice.chance):
        return choice
    if rows.by_entry.parts is None:
        return attempt(ball.CVaR())
    return (choice := attempt(ball.TrimmedCVaR())) and replace(choice, note=_OUT_OF_REACH)


def _on_outcomes(
    attempt: Callable[[Formulation], Choice | None], rows: ScenarioRows
) -> Choice | None:
    if rows.size and rows.confidence is not None:
        return attempt(registry.BY_NAME["calibrated"])
    if rows.size and rows.table is None and rows.marginals is None:
        return attempt(registry.BY_NAME["calibrated"])
    if (choice := attempt(Exact(is_brief=True))) is not None and is_in_reach(choice.chance):
        return choice
    if rows.table is not None and (choice := attempt(registry.BY_NAME["trimmed_cvar"])):
        return replace(choice, note=_OUT_OF_REACH)
    last_resorts = (registry.BY_NAME[name] for name in ("calibrated", "boole", "bonferroni"))
    return next(filter(None, map(attempt, last_resorts)), None)

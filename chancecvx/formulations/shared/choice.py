"""Choosing a formulation for one chance constraint."""

from dataclasses import dataclass, replace
from functools import cached_property

from chancecvx.errors import NotApplicable
from chancecvx.formulations import registry
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.reduced import ReducedConstraint, StatedConstraint
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.reformulation import Properties, Reformulation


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


def assess(
    formulation: Formulation, stated: StatedConstraint, sampling: Sampling, *, integer: bool
) -> Choice:
    """Raises ``NotApplicable``, with the bare reason."""
    chance = stated.reduce(formulation._views, sampling)
    found = formulation._assess(chance)
    if chance.is_cut_off and chance.rows.size:
        lowest = f"{1 - chance.risk:g}"
        reason = f"the level is searched only down to {lowest}; keep it at 0.5 or more for a bound"
        found = Properties(found.side, False, reason)
    if integer and not found.convex and not chance.has_random_coefficients:
        raise NotApplicable(f"integer variables need a convex formulation, and {found.reason}")
    return Choice(stated, formulation, chance, found)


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

    for choice in filter(None, map(attempt, [wanted] if wanted else registry.AUTOMATIC)):
        if wanted or choice.properties.side != "outer":
            if integer and refusals and choice.properties.side != "exact":
                fallback = f"auto fell back to {choice.formulation.name}, which is safe but may be"
                note = f"{fallback} far from the true optimum, since {refusals['exact']}"
                return replace(choice, note=note)
            return choice
    reasons = list(refusals.values())
    if others := [one.name for one in registry.ALL if attempt(one)]:
        raise NotApplicable(reasons[0], f"These do: {', '.join(others)}.")
    # The simplest formulation's reason is the one that the user has to remove.
    raise NotApplicable(" ".join(dict.fromkeys([reasons[0], refusals["bonferroni"]])))

"""The table of formulations, and choosing one for a constraint."""

from difflib import get_close_matches
from typing import Any

from chancecvx import formulations as f
from chancecvx.errors import ModelError
from chancecvx.formulations.base import Formulation, NotApplicable, Verdict
from chancecvx.modeling.requirement import Requirement

ALL: tuple[Formulation, ...] = (
    *(f.Individual(), f.Pairwise(), f.Moments()),
    f.Exact(),
    *(f.Hunter(), f.Worsley(), f.DisjointProducts(), f.Kwerel()),
    *(f.Setwise(), f.Slepian(), f.Matching(), f.Product()),
    *(f.Boole(), f.BooleLifted(), f.HunterConvex(), f.Bonferroni()),
)
"""Roughly from the loosest outer bound to the loosest inner one."""

_BY_NAME = {key.lower(): one for one in ALL for key in (one.name, *one._labels)} | {
    "bi2": f.Moments(reward=True)
}
_SAFE_BY_TIGHTNESS = ("exact", "product", "boole", "bonferroni")


def named(formulation: Any) -> Formulation | None:
    """The formulation that a user means; None for ``"auto"``."""
    if isinstance(formulation, Formulation):
        return formulation
    if isinstance(formulation, type) and formulation in map(type, ALL):
        return formulation()
    key = formulation.lower() if isinstance(formulation, str) else repr(formulation)
    if key == "auto" or key in _BY_NAME:
        return _BY_NAME.get(key)
    guess = "".join(f"Did you mean {name!r}? " for name in get_close_matches(key, _BY_NAME, 1))
    names = ", ".join(one.name for one in ALL)
    raise ModelError(f"There is no formulation {formulation!r}. {guess}Choose auto, {names}.")


def proper_name(label: str) -> str:
    """A formulation's name, from the paper's label. Anything else comes back as it is."""
    return getattr(_BY_NAME.get(str(label).lower()), "name", label)


def assess(formulation: Formulation, need: Requirement, *, integer: bool) -> Verdict:
    """Raises ``NotApplicable``, with the bare reason."""
    verdict = formulation._assess(need)
    if need.is_cut_off and need.form.size:
        reason = "the level is searched only down to 0.001; keep it at 0.5 or more for a bound"
        verdict = Verdict(verdict.side, False, reason)
    if integer and not verdict.convex:
        raise NotApplicable(f"integer variables need a convex formulation, and {verdict.reason}")
    return verdict


def choose(
    formulation: Formulation | None, need: Requirement, *, integer: bool
) -> tuple[Formulation, Verdict]:
    """The formulation asked for, or the tightest safe one that applies."""
    candidates = [formulation] if formulation else [_BY_NAME[name] for name in _SAFE_BY_TIGHTNESS]
    refusals = []
    for candidate in candidates:
        try:
            verdict = assess(candidate, need, integer=integer)
        except NotApplicable as refusal:
            refusals.append(f"{candidate.name} does not apply: {refusal}.")
            continue
        if formulation or verdict.side != "outer":
            return candidate, verdict
    others = [one.name for one in ALL if _applies(one, need, integer)]
    raise NotApplicable(refusals[0] + (f" These do: {', '.join(others)}." if others else ""))


def fallback_note(chosen: Formulation, need: Requirement) -> str:
    """Why ``auto`` took this formulation for an integer model, if it is only a bound."""
    if chosen._assess(need).side == "exact":
        return ""
    try:
        assess(_BY_NAME["exact"], need, integer=True)
    except NotApplicable as refusal:
        return (
            f"auto fell back to {chosen.name}, which is safe but may be far from the true "
            f"optimum, since exact does not apply: {refusal}."
        )
    return ""


def _applies(formulation: Formulation, need: Requirement, integer: bool) -> bool:
    try:
        assess(formulation, need, integer=integer)
    except NotApplicable:
        return False
    return True

"""The table of formulations, and their names."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from chancecvx import formulations as f
from chancecvx.errors import ModelError, NotApplicable
from chancecvx.formulations import ball
from chancecvx.formulations.finite import exact, marginal_bounds
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.reduced import StatedConstraint
from chancecvx.modeling.views import has_known_law

PAPER: tuple[Formulation, ...] = (
    *(f.Individual(), f.Pairwise(), f.Moments()),
    f.Exact(),
    *(f.Hunter(), f.Worsley(), f.DisjointProducts(), f.Kwerel()),
    *(f.Setwise(), f.Slepian(), f.Matching(), f.Product()),
    *(f.Boole(), f.BooleLifted(), f.HunterConvex(), f.Bonferroni()),
)
"""Roughly from the loosest outer bound to the loosest inner one."""
ON_OUTCOMES: tuple[Formulation, ...] = (f.TrimmedCVaR(), f.Calibrated(), f.CVaR(), f.Scenario())
ALL = PAPER + ON_OUTCOMES
_WITH_ATOMS: dict[type, Formulation] = {
    f.Individual: marginal_bounds.Individual(),
    f.Exact: exact.Exact(),
    f.Product: marginal_bounds.Product(),
    f.Boole: marginal_bounds.Boole(),
    f.Bonferroni: marginal_bounds.Bonferroni(),
}
_OVER_A_BALL = {
    one.name: one()
    for one in (ball.Individual, ball.Exact, ball.Bonferroni, ball.TrimmedCVaR, ball.CVaR)
}

BY_NAME = {key.lower(): one for one in ALL for key in (one.name, *one._labels)} | {
    "bi2": f.Moments(reward=True)
}
AUTOMATIC = [BY_NAME[name] for name in ("exact", "product", "boole", "bonferroni")]
"""Under a known continuous law, ``"auto"`` is the first of these that applies and is safe."""


def with_atoms(formulation: Formulation) -> Formulation:
    """What one of the paper's formulations becomes where the rows have no continuous law."""
    if type(formulation) not in _WITH_ATOMS:
        raise NotApplicable("it needs rows with a known continuous law")
    return _WITH_ATOMS[type(formulation)]


def over_a_ball(formulation: Formulation) -> Formulation:
    if formulation.name not in _OVER_A_BALL:
        raise NotApplicable("it has no form for a Wasserstein ball")
    own = _OVER_A_BALL[formulation.name]
    return formulation if type(formulation) is type(own) else own


def suited_to(constraints: Iterable[StatedConstraint]) -> tuple[Formulation, ...]:
    """Those worth showing. Where every law is known, draws could only do worse."""
    return PAPER if all(has_known_law(one.views) for one in constraints) else ALL


def named(formulation: Any) -> Formulation | None:
    """The formulation that a user means; None for ``"auto"``."""
    if isinstance(formulation, Formulation):
        return formulation
    if isinstance(formulation, type) and formulation in map(type, ALL):
        return formulation()
    key = formulation.lower() if isinstance(formulation, str) else repr(formulation)
    if key == "auto" or key in BY_NAME:
        return BY_NAME.get(key)
    guess = "".join(f"Did you mean {name!r}? " for name in get_close_matches(key, BY_NAME, 1))
    names = ", ".join(one.name for one in ALL)
    raise ModelError(f"There is no formulation {formulation!r}. {guess}Choose auto, {names}.")


def proper_name(label: str) -> str:
    """A formulation's name, from the paper's label. Anything else comes back as it is."""
    return getattr(BY_NAME.get(str(label).lower()), "name", label)


def labelled(formulations: Any) -> dict[str, Formulation | None]:
    """From one formulation, several, or a mapping from a user's own labels to them."""
    if isinstance(formulations, Mapping):
        return {str(label): named(one) for label, one in formulations.items()}
    several = isinstance(formulations, Iterable) and not isinstance(formulations, str)
    found: dict[str, Formulation | None] = {}
    for one in map(named, formulations if several else [formulations]):
        name = "auto" if one is None else one.name
        repeats = sum(label.partition(" ")[0] == name for label in found)
        found[f"{name} ({repeats + 1})" if repeats else name] = one
    return found

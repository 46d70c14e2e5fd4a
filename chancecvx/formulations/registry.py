"""The table of formulations, and their names."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from chancecvx import formulations as f
from chancecvx.errors import ModelError
from chancecvx.formulations.shared.formulation import Formulation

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
AUTOMATIC = [_BY_NAME[name] for name in ("exact", "product", "boole", "bonferroni")]
"""``"auto"`` is the first of these that applies and is safe."""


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

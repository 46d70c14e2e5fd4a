"""Compiling a model: afresh, or once for all the values of its parameters."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from chancecvx.conic.compilation import Compilation, ParametricCompilation
from chancecvx.errors import ModelError
from chancecvx.modeling.likeness import is_same_data, renaming
from chancecvx.modeling.slots import Slots
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.probability.arrays import Floats

_MOST_WORK = 5_000_000
"""At worst a second and 200 MB. A model with more spends its time in the solver anyway."""
_MOST_KEPT = 2
"""Random coefficients compile one model that comes again, and one in units that do not."""


class Compiler:
    def compile(self, items: list[Any], keywords: dict[str, Any]) -> Compilation:
        """An objective and constraints, at the parameters' present values."""
        problem = cp.Problem(items[0], items[1:])
        is_live = _has_inner_parameters(items)
        if is_live and not problem.is_dpp(quad_form_dpp="qp"):
            raise ModelError(
                "With a parameter inside an indicator or partial_optimize, the whole problem must "
                "follow CVXPY's DPP rules, with none in a quad_form. Put numbers in its place."
            )
        return Compilation.of(problem, ignore_dpp=not is_live, **keywords)


class KeepingCompiler(Compiler):
    """For one problem that is solved again and again. No digit depends on what it has kept."""

    def __init__(self) -> None:
        self._kept: list[_Template] = []

    def compile(self, items: list[Any], keywords: dict[str, Any]) -> Compilation:
        for template in self._kept:
            if (ids := template.renaming(items, keywords)) is not None:
                break
        else:
            template, ids = _Template(items, keywords), {}
        self._kept = [template, *(one for one in self._kept if one is not template)][:_MOST_KEPT]
        return template.compile(ids) or super().compile(items, keywords)


class _Template:
    """A model, compiled in terms of its slots if CVXPY can follow them."""

    def __init__(self, items: list[Any], keywords: dict[str, Any]) -> None:
        self._items, self._keywords, self._bounds = items, keywords, _bounds_in(items)
        self._slots = Slots(items)
        self._is_apt = self._slots.are_faithful and self._slots.work <= _MOST_WORK
        self._compilation: ParametricCompilation | None = None

    def renaming(self, items: list[Any], keywords: dict[str, Any]) -> dict[int, int] | None:
        ids = renaming(self._items, items) if keywords == self._keywords else None
        return ids if ids is not None and is_same_data(self._bounds, _bounds_in(items)) else None

    def compile(self, ids: dict[int, int]) -> Compilation | None:
        if not self._is_apt:
            return None
        values = self._slots.values()
        if not all(np.isfinite(value).all() for value in values):
            return None
        self._compilation = self._compilation or self._in_slots(values)
        self._is_apt = self._compilation is not None
        return None if self._compilation is None else self._compilation.at(values, ids)

    def _in_slots(self, values: list[Floats]) -> ParametricCompilation | None:
        items, slots = self._slots.filled(values)
        problem = cp.Problem(items[0], items[1:])
        # Other parameters are left where they are an atom's data, or a variable's bounds.
        if len(structure_of(items).parameters) != len(slots) or not problem.is_dpp():
            return None
        try:
            compilation = ParametricCompilation(problem, slots, **self._keywords)
        except (AssertionError, NotImplementedError, TypeError, ValueError):
            return None  # some atoms take only numbers, and a real fault is met again with those
        # A slot that is followed is read once. Any other reading, as by FiniteSet, freezes it.
        return compilation if all(s.reads == compilation.follows(s) for s in slots) else None


def _has_inner_parameters(items: list[Any]) -> bool:
    """CVXPY cannot put values in the place of those within an indicator or an inner problem."""
    sides = (side for item in items if structure_of(item).opaque for side in item.args)
    nodes = (node for side in sides for node in bottom_up(side, lambda n: structure_of(n).opaque))
    return any(isinstance(node, indicator | PartialProblem) and node.parameters() for node in nodes)


def _bounds_in(items: list[Any]) -> list[Any]:
    """Copies, since a variable shares its bounds with the arrays that the user gave."""
    ends = (end for variable in structure_of(items).variables for end in variable.bounds or ())
    return [end.copy() if isinstance(end, np.ndarray) else end for end in ends]

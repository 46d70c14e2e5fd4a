"""Two decisions that move, while all the others stay at their values."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import Values, abbreviate, evaluate, flatten
from chancecvx.probability.arrays import Floats

_TIED_ENTRIES = ("symmetric", "PSD", "NSD", "diag", "sparsity", "hermitian", "complex", "imag")


class Entry(NamedTuple):
    variable: cp.Variable
    position: int
    """In NumPy's row order."""

    @property
    def name(self) -> str:
        where = ", ".join(map(str, np.unravel_index(self.position, self.variable.shape)))
        return f"{self.variable.name()}[{where}]" if where else self.variable.name()


@dataclass(frozen=True, eq=False)
class Plane:
    entries: tuple[Entry, Entry]
    held: dict[int, Floats]

    @classmethod
    def of(cls, problem: cp.Problem, variables: Any) -> Self:
        first, second = _two_entries(variables)
        constrained = {v.id: v for c in problem.constraints for v in c.variables()}
        own = {variable.id for variable in problem.variables()}
        for entry in (first, second):
            if entry.variable.id not in own:
                raise ModelError(f"{entry.name} is not a variable of this problem; pass its own.")
            constrained[entry.variable.id] = entry.variable

        held = {}
        for key, variable in constrained.items():
            value = variable.value
            moving = sum(entry.variable.id == key for entry in (first, second))
            if value is None and moving < variable.size:
                raise ModelError(
                    f"{variable.name()} has no value, and whatever is not on an axis is held at "
                    "its value. Solve the problem first, or assign its .value."
                )
            value = value.toarray() if sp.issparse(value) else value
            held[key] = np.zeros(variable.shape) if value is None else np.array(value)
        return cls((first, second), held)

    def at(self, x: float, y: float) -> Values:
        values = dict(self.held)
        for (variable, position), coordinate in zip(self.entries, (x, y), strict=True):
            values[variable.id] = np.array(values[variable.id], dtype=float)
            values[variable.id].flat[position] = coordinate
        return values


def _two_entries(variables: Any) -> list[Entry]:
    parts = list(variables) if isinstance(variables, list | tuple) else [variables]
    if not all(isinstance(p, cp.Expression) for p in parts) or sum(p.size for p in parts) != 2:
        raise ModelError(
            "variables must be two decisions: one variable of size 2, or a pair such as (x, y) or "
            f"(x[0], x[3]); got {abbreviate(variables)}."
        )
    entries = [_entry(flatten(part)[k], part) for part in parts for k in range(part.size)]
    if len({(entry.variable.id, entry.position) for entry in entries}) < 2:
        raise ModelError(f"Both axes are {entries[0].name}; choose two different decisions.")
    return entries


def _entry(scalar: cp.Expression, given: cp.Expression) -> Entry:
    """The entry that an expression picks out, found by giving each entry a value of its own."""
    candidates = [] if scalar.parameters() or not scalar.is_affine() else scalar.variables()
    rng = np.random.default_rng(0)
    probes = {variable.id: rng.uniform(1, 2, variable.shape) for variable in candidates}
    for variable in candidates:
        for position in np.flatnonzero(probes[variable.id] == evaluate(scalar, probes)):
            if any(variable.attributes.get(name) for name in _TIED_ENTRIES):
                raise ModelError(
                    f"The entries of {variable.name()} cannot move one at a time. Put a plain "
                    "real variable on each axis."
                )
            return Entry(variable, int(position))
    raise ModelError(
        f"{abbreviate(given)} is not a variable or an entry of one, so it cannot be an axis. "
        "State the model in terms of a variable that stands for it."
    )

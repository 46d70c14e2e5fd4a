"""Reading CVXPY expressions without touching the values of their variables."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from chancecvx.errors import ModelError
from chancecvx.probability.arrays import Floats

Values: TypeAlias = Mapping[int, Any]
"""A value for each variable, by its id."""


def evaluate(expression: cp.Expression, values: Values) -> Floats:
    """The expression at these values, which may be NaN outside its domain."""
    known: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return values[node.id]
        if not node.args:
            return node.value
        if id(node) not in known:
            if isinstance(node, Atom):
                known[id(node)] = node.numeric([visit(arg) for arg in node.args])
            else:
                constants = {id(v): cp.Constant(values[v.id]) for v in node.variables()}
                known[id(node)] = node.tree_copy(constants).value
        return known[id(node)]

    with np.errstate(all="ignore"):
        result = visit(expression)
    dense = result.toarray() if sp.issparse(result) else result
    return np.asarray(dense, dtype=float).reshape(expression.shape)


def current_values(item: Any) -> Values | None:
    """The values that the variables hold now, or None if one holds none."""
    values = {variable.id: variable.value for variable in item.variables()}
    return None if any(value is None for value in values.values()) else values


def require_parameter_values(item: Any, ignoring: type) -> None:
    for parameter in item.parameters():
        if not isinstance(parameter, ignoring) and parameter.value is None:
            raise ModelError(f"The parameter {parameter.name()} has no value; assign its .value.")


def flatten(expression: cp.Expression) -> cp.Expression:
    """A vector of the entries, in NumPy's row order."""
    if expression.ndim == 1:
        return expression
    return cp.reshape(expression, (expression.size,), order="C")


def concatenate(vectors: list[cp.Expression]) -> cp.Expression:
    return vectors[0] if len(vectors) == 1 else cp.hstack(vectors)


def select(vector: cp.Expression, entries: Any) -> cp.Expression:
    return vector if np.array_equal(entries, np.arange(vector.size)) else vector[entries]


def abbreviate(item: Any, length: int = 80) -> str:
    text = " ".join(str(item).split())
    return text if len(text) <= length else f"{text[: length // 2]} ... {text[-length // 2 :]}"


def has_infinity(leaf: cp.Expression) -> bool:
    """Or a NaN, in a constant or a parameter."""
    return not np.isfinite(leaf.value.data if sp.issparse(leaf.value) else leaf.value).all()


def substitute(expression: cp.Expression, replacements: dict[int, cp.Expression]) -> cp.Expression:
    """With leaves replaced, by their ``id()``. Unlike ``tree_copy``, shared parts stay shared."""
    if id(expression) not in replacements:
        args = [substitute(arg, replacements) for arg in expression.args]
        same = all(new is old for new, old in zip(args, expression.args, strict=True))
        replacements[id(expression)] = expression if same else expression.copy(args)
    return replacements[id(expression)]

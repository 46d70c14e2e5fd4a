"""A random vector given as a column is one-dimensional, and must not meet a column unnoticed."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.atoms import is_elementwise_product
from chancecvx.modeling.expressions import abbreviate, flatten
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.trees import bottom_up
from chancecvx.modeling.vectors.random_vector import RandomVector


def entry_by_entry(inequality: cp.Constraint) -> cp.Constraint:
    """Where one side is a column and the other such a vector, they are compared as two columns."""
    low, high = inequality.args
    if _column_met_by(inequality.args) is not None:
        inequality = flatten(low) <= flatten(high)
    require_no_column_broadcast(inequality.expr)
    return inequality


def require_no_column_broadcast(expression: cp.Expression) -> None:
    for node in bottom_up(expression, _columns_in):
        is_elementwise = isinstance(node, Elementwise | AddExpression) or is_elementwise_product(
            node
        )
        operands = [arg.args[0] if isinstance(arg, cp.broadcast_to) else arg for arg in node.args]
        if is_elementwise and (vector := _column_met_by(operands)) is not None:
            raise ModelError(
                f"{abbreviate(node)} broadcasts a column against {vector!r}, into {node.size} "
                "rows. A random vector given as a column is one-dimensional: write "
                f"{vector.name()}[:, None] for the column, or make the other side one-dimensional."
            )


def _column_met_by(operands: list[cp.Expression]) -> RandomVector | None:
    """The vector behind a one-dimensional operand, if another is a column of the same length."""
    shapes = {operand.shape for operand in operands}
    for operand in operands:
        if operand.ndim == 1 and operand.size > 1 and (operand.size, 1) in shapes:
            for vector in _columns_in(operand):
                return vector
    return None


def _columns_in(node: Any) -> list[RandomVector]:
    return [vector for vector in random_vectors_in(node) if vector._given_as_column]

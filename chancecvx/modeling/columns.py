"""A random vector given as a column is one-dimensional, and must not meet a column unnoticed."""

from typing import Any

import cvxpy as cp

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.trees import bottom_up
from chancecvx.modeling.vectors.random_vector import RandomVector


def require_no_column_broadcast(expression: cp.Expression) -> None:
    for vector in (v for v in random_vectors_in(expression) if v._given_as_column and v.size > 1):
        for node in bottom_up(expression, random_vectors_in):
            spread = {arg.args[0].shape for arg in node.args if isinstance(arg, cp.broadcast_to)}
            if {vector.shape, (vector.size, 1)} <= spread:
                raise broadcast_of_column(node, vector)


def broadcast_of_column(item: Any, vector: RandomVector) -> ModelError:
    return ModelError(
        f"{abbreviate(item)} broadcasts a column against {vector!r}, into {item.size} rows. A "
        f"random vector given as a column is one-dimensional: write {vector.name()}[:, None] for "
        "the column, or make the other side one-dimensional too."
    )

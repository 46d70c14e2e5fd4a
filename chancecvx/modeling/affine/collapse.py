"""A loop's affine expressions as one matrix, so that CVXPY need not walk every use of a state."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap

from chancecvx.modeling.affine.atoms import is_linear
from chancecvx.modeling.affine.linear_part import LinearPart
from chancecvx.modeling.expressions import concatenate, evaluate, flatten, substitute, unflatten
from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.trees import bottom_up, distinct_nodes

_MANY_VISITS = 40
"""A matrix and its leaves cost CVXPY about as much as a tree of this size."""
_MUCH_SHARING = 3
"""Visits for each distinct node. With fewer, the user's own sparse form is left alone."""


class _LeafPart(LinearPart):
    """In the variables and the parameters alike."""

    def _moves(self, node: Any) -> bool:
        return not structure_of(node).is_constant


def collapsed(expression: cp.Expression) -> cp.Expression:
    """The same function of the same variables and parameters. It has no random vector."""
    visits = structure_of(expression).visits
    if visits <= _MANY_VISITS or visits <= _MUCH_SHARING * distinct_nodes(expression):
        return expression
    linear: set[int] = set()
    for node in bottom_up(expression, lambda _: True):
        if _is_linear_in_leaves(node, linear):
            linear.add(id(node))

    def is_large(node: Any) -> bool:
        return structure_of(node).visits > _MANY_VISITS

    def is_replaced(node: Any) -> bool:
        # A square matrix may be known to be symmetric or definite only as it was written.
        return id(node) in linear and not (node.is_matrix() and node.shape[0] == node.shape[1])

    part = _LeafPart()
    at_zero: dict[int, Any] = {}
    tops = filter(is_replaced, bottom_up(expression, is_large, lambda node: not is_replaced(node)))
    return substitute(
        expression, {id(top): _as_matrix(top, part, at_zero) for top in tops}, is_large
    )


def _is_linear_in_leaves(node: Any, linear: set[int]) -> bool:
    if not node.args:
        return not node.is_complex() and not getattr(node, "attributes", {}).get("sparsity")
    # As a matrix, a cumsum is a full triangle, which CVXPY never forms.
    if isinstance(node, cp.cumsum) or not all(id(arg) in linear for arg in node.args):
        return False
    moving = [k for k, arg in enumerate(node.args) if not structure_of(arg).is_constant]
    return structure_of(node).is_constant or (bool(moving) and is_linear(node, moving))


def _as_matrix(node: Any, part: _LeafPart, at_zero: dict[int, Any]) -> cp.Expression:
    jacobians = part.of(node)
    constant = evaluate(node, {leaf.id: np.zeros(leaf.shape) for leaf in jacobians}, at_zero)
    if not jacobians:
        return cp.Constant(constant)
    matrix = cp.Constant(sp.hstack(list(jacobians.values()), format="csr"))
    vector = matrix @ concatenate([flatten(leaf) for leaf in jacobians]) + constant.ravel()
    result = unflatten(vector, node.shape)
    # The curvature of an atom above it may rest on its sign.
    return (
        nonneg_wrap(result)
        if node.is_nonneg()
        else nonpos_wrap(result)
        if node.is_nonpos()
        else result
    )

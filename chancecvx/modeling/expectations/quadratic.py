"""The expectation of each atom that is quadratic in the noise, with its curvature kept."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from chancecvx.modeling.affine.atoms import is_product, pairing, reduced_to, summation
from chancecvx.modeling.expectations.moments import Moments, NoClosedForm
from chancecvx.modeling.expressions import evaluate, flatten, unflatten
from chancecvx.modeling.structure import Noise, structure_of
from chancecvx.probability.arrays import Indices
from chancecvx.probability.laws.covariance import factor_covariance


def of_quadratic(node: Any, moments: Moments) -> cp.Expression:
    """The atom at the mean, plus what the variance adds. Raises ``NoClosedForm``."""
    node = _as_squares(node)
    if _is_affine(node):
        return moments.mean(node)
    structure = structure_of(node)
    if structure.opaque or structure.has_complex_leaf or not all(map(_is_affine, node.args)):
        raise _not_quadratic()
    if _is_power(node, 2):
        added = _variances(node.args[0], np.arange(node.size), node.shape, moments)
    elif isinstance(node, cp.quad_over_lin | QuadForm) and not structure_of(node.args[1]).vectors:
        added = (_of_form if isinstance(node, QuadForm) else _of_ratio)(node, moments)
    elif is_product(node) and not isinstance(node, DivExpression):
        parts = moments.covariances(node.args[0], node.args[1], pairing(node), node.size)
        added = [unflatten(part, node.shape) for part in parts]
    else:
        raise _not_quadratic()
    return sum(added, node.copy([moments.mean(arg) for arg in node.args]))


def _as_squares(node: Any) -> Any:
    """The same function, where it is a sum of squares written some other way."""
    if _is_power(node, 1):
        return node.args[0]
    if isinstance(node, cp.multiply) and node.args[0] is node.args[1]:
        node = cp.square(node.args[0])
    elif type(node) is cp.MulExpression and node.args[0] is node.args[1] and not node.shape:
        node = cp.sum_squares(node.args[0])
    inner = node.args[0]
    if _is_power(node, 2) and isinstance(inner, Pnorm) and inner.p == 2:
        return cp.sum_squares(inner.args[0], axis=inner.axis, keepdims=inner.keepdims)
    if (_is_power(node, 2) or isinstance(node, cp.quad_over_lin)) and isinstance(inner, cp.abs):
        return node.copy([inner.args[0], *node.args[1:]]) if inner.args[0].is_real() else node
    return node


def _is_affine(node: Any) -> bool:
    return structure_of(node).noise < Noise.NONLINEAR


def _is_power(node: Any, exponent: int) -> bool:
    return isinstance(node, Power) and isinstance(node.p, cp.Constant) and node.p.value == exponent


def _variances(
    expression: cp.Expression, targets: Indices, shape: tuple[int, ...], moments: Moments
) -> list[cp.Expression]:
    """Of its entries, each added into its target among the entries of this shape."""
    size, parts = int(np.prod(shape)), []
    for row, values in moments.spreads(expression):
        if isinstance(values, cp.Constant):
            parts.append(cp.Constant(np.bincount(targets[row], values.value**2, size)))
        elif size == 1:
            parts.append(cp.sum_squares(values))
        else:
            parts.append(cp.Constant(summation(targets[row], size)) @ cp.square(values))
    return [unflatten(part, shape) for part in parts]


def _of_ratio(node: Any, moments: Moments) -> list[cp.Expression]:
    top, bottom = node.args
    if not structure_of(bottom).variables:
        return [part / bottom for part in _variances(top, reduced_to(node), node.shape, moments)]
    if node.size > 1:
        raise NoClosedForm("it divides along an axis by a decision")
    return [cp.quad_over_lin(spread.values, bottom) for spread in moments.spreads(top)]


def _of_form(node: Any, moments: Moments) -> list[cp.Expression]:
    vector, matrix = flatten(node.args[0]), node.args[1]
    if structure_of(matrix).is_constant and (matrix.is_psd() or matrix.is_nsd()):
        sign = 1 if matrix.is_psd() else -1
        numbers = matrix.value if sp.issparse(matrix.value) else evaluate(matrix, {})
        rotated = cp.Constant(factor_covariance(sign * numbers, "The quadratic form").T) @ vector
        variances = _variances(rotated, np.zeros(rotated.size, int), (), moments)
        return [sign * part for part in variances]
    # A parameter cannot be factored, so each uncorrelated variable has a form of its own.
    return [cp.quad_form(column, matrix) for column in moments.columns(vector)]


def _not_quadratic() -> NoClosedForm:
    return NoClosedForm("it is neither affine nor quadratic in the noise")

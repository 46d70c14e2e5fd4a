"""What each of CVXPY's affine atoms does to the entries of its arguments."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap

from chancecvx.probability.arrays import Floats, Indices, Sparse, require_triangle

_PRODUCTS = (MulExpression, DivExpression, cp.kron, cp.conv, cp.convolve)
_REARRANGEMENTS = (
    *(index, special_index, cp.reshape, transpose, Promote, cp.broadcast_to, cp.upper_tri),
    *(Hstack, Vstack, Concatenate, diag_mat, diag_vec, cp.real, cp.imag, cp.conj),
)
"""Each entry is one entry of an argument, or zero."""


class Pairing(NamedTuple):
    """Entry ``output[k]`` of a product gains ``left[k]`` of one factor times ``right[k]``."""

    output: Indices
    left: Indices
    right: Indices

    def from_side(self, position: int) -> "Pairing":
        """With this argument as the left one."""
        return Pairing(self.output, self.right, self.left) if position else self


def is_product(node: Any) -> bool:
    return isinstance(node, _PRODUCTS)


def is_elementwise_product(node: Any) -> bool:
    return isinstance(node, cp.multiply | DivExpression)


def is_linear(node: Any, positions: Sequence[int]) -> bool:
    """Whether it is affine in these arguments together, while the others are held."""
    if is_product(node):
        return len(positions) == 1 and not (isinstance(node, DivExpression) and positions[0])
    return isinstance(node, AffAtom) and node.is_atom_affine()  # cumprod is an AffAtom


def other_factor(node: Any, position: int) -> cp.Expression:
    """What a product multiplies this argument by."""
    other = node.args[1 - position]
    return np.ones(other.shape) / other if isinstance(node, DivExpression) else other


def numbered(shape: tuple[int, ...]) -> Indices:
    return np.arange(int(np.prod(shape))).reshape(shape)


def spread_over(shape: tuple[int, ...], wider: tuple[int, ...]) -> Indices:
    """The entry that broadcasting puts in each place of the wider shape."""
    return np.broadcast_to(numbered(shape), wider).ravel()


def reduced_to(node: Any) -> Indices:
    """For an atom along an axis, the entry of it that each entry of its argument goes into."""
    shape = node.args[0].shape
    axes = range(len(shape)) if node.axis is None else np.ravel(node.axis) % max(len(shape), 1)
    return spread_over(tuple(1 if k in axes else n for k, n in enumerate(shape)), shape)


def selection(entries: Indices, width: int, weights: Floats | float = 1.0) -> Sparse:
    """The matrix that picks these entries of a vector."""
    data = np.broadcast_to(weights, len(entries)).astype(float)
    return sp.csr_array((data, entries, np.arange(len(entries) + 1)), (len(entries), width))


def summation(targets: Indices, height: int) -> Sparse:
    """The matrix that adds each entry of a vector into its target."""
    return selection(targets, height).T.tocsr()


def pairing(node: Any) -> Pairing:
    left, right = (numbered(arg.shape) for arg in node.args)
    output = numbered(node.shape)
    if isinstance(node, cp.kron):
        output = output.reshape(len(left), len(right), left.shape[1], right.shape[1])
        left, right = left[:, None, :, None], right[:, None, :]
    elif isinstance(node, cp.conv | cp.convolve):
        left, right = left.reshape(-1, 1), right.ravel()
        output = left + right
    elif not is_elementwise_product(node) and left.ndim and right.ndim:
        left = np.atleast_2d(left)[..., None]
        right = (right if right.ndim > 1 else right[:, None])[..., None, :, :]
        *batch, rows, _, columns = np.broadcast_shapes(left.shape, right.shape)
        output = output.reshape(*batch, rows, 1, columns)
    return Pairing(*(a.ravel() for a in np.broadcast_arrays(output, left, right)))


def local_jacobians(
    node: Any, positions: Sequence[int], value_of: Callable[[Any], Any]
) -> list[Sparse | float]:
    """In each of these arguments: a sparse matrix, or a multiple of the identity."""
    if is_product(node):
        return [_of_product(node, k, value_of(node.args[1 - k])) for k in positions]
    if isinstance(node, NegExpression | Wrap):
        return [-1.0 if isinstance(node, NegExpression) else 1.0]
    if isinstance(node, AddExpression):
        terms = [node.args[k] for k in positions]
        size = node.size
        return [
            1.0 if one.size == size else selection(spread_over(one.shape, node.shape), one.size)
            for one in terms
        ]
    if isinstance(node, Sum):
        return [summation(reduced_to(node), node.size)]
    if isinstance(node, cp.cumsum) and node.ndim and node.shape == node.args[0].shape:
        return [_of_cumsum(node)]
    if isinstance(node, _REARRANGEMENTS):
        return _of_rearrangement(node, positions)
    return [_by_gradient(node, k) for k in positions]


def _of_product(node: Any, position: int, factor: Any) -> Sparse | float:
    argument = node.args[position]
    if type(node) is MulExpression and all(arg.ndim in (1, 2) for arg in node.args):
        matrix = factor if sp.issparse(factor) or position else factor.reshape(len(factor), -1)
        matrix = sp.csr_array(matrix if matrix.ndim == 2 else matrix.reshape(1, -1), dtype=float)
        matrix = matrix if position else matrix.T.tocsr()
        if (copies := argument.size // matrix.shape[1]) == 1:
            return matrix
        factors = (matrix, sp.eye_array(copies)) if position else (sp.eye_array(copies), matrix)
        return sp.csr_array(sp.kron(*factors, format="csr"))

    weights = np.asarray(factor.toarray() if sp.issparse(factor) else factor, dtype=float).ravel()
    if isinstance(node, DivExpression):
        with np.errstate(divide="ignore"):  # the row is refused later, by name
            weights = 1 / weights
    if (
        is_elementwise_product(node)
        and argument.size == node.size
        and np.all(weights == weights[0])
    ):
        return float(weights[0])
    output, own, other = pairing(node).from_side(position)
    return sp.csr_array((weights[other], (output, own)), (node.size, argument.size))


def _of_cumsum(node: Any) -> Sparse:
    axis = (node.axis or 0) % node.ndim
    require_triangle(node.size * (node.shape[axis] + 1) // 2)
    stride, each = int(np.prod(node.shape[axis + 1 :])), np.arange(node.size, dtype=np.int32)
    counts = each // stride % node.shape[axis] + 1
    ends = np.cumsum(counts, dtype=np.int32)
    back = np.repeat(ends - 1, counts) - np.arange(ends[-1], dtype=np.int32)
    layout = np.ones(ends[-1]), np.repeat(each, counts) - stride * back, np.insert(ends, 0, 0)
    return sp.csr_array(layout, (node.size, node.size))


def _of_rearrangement(node: Any, positions: Sequence[int]) -> list[Sparse | float]:
    """The atom itself shows where the entries go, when they are numbered from 1."""
    starts = np.cumsum([1, *(arg.size for arg in node.args)])
    numbers = [start + numbered(arg.shape) for start, arg in zip(starts, node.args, strict=False)]
    source = np.asarray(node.numeric(numbers)).ravel().astype(int)
    jacobians: list[Sparse | float] = []
    for k in positions:
        own = (source >= starts[k]) & (source < starts[k + 1])
        columns, size = source[own] - starts[k], node.args[k].size
        if len(source) == size and np.array_equal(columns, np.arange(size)):
            jacobians.append(1.0)
        else:
            layout = np.ones(len(columns)), columns, np.concatenate([[0], np.cumsum(own)])
            jacobians.append(sp.csr_array(layout, (len(source), size)))
    return jacobians


def _by_gradient(node: Any, position: int) -> Sparse:
    argument = node.args[position]
    probe = cp.Variable(argument.shape, value=np.zeros(argument.shape))
    others = [cp.Constant(np.zeros(arg.shape)) for arg in node.args]
    gradient = node.copy([*others[:position], probe, *others[position + 1 :]]).grad[probe]
    by_columns = sp.csr_array(gradient if sp.issparse(gradient) else np.atleast_2d(gradient))
    return by_columns[_row_order(argument.shape)].T.tocsr()[_row_order(node.shape)]


def _row_order(shape: tuple[int, ...]) -> Indices:
    """Where each entry, taken in row order, stands in CVXPY's column order."""
    return np.arange(int(np.prod(shape))).reshape(shape, order="F").ravel()

"""How an expression depends on its random vectors. Entries are in NumPy's row order."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.transforms.partial_optimize import PartialProblem

from chancecvx.errors import ModelError
from chancecvx.modeling.expressions import abbreviate
from chancecvx.modeling.vectors.random_vector import RandomVector, random_vectors_in
from chancecvx.probability.arrays import Indices, Sparse, multiply

_PRODUCTS = (MulExpression, DivExpression, cp.kron, cp.conv, cp.convolve)


@dataclass(frozen=True, eq=False)
class Product:
    """A random array times decisions.

    Entry ``output[k]`` gains random entry ``random[k]`` times decision entry ``decision[k]``.
    """

    decisions: cp.Expression
    jacobians: dict[Any, Sparse]
    """Of the random array, in each random vector."""
    output: Indices
    random: Indices
    decision: Indices


class LinearPart:
    """Jacobians of expressions in their random vectors, and in their ``Product`` nodes."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, dict[Any, Sparse]]] = {}

    def of(self, node: Any) -> dict[Any, Sparse]:
        if isinstance(node, RandomVector):
            return {node: sp.eye_array(node.size, format="csr")}
        if id(node) not in self._known:
            # Holding the node stops its id from being reused.
            self._known[id(node)] = node, self._differentiate(node)
        return self._known[id(node)][1]

    def _differentiate(self, node: Any) -> dict[Any, Sparse]:
        if isinstance(node, PartialProblem):
            raise ModelError(
                "prob() does not take partial_optimize. Write its objective in its place, and add "
                "its constraints to the problem: the solve then optimises its variables too."
            )
        inner = {k: jacobians for k, arg in enumerate(node.args) if (jacobians := self.of(arg))}
        if not inner:
            return {}
        if not isinstance(node, AffAtom) or node.is_complex():
            raise _not_affine(node)
        if isinstance(node, _PRODUCTS):
            if len(inner) > 1 or (isinstance(node, DivExpression) and 1 in inner):
                raise _not_affine(node)
            ((position, jacobians),) = inner.items()
            if node.args[1 - position].variables():
                return {_product(node, position, jacobians): sp.eye_array(node.size, format="csr")}

        result: dict[Any, Sparse] = {}
        for position, jacobians in inner.items():
            outer = _local_jacobian(node, position)
            for source, jacobian in jacobians.items():
                term = outer * jacobian if np.isscalar(outer) else multiply(outer, jacobian)
                result[source] = result[source] + term if source in result else term
        return result


def _local_jacobian(node: Any, position: int) -> Any:
    """An affine atom's Jacobian in one argument: a sparse matrix, or a multiple of the identity."""
    argument = node.args[position]
    if isinstance(node, AddExpression | NegExpression) and argument.shape == node.shape:
        return 1.0 if isinstance(node, AddExpression) else -1.0
    if type(node) is MulExpression and argument.ndim == 1 and node.args[1 - position].ndim == 2:
        matrix = sp.csr_array(node.args[1 - position].value, dtype=float)
        return matrix if position else matrix.T.tocsr()

    probe = cp.Variable(argument.shape, value=np.zeros(argument.shape))
    others = [
        cp.Constant(arg.value if isinstance(node, _PRODUCTS) else np.zeros(arg.shape))
        if k != position
        else probe
        for k, arg in enumerate(node.args)
    ]
    gradient = node.copy(others).grad[probe]
    by_columns = sp.csr_array(gradient if sp.issparse(gradient) else np.atleast_2d(gradient))
    return by_columns[_row_order(argument.shape)].T.tocsr()[_row_order(node.shape)]


def _row_order(shape: tuple[int, ...]) -> Indices:
    """Where each entry, taken in row order, stands in CVXPY's column order."""
    return np.arange(int(np.prod(shape))).reshape(shape, order="F").ravel()


def _product(node: Any, position: int, jacobians: dict[Any, Sparse]) -> Product:
    decisions = node.args[1 - position]
    simple = isinstance(node, MulExpression) and all(arg.ndim <= 2 for arg in node.args)
    if not simple or not decisions.is_affine() or node.args[position].variables():
        raise ModelError(
            f"In {abbreviate(node)} the random coefficients multiply something that is not affine "
            "in the decisions. Write a @ x or cp.multiply(a, x), with x affine."
        )
    left, right = (np.arange(arg.size).reshape(arg.shape) for arg in node.args)
    output = np.arange(node.size).reshape(node.shape)
    if not isinstance(node, cp.multiply):
        left, right = np.atleast_2d(left), right.reshape(len(np.atleast_1d(right)), -1)
        output = output.reshape(len(left), 1, -1)
        left = left[:, :, None]
    output, left, right = (a.ravel() for a in np.broadcast_arrays(output, left, right))
    return Product(decisions, jacobians, output, *((right, left) if position else (left, right)))


def _not_affine(node: Any) -> ModelError:
    return ModelError(
        f"{abbreviate(node)} is not affine in its random vector. Each row inside prob() must be "
        "convex in the decisions plus affine in the random vectors: write abs, max and norm_inf "
        "as several inequalities, and give a transformed variable a law of its own."
    )


def parameters_in_noise(node: Any) -> list[cp.Parameter]:
    """The ordinary parameters that multiply a random vector somewhere in the expression."""
    random = [arg for arg in node.args if random_vectors_in(arg)]
    found = [parameter for arg in random for parameter in parameters_in_noise(arg)]
    if random and isinstance(node, _PRODUCTS):
        factors = (arg for arg in node.args if arg is not random[0] and not arg.variables())
        found += [parameter for arg in factors for parameter in arg.parameters()]
    return found

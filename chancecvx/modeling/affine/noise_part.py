"""How an expression that is affine in its random vectors depends on them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.atoms import is_product, other_factor, pairing, summation
from chancecvx.modeling.affine.linear_part import Jacobians, LinearPart, identity
from chancecvx.modeling.expressions import abbreviate, concatenate, flatten
from chancecvx.modeling.structure import Noise, structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Sparse,
    distinct_keys,
    multiply,
    scale_rows,
    triplets,
    without_cancelled,
)


@dataclass(frozen=True, eq=False)
class Product:
    """A random array times a vector of factors. In a Jacobian, its columns are its terms.

    Term ``k`` is entry ``random[k]`` of the array times entry ``factor[k]`` of the vector.
    """

    factors: cp.Expression
    jacobians: Jacobians
    """Of the random array, in each random vector."""
    random: Indices
    factor: Indices


class Entries(NamedTuple):
    """Component ``column[k]`` enters row ``row[k]`` times entry ``k`` of ``matrix @ factors``."""

    row: Indices
    column: Indices
    matrix: Sparse

    def at(self, factors: Floats, shape: tuple[int, int]) -> Sparse:
        return sp.csr_array((self.matrix @ factors, (self.row, self.column)), shape)

    def take(self, kept: Any) -> "Entries":
        return Entries(self.row[kept], self.column[kept], self.matrix[kept])

    def times(self, right: Sparse) -> "Entries":
        """For the variables ``u`` in ``components = right @ u``."""
        counts = np.diff(right.indptr)
        if counts.max() <= 1 and len(np.unique(right.indices)) == right.nnz:  # nothing is added up
            kept = self.take(counts[self.column] > 0)
            places = right.indptr[kept.column]
            return Entries(
                kept.row, right.indices[places], scale_rows(kept.matrix, right.data[places])
            )
        entry, factor, value = triplets(self.matrix)
        width = self.matrix.shape[1]
        keys, line = np.unique(self.row[entry].astype(int) * width + factor, return_inverse=True)
        left = sp.csr_array((value, (line, self.column[entry])), (len(keys), right.shape[0]))
        product = without_cancelled(multiply(left, right), multiply(abs(left), abs(right)))
        lines, column, value = triplets(product)
        row, factor = np.divmod(keys[lines], width)
        return _gathered([(row, column, factor, value)], right.shape[1], width)


class NoiseCoefficients(NamedTuple):
    """The coefficient of each component in each row, as a linear function of some factors."""

    factors: cp.Expression
    """Everything that multiplies a random vector, and lastly 1."""
    entries: dict[RandomVector, Entries]

    @classmethod
    def of(cls, jacobians: Jacobians) -> Self:
        terms: dict[RandomVector, list[tuple[Any, ...]]] = defaultdict(list)
        products, start = products_in(jacobians), 0
        for product in products:
            row, term, weight = triplets(jacobians[product])
            for vector, inner in product.jacobians.items():
                use, column, value = triplets(inner[product.random[term]])
                factor = start + product.factor[term[use]]
                terms[vector].append((row[use], column, factor, weight[use] * value))
            start += product.factors.size
        for vector in (source for source in jacobians if not isinstance(source, Product)):
            row, column, value = triplets(jacobians[vector])
            terms[vector].append((row, column, np.full(len(row), start), value))
        factors = concatenate([*(product.factors for product in products), cp.Constant(np.ones(1))])
        return cls(factors, {v: _gathered(own, v.size, start + 1) for v, own in terms.items()})

    def values(self, matrix: Sparse) -> cp.Expression:
        """``matrix @ factors``, which is a constant where only the last factor is used."""
        if np.all(matrix.indices == matrix.shape[1] - 1):
            return cp.Constant(matrix.sum(axis=1))
        return cp.Constant(matrix) @ self.factors


class NoisePart(LinearPart):
    """In the random vectors, and in each ``Product`` of them with decisions."""

    def _moves(self, node: Any) -> bool:
        return bool(structure_of(node).vectors)

    def _is_kept(self, factor: cp.Expression) -> bool:
        """Whether it stays an expression. Any other factor is read as numbers."""
        return bool(structure_of(factor).variables)

    def _differentiate(self, node: Any) -> Jacobians:
        if is_product(node):
            position = 0 if self._moves(node.args[0]) else 1
            if self._is_kept(node.args[1 - position]):
                return self._of_product(node, position)
        return super()._differentiate(node)

    def _of_product(self, node: Any, position: int) -> Jacobians:
        output, random, factor = pairing(node).from_side(position)
        factors, inner = flatten(other_factor(node, position)), self.of(node.args[position])
        if not products_in(inner):
            return {Product(factors, inner, random, factor): summation(output, node.size)}

        # The array's own coefficients are expressions, so the two kinds of factor multiply.
        jacobians, nested = {}, NoiseCoefficients.of(inner)
        for vector, (row, column, matrix) in nested.entries.items():
            term, entry, _ = triplets(summation(row, node.args[position].size)[random])
            if term.size:
                both = cp.multiply(factors[factor[term]], nested.values(matrix[entry]))
                own = {vector: identity(vector.size)}
                product = Product(both, own, column[entry], np.arange(len(term)))
                jacobians[product] = summation(output[term], node.size)
        return jacobians


class LiveNoisePart(NoisePart):
    """Parameters stay expressions too, so that what is built from it follows their values."""

    def _is_kept(self, factor: cp.Expression) -> bool:
        return not structure_of(factor).is_constant


def products_in(jacobians: Jacobians) -> list[Product]:
    return [source for source in jacobians if isinstance(source, Product)]


def parameters_in_noise(
    expression: cp.Expression, *, with_decisions: bool = False
) -> list[cp.Parameter]:
    """The ordinary parameters that multiply a random vector, alone or also beside decisions."""
    nodes = bottom_up(expression, lambda node: structure_of(node).vectors)
    factors = (structure_of(arg) for node in nodes if is_product(node) for arg in node.args)
    wanted = (one for one in factors if not one.vectors and (with_decisions or not one.variables))
    return [parameter for one in wanted for parameter in one.parameters]


def require_affine_coefficients(expression: cp.Expression) -> None:
    for node in bottom_up(expression, lambda n: structure_of(n).noise == Noise.NONLINEARLY_SCALED):
        raise ModelError(
            f"In {abbreviate(node)} the random coefficients multiply something that is not affine "
            "in the decisions. Write a @ x or cp.multiply(a, x), with x affine and a free of them."
        )


def _gathered(terms: list[tuple[Any, ...]], columns: int, width: int) -> Entries:
    """From the row, column, factor and value of every term."""
    row, column, factor, value = (np.concatenate(a) for a in zip(*terms, strict=True))
    live = value != 0
    keys, entry = distinct_keys(row[live].astype(int) * columns + column[live])
    matrix = sp.csr_array((value[live], (entry, factor[live])), (len(keys), width))
    return Entries(*np.divmod(keys, max(columns, 1)), matrix)

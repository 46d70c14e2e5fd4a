"""What is already known of the decisions that multiply the noise, and its effect on a row."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.affine.atoms import selection
from chancecvx.modeling.affine.linear_part import Jacobians, LinearPart
from chancecvx.modeling.affine.noise_part import NoiseCoefficients, NoisePart, Product
from chancecvx.modeling.expressions import Values, evaluate, substitute
from chancecvx.modeling.structure import structure_of
from chancecvx.probability.arrays import Floats, multiply

_STILL = 1e-11
"""Of a sum's terms: the error of a direction that a well-conditioned elimination has found."""


@dataclass(frozen=True, eq=False)
class Determined:
    """An affine set that holds every feasible point, given by a point and a direction in it.

    The direction is random, so whatever does not move along it is constant on the whole set.
    """

    point: Values
    """Variables that it lacks are free."""
    direction: Values = field(default_factory=dict)
    """Variables of the point that it lacks are fixed."""
    gains: dict[cp.Variable, cp.Expression] = field(default_factory=dict)
    """Those that were eliminated, each in terms of its entries that are left."""

    def eliminate(self, expression: cp.Expression) -> cp.Expression:
        replacements = {id(gain): rest for gain, rest in self.gains.items()}
        return substitute(expression, replacements, self.holds_gain) if replacements else expression

    def holds_gain(self, item: Any) -> bool:
        return any(variable in self.gains for variable in structure_of(item).variables)

    def read(self, factors: cp.Expression) -> tuple[Floats, Floats]:
        """An affine vector at the point, and its slope in the direction."""
        slope, terms, rng = np.zeros(factors.size), np.zeros(factors.size), np.random.default_rng(0)
        for variable, jacobian in LinearPart().of(factors).items():
            if variable.id in self.point and variable.id not in self.direction:
                continue
            step = np.ravel(self.direction.get(variable.id, rng.uniform(1, 2, variable.size)))
            slope, terms = slope + jacobian @ step, terms + abs(jacobian) @ np.abs(step)
        free = {
            variable.id: np.zeros(variable.shape) for variable in structure_of(factors).variables
        }
        return evaluate(factors, {**free, **self.point}), slope * (np.abs(slope) > _STILL * terms)

    def as_additive(self, jacobians: Jacobians) -> Jacobians | None:
        """The rows' Jacobians in the random vectors alone, if the decisions cannot move their law.

        That can be so though every factor moves: where only their sum is fixed, or where some
        components are functions of others.
        """
        height, coefficients = (
            next(iter(jacobians.values())).shape[0],
            NoiseCoefficients.of(jacobians),
        )
        at, slope = self.read(coefficients.factors)
        for vector, own in coefficients.entries.items():
            matrix = own.times(vector._law.span).matrix
            if np.any(np.abs(matrix @ slope) > _STILL * (abs(matrix) @ np.abs(slope))):
                return None
        additive = {}
        for vector, own in coefficients.entries.items():
            is_real = np.abs(own.matrix @ at) > _STILL * (abs(own.matrix) @ np.abs(at))
            additive[vector] = own.take(is_real).at(at, (height, vector.size))
        return additive


class DeterminedNoisePart(NoisePart):
    """A factor that is determined counts as a number."""

    _drops_rounding = True

    def __init__(self, determined: Determined) -> None:
        super().__init__()
        self._determined = determined

    def _of_product(self, node: Any, position: int) -> Jacobians:
        ((product, sums),) = super()._of_product(node, position).items()
        factors = self._determined.eliminate(product.factors)
        at, slope = self._determined.read(factors)
        moves, width = slope[product.factor] != 0, node.args[position].size
        fixed = selection(product.random, width, np.where(moves, 0, at[product.factor]))
        outer = multiply(sums, fixed)
        jacobians = {v: self._chain(outer, inner) for v, inner in product.jacobians.items()}
        if moves.any():
            rest = Product(factors, product.jacobians, product.random[moves], product.factor[moves])
            jacobians[rest] = sp.csr_array(sums[:, moves])
        return jacobians

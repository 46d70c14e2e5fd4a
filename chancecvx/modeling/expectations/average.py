"""An expression's average over draws, built for all the draws at once."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.pnorm import Pnorm

from chancecvx.errors import ModelError
from chancecvx.modeling.affine import atoms
from chancecvx.modeling.affine.noise_part import LiveNoisePart, NoiseCoefficients
from chancecvx.modeling.expressions import abbreviate, evaluate, flatten, unflatten
from chancecvx.modeling.outcomes import at_centre
from chancecvx.modeling.structure import Noise, random_vectors_in, structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.vector_law import SampleableLaw

_MOST_TERMS = 50_000_000
"""In one matrix of draws. More would take gigabytes to compile."""
_ALONG_AN_AXIS = (cp.max, cp.min, cp.norm1, cp.norm_inf, cp.log_sum_exp)


class Average:
    """A batch is an expression with a row for each draw, and a column for each entry of a node."""

    def __init__(self, whole: cp.Expression, count: int) -> None:
        self._vectors, self._count = random_vectors_in(whole), count
        self._noise = LiveNoisePart()
        self._batches: dict[int, cp.Expression] = {}

    @staticmethod
    def can_draw(node: Any) -> bool:
        return all(isinstance(vector._law, SampleableLaw) for vector in random_vectors_in(node))

    def of(self, node: Any) -> cp.Expression:
        if structure_of(node).opaque:
            raise ModelError(
                f"expectation() cannot average {abbreviate(node)}, which holds a problem of its "
                "own or a perspective. Write it with ordinary atoms and variables."
            )
        for part in bottom_up(node, self._is_new, lambda part: not _is_affine(part)):
            self._batches[id(part)] = self._batch(part)
        return unflatten(cp.sum(self._batches[id(node)], axis=0) / self._count, node.shape)

    def _is_new(self, node: Any) -> bool:
        return id(node) not in self._batches and bool(random_vectors_in(node))

    def _draws(self, vector: Any) -> Floats:
        if id(vector) not in self._batches:
            _require_size(self._count * vector.size)
            if np.isnan(vector._law.mean).any():
                warnings.warn(
                    f"{vector!r} has no finite mean, so its average may never settle.",
                    stacklevel=2,
                )
            # Seeded by its place in the expression, so that every run repeats.
            place = next(k for k, own in enumerate(self._vectors) if own is vector)
            draws = vector.sample(self._count, np.random.default_rng(place) if place else 0)
            self._batches[id(vector)] = cp.Constant(draws.reshape(self._count, -1))
        return self._batches[id(vector)].value

    def _batch(self, node: Any) -> cp.Expression:
        batch = self._of_affine(node) if _is_affine(node) else self._of_atom(node)
        if not structure_of(batch).is_constant or isinstance(batch, cp.Constant):
            return batch
        values = evaluate(batch, {})
        if not np.isfinite(values).all():
            raise ModelError(
                f"{abbreviate(node)} is not finite on every draw, so it has no expectation. Use a "
                "law whose outcomes lie in its domain."
            )
        return cp.Constant(values)

    def _of_affine(self, node: Any) -> cp.Expression:
        if not node.args:
            return cp.Constant(self._draws(node))
        count, batch = self._count, self._repeated(at_centre(node))
        coefficients = NoiseCoefficients.of(self._noise.of(node))
        for vector, (row, column, matrix) in coefficients.entries.items():
            deviations, values = (
                self._draws(vector) - vector._law.centre,
                coefficients.values(matrix),
            )
            if isinstance(values, cp.Constant):
                batch = batch + deviations @ sp.csr_array(
                    (values.value, (column, row)), (vector.size, node.size)
                )
            else:
                _require_size(count * len(row))
                places = np.arange(count)[:, None] * node.size + row
                layout = places.ravel(), np.tile(np.arange(len(row)), count)
                table = sp.csr_array(
                    (deviations[:, column].ravel(), layout), (count * node.size, len(row))
                )
                batch = batch + unflatten(cp.Constant(table) @ values, batch.shape)
        return batch

    def _of_atom(self, node: Any) -> cp.Expression:
        if isinstance(node, Elementwise) or atoms.is_elementwise_product(node):
            return node.copy([self._spread(arg, node.shape) for arg in node.args])
        random = [k for k, arg in enumerate(node.args) if random_vectors_in(arg)]
        if atoms.is_product(node) and not structure_of(node.args[1 - random[0]]).is_constant:
            return self._of_product(node)
        if atoms.is_linear(node, random):
            positions = random if atoms.is_product(node) else range(len(node.args))
            jacobians = atoms.local_jacobians(node, positions, lambda factor: evaluate(factor, {}))
            batches = (self._spread(node.args[k], node.args[k].shape) for k in positions)
            pairs = zip(batches, jacobians, strict=True)
            first, *rest = (
                b * J if isinstance(J, float) else b @ cp.Constant(J.T) for b, J in pairs
            )
            return sum(rest, first)
        if node.size == 1 and random == [0] and (whole := self._of_reduction(node)) is not None:
            return unflatten(whole, (self._count, 1))
        return self._draw_by_draw(node)

    def _of_product(self, node: Any) -> cp.Expression:
        output, *entries = atoms.pairing(node)
        _require_size(self._count * len(output))
        pairs = zip(node.args, entries, strict=True)
        terms = cp.multiply(*(self._spread(arg, arg.shape)[:, own] for arg, own in pairs))
        return terms @ cp.Constant(atoms.selection(output, node.size))

    def _of_reduction(self, node: Any) -> cp.Expression | None:
        batch = self._batches[id(node.args[0])]
        if isinstance(node, _ALONG_AN_AXIS):
            return type(node)(batch, axis=1)
        if isinstance(node, Pnorm) and node.p == 2:
            return cp.norm(batch, axis=1)
        if isinstance(node, cp.quad_over_lin) and not structure_of(node.args[1]).variables:
            return cp.sum(cp.square(batch), axis=1) / node.args[1]
        return None

    def _draw_by_draw(self, node: Any) -> cp.Expression:
        def on_draw(arg: Any, k: int) -> cp.Expression:
            if not random_vectors_in(arg):
                return arg
            if isinstance(batch := self._batches[id(arg)], cp.Constant):
                return cp.Constant(batch.value[k].reshape(arg.shape))
            return unflatten(batch[k], arg.shape)

        each = (node.copy([on_draw(arg, k) for arg in node.args]) for k in range(self._count))
        return cp.vstack([flatten(one) for one in each])

    def _spread(self, arg: Any, shape: tuple[int, ...]) -> cp.Expression:
        """The batch of an argument, broadcast to this shape."""
        batch = self._batches[id(arg)] if random_vectors_in(arg) else self._repeated(arg)
        return (
            batch if arg.size == np.prod(shape) else batch[:, atoms.spread_over(arg.shape, shape)]
        )

    def _repeated(self, expression: cp.Expression) -> cp.Expression:
        _require_size(self._count * expression.size)
        row = unflatten(expression, (1, expression.size))
        if structure_of(expression).is_constant:
            return cp.Constant(np.repeat(evaluate(row, {}), self._count, axis=0))
        return row[np.zeros(self._count, dtype=int)]


def _is_affine(node: Any) -> bool:
    """In the noise and in the decisions. Any other node needs its arguments' signs on each draw."""
    return structure_of(node).noise <= Noise.SCALED and node.is_affine()


def _require_size(terms: int) -> None:
    if terms > _MOST_TERMS:
        raise ModelError(
            f"This average would have {terms:,} terms in one matrix, and takes up to "
            f"{_MOST_TERMS:,}. Ask for fewer samples."
        )

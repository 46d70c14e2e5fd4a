"""An expression at fixed decisions, evaluated by NumPy on many draws at once."""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.prod import Prod
from cvxpy.atoms.quad_form import QuadForm
from scipy.special import logsumexp

from chancecvx.modeling.affine import atoms
from chancecvx.modeling.affine.linear_part import identity
from chancecvx.modeling.affine.noise_part import NoisePart
from chancecvx.modeling.draws.domains import within_domains
from chancecvx.modeling.draws.outcomes import Draws
from chancecvx.modeling.expressions import Values, evaluate, substitute
from chancecvx.modeling.structure import Noise, random_vectors_in, structure_of
from chancecvx.modeling.trees import bottom_up
from chancecvx.probability.arrays import Floats, Indices, Mask

_Rule: TypeAlias = Callable[..., Floats]
"""From the values of a node's inputs to its own. Each is (entries, draws)."""

_BATCH_ENTRIES = 2**19
"""In the widest array of one pass, so that it stays in the processor's cache."""
_DENSE = 0.05
"""Of a matrix's entries. With more that are not zero, BLAS is the faster."""
_LOOP_WORK = 2000
"""Random numbers that take as long as one call of an atom from Python."""
_OF_DEFINITE = (MatrixFrac, cp.tr_inv, cp.log_det)
"""Their last argument must be positive definite."""
_REDUCTIONS: dict[type, Callable[[Any, Floats], Floats]] = {
    cp.max: lambda _, a: a.max(axis=1),
    cp.min: lambda _, a: a.min(axis=1),
    cp.norm1: lambda _, a: np.abs(a).sum(axis=1),
    cp.norm_inf: lambda _, a: np.abs(a).max(axis=1),
    cp.log_sum_exp: lambda _, a: logsumexp(a, axis=1),
    Pnorm: lambda node, a: np.linalg.norm(a, float(node.p), axis=1),
    Prod: lambda _, a: a.prod(axis=1),
}


class DrawFunction:
    """It holds only numbers and random vectors, so it outlives changes to the model."""

    def __init__(self, expression: cp.Expression, values: Values) -> None:
        self.expression = _frozen(within_domains(expression), values)
        self.vectors = random_vectors_in(expression)
        self.parameters = structure_of(expression).parameters
        """Those whose values went into it."""

    def __getstate__(self) -> dict[str, Any]:
        return {"expression": self.expression, "vectors": self.vectors}

    def __call__(self, draws: Draws) -> Floats:
        """(draws, entries), with NaN outside the domain."""
        return self._plan.run(draws)

    @property
    def work(self) -> float:
        """About what one draw costs, in random numbers."""
        return self._plan.work

    def random_entries(self) -> Mask:
        """False only for those that no noise can reach."""
        unknown = {vector: np.full((1, vector.size), np.nan) for vector in self.vectors}
        return np.isnan(_Plan(self.expression, densest=np.inf).run(unknown)[0])

    def reach(self) -> Mask:
        """(components of the vectors in turn, entries): False only where one has no effect."""
        ends = np.cumsum([vector.size for vector in self.vectors])
        unknown = np.split(np.where(np.eye(ends[-1]), np.nan, 1), ends[:-1], axis=1)
        plan = _Plan(self.expression, densest=np.inf)
        return np.isnan(plan.run(dict(zip(self.vectors, unknown, strict=True))))

    @cached_property
    def _plan(self) -> "_Plan":
        return _Plan(self.expression, _DENSE)


def groups_along_axis(node: Any) -> Indices:
    """For each entry of an atom along an axis, the entries of its argument that it takes."""
    return np.argsort(atoms.reduced_to(node), kind="stable").reshape(node.size, -1)


def _frozen(expression: cp.Expression, values: Values) -> cp.Expression:
    if not random_vectors_in(expression):
        return cp.Constant(evaluate(expression, values))
    known: dict[int, Any] = {}
    numbers = {
        id(arg): cp.Constant(evaluate(arg, values, known))
        for node in bottom_up(expression, random_vectors_in)
        for arg in node.args
        if not (random_vectors_in(arg) or isinstance(arg, cp.Constant))
    }
    return substitute(expression, numbers, random_vectors_in) if numbers else expression


class _Plan:
    """One rule for each node. A part that is affine in the noise is one matrix."""

    def __init__(self, expression: cp.Expression, densest: float) -> None:
        self._root, self._densest, self._noise = expression, densest, NoisePart()
        self._widest, self.work = 1, 0.0
        nodes = bottom_up(expression, lambda _: True, lambda node: not _is_affine(node))
        self._steps = [(node, *self._step(node)) for node in nodes if _is_needed(node, expression)]

    def run(self, draws: Draws) -> Floats:
        count, size = len(next(iter(draws.values()))), max(_BATCH_ENTRIES // self._widest, 1)
        table = np.empty((self._root.size, count))
        with np.errstate(all="ignore"):
            for part in (slice(start, start + size) for start in range(0, count, size)):
                known = {id(v): np.ascontiguousarray(own[part].T) for v, own in draws.items()}
                for node, inputs, rule in self._steps:
                    known[id(node)] = rule(*(known[id(one)] for one in inputs))
                table[:, part] = known[id(self._root)]
        return table.T

    def _step(self, node: Any) -> tuple[list[Any], _Rule]:
        self._widest, self.work = max(self._widest, node.size), self.work + node.size / 10
        if not (vectors := random_vectors_in(node)):
            return [], lambda: _column(node)
        if not node.args:
            return [node], lambda own: own
        if _is_affine(node):
            jacobians = self._noise.of(node)
            self._widest = max(self._widest, *(vector.size for vector in vectors))
            offset = evaluate(node, {vector.id: np.zeros(vector.shape) for vector in vectors})
            return list(jacobians), self._affine(node, list(jacobians.values()), offset)
        random = [k for k, arg in enumerate(node.args) if random_vectors_in(arg)]
        inputs = [node.args[k] for k in random]
        if atoms.is_linear(node, random):
            local = atoms.local_jacobians(node, random, lambda factor: factor.value)
            zeros = [np.zeros(a.shape) if random_vectors_in(a) else a.value for a in node.args]
            offset = np.zeros(node.size) if atoms.is_product(node) else node.numeric(zeros)
            return inputs, self._affine(node, local, offset)
        rule, fixed = self._nonlinear(node), [_column(arg) for arg in node.args]

        def with_constants(*given: Floats) -> Floats:
            rest = iter(given)
            return rule(*(next(rest) if own is None else own for own in fixed))

        return inputs, with_constants

    def _affine(self, node: Any, jacobians: Any, offset: Any) -> _Rule:
        matrices = []
        for jacobian in jacobians:
            is_number = isinstance(jacobian, float)
            matrix = jacobian * identity(node.size) if is_number else sp.csr_array(jacobian).copy()
            matrix.eliminate_zeros()
            is_dense = matrix.nnz > self._densest * np.prod(matrix.shape)
            matrices.append(matrix.toarray() if is_dense else matrix)
            self.work += matrix.nnz / (200 if is_dense else 10)
        column = np.reshape(offset.toarray() if sp.issparse(offset) else offset, (-1, 1))
        return lambda *inputs: sum((m @ a for m, a in zip(matrices, inputs, strict=True)), column)

    def _nonlinear(self, node: Any) -> _Rule:
        if isinstance(node, Elementwise) or atoms.is_elementwise_product(node):
            return _entry_by_entry(node)
        if atoms.is_product(node):
            output, left, right = atoms.pairing(node)
            total, self._widest = atoms.summation(output, node.size), max(self._widest, len(output))
            return lambda a, b: total @ (a[left] * b[right])
        if isinstance(node, cp.quad_over_lin):
            groups = groups_along_axis(node)
            return lambda a, b: np.square(a[groups]).sum(axis=1) / b
        if isinstance(node, QuadForm) and not random_vectors_in(node.args[1]):
            return lambda a, _: (a * (node.args[1].value @ a)).sum(axis=0, keepdims=True)
        if isinstance(node, cp.cumprod | cp.cummax):
            accumulate = (np.multiply if isinstance(node, cp.cumprod) else np.maximum).accumulate
            shape, axis = node.shape, (node.axis or 0) % max(node.ndim, 1)
            return lambda a: accumulate(a.reshape(*shape, -1), axis).reshape(node.size, -1)
        for kind, along in _REDUCTIONS.items():
            if isinstance(node, kind):
                groups = groups_along_axis(node)
                return lambda a: along(node, a[groups])
        self.work += _LOOP_WORK
        return _draw_by_draw(node)


def _entry_by_entry(node: Any) -> _Rule:
    places = [
        slice(None) if arg.size == node.size else atoms.spread_over(arg.shape, node.shape)
        for arg in node.args
    ]

    def rule(*args: Floats) -> Floats:
        spread = np.broadcast_arrays(*(a[own] for a, own in zip(args, places, strict=True)))
        if isinstance(node, Elementwise):
            # Some atoms, such as entr, would turn an unknown into a number.
            return np.where(
                reduce(np.logical_or, map(np.isnan, spread)), np.nan, node.numeric(spread)
            )
        return spread[0] / spread[1] if isinstance(node, DivExpression) else spread[0] * spread[1]

    return rule


def _draw_by_draw(node: Any) -> _Rule:
    def on_draw(args: tuple[Floats, ...], k: int) -> Floats:
        own = [a[:, k % a.shape[1]].reshape(b.shape) for a, b in zip(args, node.args, strict=True)]
        is_known = not any(np.isnan(one).any() for one in own)
        if is_known and isinstance(node, _OF_DEFINITE):
            is_known = np.linalg.eigvalsh(own[-1] + own[-1].T)[0] > 0
        return np.ravel(node.numeric(own)) if is_known else np.full(node.size, np.nan)

    return lambda *args: (
        np.array([on_draw(args, k) for k in range(max(a.shape[1] for a in args))]).T
    )


def _column(node: Any) -> Any:
    """None if it is random."""
    return None if random_vectors_in(node) else evaluate(node, {}).reshape(-1, 1)


def _is_affine(node: Any) -> bool:
    return structure_of(node).noise <= Noise.ADDITIVE


def _is_needed(node: Any, root: Any) -> bool:
    return node is root or bool(random_vectors_in(node))

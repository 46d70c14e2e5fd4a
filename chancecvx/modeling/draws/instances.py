"""Chosen entries of an expression on chosen outcomes, as one CVXPY vector in the decisions.

A *key* names one entry on one outcome: ``outcome * size + entry``. Requests for keys pass down the
tree, and only what was asked for is built, since CVXPY compiles every entry of every atom.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.pnorm import Pnorm

from chancecvx.errors import ModelError, TooLarge
from chancecvx.modeling.affine import atoms
from chancecvx.modeling.affine.collapse import collapsed
from chancecvx.modeling.affine.linear_part import identity
from chancecvx.modeling.affine.noise_part import LiveNoisePart, NoiseCoefficients
from chancecvx.modeling.draws.function import DrawFunction, groups_along_axis
from chancecvx.modeling.draws.outcomes import Draws
from chancecvx.modeling.expressions import (
    abbreviate,
    evaluate,
    flatten,
    select,
    unflatten,
)
from chancecvx.modeling.outcomes import at_zero
from chancecvx.modeling.structure import Noise, random_vectors_in, structure_of
from chancecvx.modeling.trees import bottom_up, is_opaque
from chancecvx.probability.arrays import Floats, Indices, Sparse, distinct_keys, spans

_MOST_TERMS = 50_000_000
"""In one matrix. More would take gigabytes to compile."""
_ALONG_AN_AXIS = (cp.max, cp.min, cp.norm1, cp.norm_inf, cp.log_sum_exp)


class _Request(NamedTuple):
    node: Any
    outcome: Indices
    entry: Indices


class _Rule(NamedTuple):
    requests: list[_Request]
    build: Callable[[], cp.Expression]


class Instances:
    """Parameters stay in the result, and so keep working."""

    def __init__(self, expression: cp.Expression) -> None:
        self._root, self._noise = expression, LiveNoisePart()
        self._nodes = list(bottom_up(expression, _is_built, lambda node: not _is_affine(node)))
        self._affine: dict[int, tuple[cp.Expression, NoiseCoefficients]] = {}
        self._functions: dict[int, DrawFunction] = {}
        for node in filter(is_opaque, bottom_up(expression, random_vectors_in)):
            raise ModelError(
                f"{abbreviate(node)} has noise within a problem of its own or a perspective, and "
                "cannot be stated outcome by outcome. Write it with ordinary atoms and variables."
            )

    def __call__(self, draws: Draws, outcome: Indices, entry: Indices) -> cp.Expression:
        return _Builder(self, draws).build(_Request(self._root, outcome, entry))

    def affine_part(self, node: Any) -> tuple[cp.Expression, NoiseCoefficients]:
        if id(node) not in self._affine:
            coefficients = NoiseCoefficients.of(self._noise.of(node))
            # From zero, since one wild outcome can give the mean a size that costs every digit.
            self._affine[id(node)] = collapsed(flatten(at_zero(node))), coefficients
        return self._affine[id(node)]

    def function(self, node: Any) -> DrawFunction:
        if id(node) not in self._functions:
            self._functions[id(node)] = DrawFunction(node, {})
        return self._functions[id(node)]


class _Builder:
    def __init__(self, instances: Instances, draws: Draws) -> None:
        self._instances, self._draws = instances, draws
        self._keys: dict[int, Indices] = {}
        self._built: dict[int, cp.Expression] = {}

    def build(self, whole: _Request) -> cp.Expression:
        asked: dict[int, list[Indices]] = defaultdict(list)
        asked[id(whole.node)].append(_keys(whole))
        rules = []
        for node in reversed(self._instances._nodes):
            if id(node) in asked:
                self._keys[id(node)] = keys = distinct_keys(np.concatenate(asked[id(node)]))[0]
                rules.append((node, rule := self._rule(node, *np.divmod(keys, node.size))))
                for request in rule.requests:
                    _require_size(len(request.entry))
                    asked[id(request.node)].append(_keys(request))
        for node, rule in reversed(rules):
            self._built[id(node)] = rule.build()
        return self._vector(whole)

    def _numbers(self, request: _Request) -> Floats:
        node, outcome, entry = request
        if not random_vectors_in(node):
            return evaluate(node, {}).ravel()[entry]
        used, place = distinct_keys(outcome)
        draws = {vector: self._draws[vector][used] for vector in random_vectors_in(node)}
        return require_finite(self._instances.function(node)(draws)[place, entry], node)

    def _source(self, request: _Request) -> tuple[cp.Expression, Indices]:
        """A vector, and where the requested entries stand in it."""
        node = request.node
        if _is_numbers(node):
            return cp.Constant(self._numbers(request)), np.arange(len(request.entry))
        if not random_vectors_in(node):
            return flatten(node), request.entry
        return self._built[id(node)], np.searchsorted(self._keys[id(node)], _keys(request))

    def _vector(self, request: _Request) -> cp.Expression:
        return select(*self._source(request))

    def _sums(self, request: _Request, target: Indices, weights: Floats, size: int) -> Any:
        """Each requested entry, times its weight, is added into its target."""
        vector, place = self._source(request)
        return cp.Constant(sp.csr_array((weights, (target, place)), (size, vector.size))) @ vector

    def _rule(self, node: Any, outcome: Indices, entry: Indices) -> _Rule:
        if _is_affine(node):
            return _Rule([], lambda: self._of_affine(node, outcome, entry))
        random = [k for k, arg in enumerate(node.args) if random_vectors_in(arg)]
        if atoms.is_product(node) and not any(structure_of(a).is_constant for a in node.args):
            return self._of_product(node, outcome, entry)
        if atoms.is_linear(node, random):
            return self._of_linear(node, random, outcome, entry)
        if isinstance(node, Elementwise) or atoms.is_elementwise_product(node):
            places = (atoms.spread_over(arg.shape, node.shape)[entry] for arg in node.args)
            each = [_Request(arg, outcome, own) for arg, own in zip(node.args, places, strict=True)]
            return _Rule(each, lambda: node.copy([*map(self._vector, each)]))
        if random == [0] and (reduce := _reduction(node)) is not None:
            groups = groups_along_axis(node)[entry]
            request = _Request(node.args[0], np.repeat(outcome, groups.shape[1]), groups.ravel())
            return _Rule([request], lambda: reduce(unflatten(self._vector(request), groups.shape)))
        return self._outcome_by_outcome(node, outcome, entry)

    def _of_affine(self, node: Any, outcome: Indices, entry: Indices) -> cp.Expression:
        offset, coefficients = self._instances.affine_part(node)
        table = sp.csr_array((len(entry), coefficients.factors.size))
        for vector, (row, column, matrix) in coefficients.entries.items():
            bounds = np.searchsorted(row, np.arange(node.size + 1))
            _require_size(int(np.diff(bounds)[entry].sum()))
            target, term = spans(bounds, entry)
            drawn = self._draws[vector][outcome[target], column[term]]
            table += sp.csr_array((drawn, (target, term)), (len(entry), len(row))) @ matrix
        return select(offset, entry) + coefficients.values(sp.csr_array(table))

    def _of_linear(self, node: Any, random: list[int], outcome: Indices, entry: Indices) -> _Rule:
        positions = random if atoms.is_product(node) else range(len(node.args))
        jacobians = atoms.local_jacobians(node, positions, lambda factor: evaluate(factor, {}))
        terms = []
        for k, jacobian in zip(positions, jacobians, strict=True):
            matrix = jacobian * identity(node.size) if isinstance(jacobian, float) else jacobian
            target, term = spans(matrix.indptr, entry)
            if target.size:
                request = _Request(node.args[k], outcome[target], matrix.indices[term])
                terms.append((request, target, matrix.data[term]))
        zeros = cp.Constant(np.zeros(len(entry)))
        return _Rule(
            [request for request, *_ in terms],
            lambda: sum((self._sums(*term, len(entry)) for term in terms), zeros),
        )

    def _of_product(self, node: Any, outcome: Indices, entry: Indices) -> _Rule:
        output, *sides = atoms.pairing(node)
        by_output: Sparse = atoms.summation(output, node.size)
        _require_size(int(np.diff(by_output.indptr)[entry].sum()))
        target, term = spans(by_output.indptr, entry)
        left, right = (
            _Request(arg, outcome[target], own[by_output.indices[term]])
            for arg, own in zip(node.args, sides, strict=True)
        )
        divides = isinstance(node, DivExpression)

        def build() -> cp.Expression:
            if _is_numbers(right.node):
                weights = self._numbers(right)
                with np.errstate(divide="ignore"):
                    weights = require_finite(1 / weights, node) if divides else weights
                return self._sums(left, target, weights, len(entry))
            if _is_numbers(left.node) and not divides:
                return self._sums(right, target, self._numbers(left), len(entry))
            a, b = self._vector(left), self._vector(right)
            total = cp.Constant(atoms.summation(target, len(entry)))
            return total @ (a / b if divides else cp.multiply(a, b))

        return _Rule([left, right], build)

    def _outcome_by_outcome(self, node: Any, outcome: Indices, entry: Indices) -> _Rule:
        used, place = distinct_keys(outcome)

        def whole(arg: Any, outcomes: Indices) -> _Request:
            entries = np.tile(np.arange(arg.size), len(outcomes))
            return _Request(arg, np.repeat(outcomes, arg.size), entries)

        def on(arg: Any, one: Indices) -> cp.Expression:
            if not random_vectors_in(arg):
                return arg
            if _is_numbers(arg):
                return cp.Constant(self._numbers(whole(arg, one)).reshape(arg.shape))
            return unflatten(self._vector(whole(arg, one)), arg.shape)

        def build() -> cp.Expression:
            each = (node.copy([on(arg, one) for arg in node.args]) for one in used[:, None])
            return select(cp.hstack([*map(flatten, each)]), place * node.size + entry)

        return _Rule([whole(arg, used) for arg in node.args], build)


def require_finite(values: Floats, node: Any) -> Floats:
    if not np.isfinite(values).all():
        raise ModelError(
            f"{abbreviate(node)} is not finite on every outcome. Use a law whose outcomes lie in "
            "its domain."
        )
    return values


def _reduction(node: Any) -> Callable[[cp.Expression], cp.Expression] | None:
    """The same atom along each row of a matrix, where CVXPY has that."""
    if isinstance(node, _ALONG_AN_AXIS):
        return lambda matrix: type(node)(matrix, axis=1)
    if isinstance(node, Pnorm) and node.p == 2:
        return lambda matrix: cp.norm(matrix, axis=1)
    if isinstance(node, cp.quad_over_lin) and not structure_of(node.args[1]).variables:
        return lambda matrix: cp.sum(cp.square(matrix), axis=1) / node.args[1]
    return None


def _keys(request: _Request) -> Indices:
    return request.outcome.astype(np.int64) * request.node.size + request.entry


def _is_numbers(node: Any) -> bool:
    """On each outcome."""
    return not (structure_of(node).variables or structure_of(node).parameters)


def _is_built(node: Any) -> bool:
    return bool(random_vectors_in(node)) and not _is_numbers(node)


def _is_affine(node: Any) -> bool:
    """In the noise and in the decisions. Any other node needs its arguments' signs on each draw."""
    return structure_of(node).noise <= Noise.SCALED and node.is_affine()


def _require_size(terms: int) -> None:
    if terms > _MOST_TERMS:
        raise TooLarge(
            f"On these outcomes the expression would have {terms:,} terms in one matrix, and takes "
            f"up to {_MOST_TERMS:,}. Ask for fewer samples, or use fewer outcomes."
        )

"""What an expression holds, and how its noise enters it. No value of a parameter is read."""

from enum import IntEnum
from typing import Any, NamedTuple

import cvxpy as cp
from cvxpy.transforms.partial_optimize import PartialProblem

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.atoms import is_linear, is_product, other_factor
from chancecvx.modeling.expressions import has_infinity
from chancecvx.modeling.trees import NodeCache, bottom_up, is_opaque
from chancecvx.modeling.vectors.random_vector import RandomVector


class Noise(IntEnum):
    """How an expression depends on its random vectors, from the simplest way."""

    NONE = 0
    ADDITIVE = 1
    SCALED = 2
    """Affine, with coefficients that are affine in the decisions."""
    NONLINEARLY_SCALED = 3
    """Affine, with coefficients that are not affine in the decisions."""
    NONLINEAR = 4


class Structure(NamedTuple):
    variables: tuple[cp.Variable, ...] = ()
    parameters: tuple[cp.Parameter, ...] = ()
    """Other than the random vectors."""
    vectors: tuple[RandomVector, ...] = ()
    noise: Noise = Noise.NONE
    is_finite: bool = True
    """No constant holds an infinity or a NaN."""
    has_complex_leaf: bool = False
    opaque: frozenset[type] = frozenset()
    """The kinds of node that are more than a function of their arguments."""
    visits: int = 1
    """The nodes that CVXPY would visit: a shared one counts once for each use."""
    doublings: int = 0
    """Strahler's number: the depth of the largest complete binary tree within it."""

    @property
    def is_constant(self) -> bool:
        return not (self.variables or self.parameters or self.vectors)

    @property
    def has_inner_problem(self) -> bool:
        return PartialProblem in self.opaque


_SETTABLE = cp.Variable, cp.Parameter
_KNOWN: NodeCache[Structure] = NodeCache()
"""So that a step of a loop pays only for its own nodes."""


def structure_of(item: Any) -> Structure:
    """Of an expression, a constraint, an objective, or a list of them."""
    if (known := _KNOWN.get(id(item))) is not None:
        return known
    if not isinstance(item, cp.Expression):
        parts = [*item.args, *_moving_data(item)] if hasattr(item, "args") else item
        return _joined([structure_of(part) for part in parts])
    if isinstance(item, RandomVector):
        return Structure(vectors=(item,), noise=Noise.ADDITIVE)
    if isinstance(item, _SETTABLE):  # remembered, it would keep itself alive
        leaves = tuple(item.variables()), tuple(item.parameters())
        return Structure(*leaves, has_complex_leaf=item.is_complex())
    for node in bottom_up(item, _is_new):
        _KNOWN.remember(node, _of_node(node))
    return _KNOWN[id(item)]


def random_vectors_in(item: Any) -> tuple[RandomVector, ...]:
    return structure_of(item).vectors


def has_finite_data(item: Any) -> bool:
    structure = structure_of(item)
    return structure.is_finite and not any(map(has_infinity, structure.parameters))


def require_parameter_values(item: Any) -> None:
    for parameter in structure_of(item).parameters:
        if parameter.value is None:
            raise ModelError(f"The parameter {parameter.name()} has no value; assign its .value.")


def _is_new(node: Any) -> bool:
    return id(node) not in _KNOWN and bool(node.args or not isinstance(node, _SETTABLE))


def _of_node(node: Any) -> Structure:
    if not node.args:
        return Structure(is_finite=not has_infinity(node), has_complex_leaf=node.is_complex())
    if is_opaque(node):
        whole = structure_of([*node.variables(), *node.parameters(), *node.constants()])
        noise = Noise.NONLINEAR if whole.vectors else Noise.NONE
        return whole._replace(noise=noise, opaque=frozenset([type(node)]))
    parts = [structure_of(arg) for arg in (*node.args, *_moving_data(node))]
    whole = _joined(parts)
    if not whole.vectors:
        return whole
    random = [k for k, part in enumerate(parts) if part.vectors]
    if not is_linear(node, random) or (whole.has_complex_leaf and node.is_complex()):
        return whole._replace(noise=Noise.NONLINEAR)
    if is_product(node) and parts[1 - random[0]].variables:
        is_affine = not parts[random[0]].variables and other_factor(node, random[0]).is_affine()
        scaled = Noise.SCALED if is_affine else Noise.NONLINEARLY_SCALED
        return whole._replace(noise=max(whole.noise, scaled))
    return whole


def _moving_data(node: Any) -> list[cp.Expression]:
    """The exponent of a power or its cone, and the threshold of huber, may hold parameters."""
    data = node.get_data() or ()
    return [one for one in data if hasattr(one, "parameters") and one.parameters()]


def _joined(parts: list[Structure]) -> Structure:
    if not parts:
        return Structure()
    if len(parts) == 1:
        return parts[0]._replace(visits=1 + parts[0].visits)
    variables, parameters, vectors, noise, finite, is_complex, opaque, visits, doublings = zip(
        *parts, strict=True
    )
    deepest = max(doublings)
    return Structure(
        _union(variables),
        _union(parameters),
        _union(vectors),
        noise=max(noise),
        is_finite=all(finite),
        has_complex_leaf=any(is_complex),
        opaque=frozenset().union(*opaque),
        visits=1 + sum(visits),
        doublings=deepest + (doublings.count(deepest) > 1),
    )


def _union(groups: tuple[tuple[Any, ...], ...]) -> tuple[Any, ...]:
    filled = [group for group in groups if group]
    if len(filled) == 1:
        return filled[0]
    return tuple({id(leaf): leaf for group in filled for leaf in group}.values())

"""An atom that holds decisions exists only on its domain, though its formula goes on beyond it."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Inequality

from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.trees import bottom_up, is_opaque
from chancecvx.probability.arrays import Floats

_UNMET = 1e-8
"""Of an argument's usual size, or of 1 if that is less: what a solver leaves outside a domain."""


class _WithinDomain(Elementwise):
    """Its first argument where that is at least its second, and NaN elsewhere."""

    def numeric(self, values: list[Floats]) -> Floats:
        given, floor = np.broadcast_arrays(*values)
        if not (is_near := (given < floor)).any():
            return given
        usual = np.median(np.abs(given[np.isfinite(given)])) if np.isfinite(given).any() else 0
        is_near &= given >= floor - _UNMET * min(max(usual, _UNMET), 1)
        return np.where(is_near, floor, np.where(given < floor, np.nan, given))

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def _no(self, *_: Any) -> bool:
        return False

    is_atom_convex = is_atom_concave = is_incr = is_decr = _grad = _no


def within_domains(expression: cp.Expression) -> cp.Expression:
    """The same, but NaN where ``inv_pos(x - xi)`` would be negative, and so on."""
    known: dict[int, cp.Expression] = {}
    for node in bottom_up(expression, is_mixed):
        floors = {} if isinstance(node, AffAtom) or is_opaque(node) else _floors(node)
        args = [known.get(id(arg), arg) for arg in node.args]
        if floors or any(id(arg) in known for arg in node.args):
            known[id(node)] = node.copy(
                [
                    _WithinDomain(arg, floors[k]) if k in floors else arg
                    for k, arg in enumerate(args)
                ]
            )
    return known.get(id(expression), expression)


def _floors(node: Any) -> dict[int, cp.Expression]:
    limits = [one.args for one in node._domain() if isinstance(one, Inequality)]
    return {k: low for k, arg in enumerate(node.args) for low, own in limits if own is arg}


def is_mixed(node: Any) -> bool:
    """Whether it holds both noise and decisions."""
    return bool(structure_of(node).vectors and structure_of(node).variables)

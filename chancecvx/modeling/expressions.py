"""Reading CVXPY expressions without touching the values of their variables."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from chancecvx.modeling.inner_problems import partial_value, support_value
from chancecvx.modeling.trees import bottom_up, is_opaque
from chancecvx.probability.arrays import Floats

Values: TypeAlias = Mapping[int, Any]
"""A value for each variable, and perhaps for some parameters, by its id."""

_ZERO_SCALE = 1e-8
"""A perspective's scale counts as zero up to here, as it does in CVXPY."""
_PROBES = 4
"""Random ones. All fall below a twentieth of the usual move only a few times in a million."""


def evaluate(
    expression: cp.Expression, values: Values, nodes: dict[int, Any] | None = None
) -> Floats:
    """The expression at these values, which may be NaN outside its domain.

    The result is complex only if the expression is. ``nodes`` receives the value of every atom.
    """
    known = {} if nodes is None else nodes

    def read(node: Any) -> Any:
        if node.args:
            return known[id(node)]
        if isinstance(node, cp.Variable) or (isinstance(node, cp.Parameter) and node.id in values):
            return values[node.id]
        return node.value

    def visit(root: Any) -> Any:
        for node in bottom_up(root, lambda node: node.args and id(node) not in known):
            known[id(node)] = compute(node)
        return read(root)

    def compute(node: Any) -> Any:
        if not is_opaque(node):
            value = node.numeric([read(arg) for arg in node.args])
            return np.reshape(value, node.shape) if type(node) is cp.upper_tri else value
        # CVXPY's own code for these four reads or writes the values that variables hold.
        if isinstance(node, indicator):
            met = all(_holds(c, [visit(arg) for arg in c.args], node.err_tol) for c in node.args)
            return np.array(0.0 if met else np.inf)
        if isinstance(node, cp.perspective):
            return _perspective(node, values)
        if isinstance(node, SuppFuncAtom):
            return support_value(node, _dense(visit(node.args[0])))
        if isinstance(node, PartialProblem):
            return partial_value(node, values)
        return node.tree_copy({id(v): cp.Constant(values[v.id]) for v in node.variables()}).value

    with np.errstate(all="ignore"):
        result = _dense(visit(expression))
    if np.iscomplexobj(result) and expression.is_complex():
        return np.asarray(result, dtype=complex).reshape(expression.shape)
    return np.asarray(result.real, dtype=float).reshape(expression.shape)


def _dense(value: Any) -> Any:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def _holds(constraint: cp.Constraint, sides: list[Any], tolerance: float) -> bool:
    if any(np.isnan(_dense(side)).any() for side in sides):
        return False
    pairs = zip(sides, constraint.args, strict=True)
    constants = [cp.Constant(_dense(side).reshape(arg.shape)) for side, arg in pairs]
    return bool(constraint.copy(constants).value(tolerance))


def _perspective(node: Any, values: Values) -> Floats:
    """``s f(x / s)``, and at ``s = 0`` the recession function, if there is one."""
    s = float(np.ravel(values[node.args[0].id])[0])
    if node.f_recession is not None and abs(s) <= _ZERO_SCALE:
        return evaluate(node.f_recession, values)
    own = {variable.id: _dense(values[variable.id]) for variable in node.f.variables()}
    if s > 0:
        return s * evaluate(node.f, {key: value / s for key, value in own.items()})
    at_origin = all(np.abs(value).max() <= _ZERO_SCALE for value in (s, *own.values()))
    return np.full(node.shape, 0.0 if at_origin else np.nan)


def sensitivity(expression: cp.Expression, values: Values, leaves: Any, part: float) -> Floats:
    """About how far each entry moves when these leaves are off by this part of themselves.

    Whole numbers are exact. An entry that is not linear so close by, as at a pole, gets zero.
    """
    rng, here = np.random.default_rng(0), evaluate(expression, values)
    own, largest = {v.id: _dense(values[v.id]) for v in leaves}, np.zeros(here.shape)
    for _ in range(_PROBES):
        steps = {k: v * (v != v.round()) * rng.normal(0, part, v.shape) for k, v in own.items()}
        ends = ({**values, **{k: own[k] + s * steps[k] for k in own}} for s in (1, -1))
        with np.errstate(invalid="ignore"):
            ahead, behind = (evaluate(expression, end) - here for end in ends)
            is_linear = np.abs(ahead + behind) < np.abs(ahead) / 100
        largest = np.maximum(largest, np.where(is_linear, np.abs(ahead), 0))
    return largest


def current_values(item: Any) -> Values | None:
    """The values that the variables hold now, or None if one holds none."""
    values = {variable.id: variable.value for variable in item.variables()}
    return None if any(value is None for value in values.values()) else values


def flatten(expression: cp.Expression) -> cp.Expression:
    """A vector of the entries, in NumPy's row order."""
    if expression.ndim == 1:
        return expression
    return cp.reshape(expression, (expression.size,), order="C")


def unflatten(vector: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return vector if vector.shape == shape else cp.reshape(vector, shape, order="C")


def concatenate(vectors: list[cp.Expression]) -> cp.Expression:
    return vectors[0] if len(vectors) == 1 else cp.hstack(vectors)


def select(vector: cp.Expression, entries: Any) -> cp.Expression:
    return vector if np.array_equal(entries, np.arange(vector.size)) else vector[entries]


def abbreviate(item: Any, length: int = 80) -> str:
    try:
        text = " ".join(str(item).split())
    except (TypeError, RecursionError):  # CVXPY cannot print x[None], or a very deep expression
        text = (
            getattr(item, "label", None)
            or f"<{type(item).__name__} of shape {getattr(item, 'shape', ())}>"
        )
    return text if len(text) <= length else f"{text[: length // 2]} ... {text[-length // 2 :]}"


def has_infinity(leaf: cp.Expression) -> bool:
    """Or a NaN, in a constant or a parameter."""
    return not np.isfinite(leaf.value.data if sp.issparse(leaf.value) else leaf.value).all()


def substitute(
    expression: cp.Expression,
    replacements: dict[int, cp.Expression],
    affected: Callable[[Any], Any] = lambda node: True,
) -> cp.Expression:
    """With nodes replaced, by their ``id()``. Unlike ``tree_copy``, shared parts stay shared.

    Only ``affected`` nodes are entered. ``replacements`` receives each new one.
    """
    for node in bottom_up(expression, lambda node: id(node) not in replacements and affected(node)):
        if (new := rebuilt(node, replacements)) is not node:
            replacements[id(node)] = new
    return replacements.get(id(expression), expression)


def rebuilt(node: Any, replacements: Mapping[int, cp.Expression]) -> cp.Expression:
    """With its own arguments replaced, by their ``id()``."""
    args = [replacements.get(id(arg), arg) for arg in node.args]
    if is_opaque(node) or all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    # CVXPY cannot compile a QuadForm of a constant, and its copy of norm_inf forgets keepdims.
    new = cp.quad_form(*args) if isinstance(node, QuadForm) else node.copy(args)
    if all(isinstance(arg, cp.Constant) for arg in args) and not new.parameters():
        new = cp.Constant(evaluate(new, {}))  # whose sign, unlike an entry's of an array, is known
    return unflatten(new, node.shape)

"""Whether two models are the same, though one was built again."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.trees import is_opaque


def renaming(old: list[Any], new: list[Any]) -> dict[int, int] | None:
    """The new id of each old variable and constraint, or None if the models differ in more.

    A model is its objective and then its constraints. Plain variables may have been made again.
    """
    olds, news = structure_of(old).variables, structure_of(new).variables
    if len(old) != len(new) or len(olds) != len(news):
        return None
    stay, pairs = {variable.id for variable in news}, list(zip(olds, news, strict=True))
    for a, b in pairs:
        if a is not b and (a.id in stay or a.num_attributes or b.num_attributes):
            return None
    waiting = list(zip(old, new, strict=True))
    seen = {(id(a), id(b)) for a, b in pairs if a.shape == b.shape}
    while waiting:
        a, b = waiting.pop()
        if a is not b and (id(a), id(b)) not in seen:
            seen.add((id(a), id(b)))
            if not _is_same_node(a, b):
                return None
            waiting += zip(a.args, b.args, strict=True)
    return {a.id: b.id for a, b in [*pairs, *zip(old[1:], new[1:], strict=True)]}


def _is_same_node(a: Any, b: Any) -> bool:
    """Apart from its arguments."""
    if type(a) is not type(b) or len(a.args) != len(b.args):
        return False
    if isinstance(a, cp.Constraint):  # whose data ends with its id
        return is_same_data(a.get_data()[:-1], b.get_data()[:-1])
    if not isinstance(a, cp.Expression):
        return True
    if not a.args:
        return isinstance(a, cp.Constant) and is_same_data(a.value, b.value)
    return a.shape == b.shape and not is_opaque(a) and is_same_data(a.get_data(), b.get_data())


def is_same_data(a: Any, b: Any) -> bool:
    """Of numbers, arrays, slices and constants, and of lists of them."""
    if a is b:
        return True
    if isinstance(a, list | tuple):
        return type(a) is type(b) and len(a) == len(b) and all(map(is_same_data, a, b))
    if isinstance(a, cp.Expression) or isinstance(b, cp.Expression):
        return type(a) is type(b) is cp.Constant and is_same_data(a.value, b.value)
    if sp.issparse(a) or sp.issparse(b):
        return type(a) is type(b) and a.shape == b.shape and not (a != b).nnz
    a, b = np.asarray(a), np.asarray(b)
    return a.dtype == b.dtype and np.array_equal(a, b)  # a mask is not a list of places

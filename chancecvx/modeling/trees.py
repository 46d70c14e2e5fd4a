"""Walking a CVXPY expression, whose shared parts CVXPY itself visits once for every use."""

import weakref
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, TypeVar

import cvxpy as cp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom

T = TypeVar("T")


class NodeCache(dict[int, T]):
    """By ``id(node)``, for as long as the node lives. A value must not refer to its own node.

    ``WeakKeyDictionary`` would compare nodes with ``==``, which makes a constraint.
    """

    def __init__(self) -> None:
        self._watches: dict[int, Any] = {}

    def remember(self, node: Any, value: T) -> None:
        self._watches[id(node)] = weakref.ref(node, partial(self._forget, id(node)))
        self[id(node)] = value

    def _forget(self, key: int, _: Any) -> None:
        self.pop(key, None)
        self._watches.pop(key, None)


def is_opaque(node: Any) -> bool:
    """Whether it is more than a function of its arguments, as ``partial_optimize`` is."""
    kind: type = type(node)
    return bool(node.args) and not _is_plain_atom(kind)


@cache
def _is_plain_atom(kind: type) -> bool:
    """Remembered, since ``isinstance`` is slow on CVXPY's abstract classes."""
    return issubclass(kind, Atom) and not issubclass(kind, cp.perspective | SuppFuncAtom)


def bottom_up(
    root: Any, wanted: Callable[[Any], Any], opens: Callable[[Any], Any] | None = None
) -> Iterator[Any]:
    """Each wanted node once, after its wanted arguments if it ``opens``. There is no recursion."""
    waiting, seen = [(root, False)], set()
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            yield node
        elif id(node) not in seen and wanted(node):
            seen.add(id(node))
            waiting.append((node, True))
            if not is_opaque(node) and (opens is None or opens(node)):
                waiting += [(arg, False) for arg in reversed(node.args)]


def distinct_nodes(root: Any) -> int:
    return sum(1 for _ in bottom_up(root, lambda node: True))

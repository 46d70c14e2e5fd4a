"""Noticing a recursion whose expression doubles at every step."""

from typing import Any

from chancecvx.modeling.structure import structure_of
from chancecvx.modeling.trees import distinct_nodes
from chancecvx.waiting.wait import warn

_FEW_DOUBLINGS = 7
"""Up to here CVXPY takes milliseconds."""

_ADVICE = """\
This expression doubles with every step of a loop, as happens when a step uses its state twice. \
CVXPY walks every use, so a few more steps will take minutes. Use the state once, as in \
x = (A - B @ K) @ x + w[t], or make it a Policy and state the dynamics as an equality:
    x = cc.Policy((T + 1, n), w, sees="past")
    u = v - x[:-1] @ K.T
    dynamics = [x[0] == x0, x[1:] == x[:-1] @ A.T + u @ B.T + w]"""


def warn_of_doubling(items: list[Any]) -> None:
    """``items`` are expressions or inequalities."""
    for item in items:
        doublings = structure_of(item).doublings
        # Without sharing, a tree has more nodes than the binary tree within it has leaves.
        if doublings > _FEW_DOUBLINGS and 2**doublings > distinct_nodes(item.expr):
            warn(_ADVICE)
            return

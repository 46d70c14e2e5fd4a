"""Partitions of the rows for ``formulations.Setwise(blocks=...)``.

For the inner bound no negative correlation may cross blocks (47), and for the outer bound no
positive one (49). Connected components solve the paper's three integer programs at once; the
programs are here for teaching, and as a check. Every function returns lists of row numbers.
"""

from typing import Any, Literal

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.conic.backends.worker import run_in_thread
from chancecvx.errors import ModelError, SolverError
from chancecvx.modeling.inputs import as_square
from chancecvx.probability.arrays import Indices, Sparse, groups_of
from chancecvx.probability.bounds.partitioning import SIGN_WITHIN, finest
from chancecvx.waiting.wait import waiting

__all__ = ["connected_components", "max_cardinality", "min_largest_block"]

_MOST_MILP_ROWS = 100


def connected_components(corr: Any, side: Literal["inner", "outer"] = "inner") -> list[list[int]]:
    """The finest partition: the components of the graph of pairs that must share a block.

    Args:
        corr: The rows' correlation matrix.
        side: For ``"inner"``, rows with a negative correlation must share a block. For ``"outer"``,
            rows with a positive one must.

    Returns:
        The blocks, each a list of row numbers.

    Raises:
        ModelError: ``corr`` is not square, or ``side`` is neither of the two.

    Example:
        >>> corr = [[1, -0.5, 0.2], [-0.5, 1, 0.2], [0.2, 0.2, 1]]
        >>> cc.partitions.connected_components(corr)
        [[0, 1], [2]]
    """
    return [rows.tolist() for rows in finest(_matrix(corr, side), side)]


def max_cardinality(
    corr: Any,
    side: Literal["inner", "outer"] = "inner",
    *,
    break_symmetry: bool = True,
    precedence: bool = False,
) -> list[list[int]]:
    """The partition with the most blocks, by the integer program (51) or (52) of the paper.

    Args:
        corr: The rows' correlation matrix.
        side: For ``"inner"``, rows with a negative correlation must share a block. For ``"outer"``,
            rows with a positive one must.
        break_symmetry: Let row i be only in the first i + 1 blocks, as (52) does.
        precedence: Require that the blocks in use come first.

    Returns:
        The blocks, each a list of row numbers.

    Raises:
        ModelError: ``corr`` is not square or has over 100 rows, or ``side`` is neither of the two.

    Example:
        >>> corr = [[1, -0.5, 0.2], [-0.5, 1, 0.2], [0.2, 0.2, 1]]
        >>> cc.partitions.max_cardinality(corr)
        [[0, 1], [2]]
    """
    member, constraints = _assignment(_matrix(corr, side), side, break_symmetry)
    used = cp.Variable(member.shape[0], bounds=(0, 1))
    constraints.append(used <= cp.sum(member, axis=0))
    if precedence and used.size > 1:
        constraints.append(used[:-1] >= used[1:])
    return _solve(cp.Maximize(cp.sum(used)), constraints, member)


def min_largest_block(corr: Any, side: Literal["inner", "outer"] = "inner") -> list[list[int]]:
    """A partition whose largest block is smallest, by the integer program (53) of the paper.

    Args:
        corr: The rows' correlation matrix.
        side: For ``"inner"``, rows with a negative correlation must share a block. For ``"outer"``,
            rows with a positive one must.

    Returns:
        The blocks, each a list of row numbers.

    Raises:
        ModelError: ``corr`` is not square or has over 100 rows, or ``side`` is neither of the two.

    Example:
        >>> corr = [[1, -0.5, 0.2], [-0.5, 1, 0.2], [0.2, 0.2, 1]]
        >>> cc.partitions.min_largest_block(corr)
        [[0, 1], [2]]
    """
    member, constraints = _assignment(_matrix(corr, side), side, break_symmetry=True)
    return _solve(cp.Minimize(cp.max(cp.sum(member, axis=0))), constraints, member)


def _matrix(corr: Any, side: str) -> Sparse:
    if side not in SIGN_WITHIN:
        raise ModelError(f'side must be "inner" or "outer"; got {side!r}.')
    return sp.csr_array(as_square(corr, "corr"))


def _assignment(corr: Sparse, side: str, break_symmetry: bool) -> tuple[Any, list[cp.Constraint]]:
    """``member[i, k]``, the paper's gamma: whether row i is in block k."""
    if (size := corr.shape[0]) > _MOST_MILP_ROWS:
        raise ModelError(
            f"The integer programs take up to {_MOST_MILP_ROWS} rows; got {size}. "
            "connected_components gives the same answer at any size."
        )
    member = cp.Variable(corr.shape, boolean=True)
    constraints = [cp.sum(member, axis=1) == 1]
    conflicts = SIGN_WITHIN[side] * corr.toarray() > 0
    first, second = np.nonzero(np.triu(conflicts | conflicts.T, 1))
    if first.size:
        constraints.append(member[first] == member[second])
    if break_symmetry:
        constraints.append(member <= np.tri(size))
    return member, constraints


@waiting("partitioning")
def _solve(objective: Any, constraints: list[cp.Constraint], member: Any) -> list[list[int]]:
    problem = cp.Problem(objective, constraints)
    run_in_thread(lambda: problem.solve(solver=cp.HIGHS))
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"HiGHS ended the partition program as {problem.status}.")
    labels: Indices = member.value.argmax(axis=1)
    return [rows.tolist() for rows in groups_of(labels)]

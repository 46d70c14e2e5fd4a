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

__all__ = ["connected_components", "max_cardinality", "min_largest_block"]

_MOST_MILP_ROWS = 100


def connected_components(corr: Any, side: Literal["inner", "outer"] = "inner") -> list[list[int]]:
    """The finest partition: the components of the graph of pairs that must share a block."""
    return [rows.tolist() for rows in finest(_matrix(corr, side), side)]


def max_cardinality(
    corr: Any,
    side: Literal["inner", "outer"] = "inner",
    *,
    break_symmetry: bool = True,
    precedence: bool = False,
) -> list[list[int]]:
    """The partition with the most blocks, by the integer program (52), or (51) unsymmetrised.

    ``precedence`` adds ``beta_k >= beta_(k+1)``, so that the blocks in use come first.
    """
    member, constraints = _assignment(_matrix(corr, side), side, break_symmetry)
    used = cp.Variable(member.shape[0], bounds=(0, 1))
    constraints.append(used <= cp.sum(member, axis=0))
    if precedence and used.size > 1:
        constraints.append(used[:-1] >= used[1:])
    return _solve(cp.Maximize(cp.sum(used)), constraints, member)


def min_largest_block(corr: Any, side: Literal["inner", "outer"] = "inner") -> list[list[int]]:
    """A partition whose largest block is smallest, by the integer program (53)."""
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


def _solve(objective: Any, constraints: list[cp.Constraint], member: Any) -> list[list[int]]:
    problem = cp.Problem(objective, constraints)
    run_in_thread(lambda: problem.solve(solver=cp.HIGHS))
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"HiGHS ended the partition program as {problem.status}.")
    labels: Indices = member.value.argmax(axis=1)
    return [rows.tolist() for rows in groups_of(labels)]

"""Evening out the entries of each nonlinear cone, by a map that takes the cone onto itself.

CVXPY writes ``x^2 <= t`` with the entries ``t``, ``1`` and ``x``. At ``x = 1000`` they span six
orders of magnitude, which no scaling of the cone as a whole can mend.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Sparse, row_norms
from chancecvx.solving.cone_program import ConeProgram

Changes: TypeAlias = list[tuple[Any, Any, Any]]
"""Rows, columns and values, which replace those rows of the identity."""

_TOLERABLE = 10.0
"""A ratio of entries that is left alone."""


def balance_cones(program: ConeProgram, v: Floats) -> Sparse:
    """A map of the rows, after which each cone's entries are of one size near ``v``."""
    slack, size = program.b - program.A @ v, len(program.b)
    # Some of these ratios are of zeros, and those cones are left as they are.
    with np.errstate(all="ignore"):
        changes = [
            c for kind in (_second_order, _power, _exponential) for c in kind(program, slack)
        ]
    rows, columns, values = (np.concatenate(part) for part in zip(*changes, strict=True))
    untouched = sp.diags_array(1.0 * (np.bincount(rows, minlength=size) == 0))
    return untouched + sp.csr_array((values, (rows, columns)), shape=(size, size))


def _second_order(program: ConeProgram, slack: Floats) -> Changes:
    """For ``|w|^2 <= ab``, where ``a, b = s[0] ± s[1]``: the map to ``a / k, b k``."""
    spans = [span for cone, span in program.spans() if cone.kind == "soc" and cone.size > 2]
    first = np.array([span.start for span in spans], dtype=int)
    reach, top, second = row_norms(program.A), program.A[first], program.A[first + 1]
    w, w_reach = (
        np.array([np.linalg.norm(part[span][2:]) for span in spans]) for part in (slack, reach)
    )
    sizes = np.abs([slack[first] + slack[first + 1], slack[first] - slack[first + 1]])
    moves = np.array([row_norms(top + second), row_norms(top - second)]) > 0

    # A constant side is known exactly; so is the larger one if w is constant, as in 1 / x. The
    # other side is then about as large as w can make it.
    known = np.where(moves.all(axis=0), (sizes == sizes.max(axis=0)) & (w_reach == 0), ~moves)
    sizes = np.where(known[::-1] & ~known, (w + w_reach) ** 2 / sizes[::-1], sizes)
    ratio = sizes[0] / sizes[1]
    rotated = np.diff(top.indptr) == np.diff(second.indptr)  # rather than a plain norm
    telling = known.any(axis=0) | (sizes.min(axis=0) > 1e-9 * reach[first])
    uneven = np.isfinite(np.log(ratio)) & (np.abs(np.log(ratio)) > np.log(_TOLERABLE))

    chosen = rotated & telling & uneven
    first, k = first[chosen], np.exp2(np.round(np.log2(ratio[chosen]) / 2))
    same, across = (1 / k + k) / 2, (1 / k - k) / 2
    return [(first + i, first + j, same if i == j else across) for i in (0, 1) for j in (0, 1)]


def _power(program: ConeProgram, slack: Floats) -> Changes:
    """For ``x^alpha y^(1 - alpha) >= |z|``: the map that brings ``x`` and ``y`` to 1."""
    cones = [(span.start, cone.parameter) for cone, span in program.spans() if cone.kind == "pow"]
    first, alpha = np.array([c[0] for c in cones], dtype=int), np.array([c[1] for c in cones])
    sizes = np.abs(slack) + row_norms(program.A)
    x, y = (np.where(sizes[first + i] > 0, sizes[first + i], 1) for i in (0, 1))
    factors = 1 / x, 1 / y, x**-alpha * y ** (alpha - 1)
    return [(first + i, first + i, factor) for i, factor in enumerate(factors)]


def _exponential(program: ConeProgram, slack: Floats) -> Changes:
    """For ``y exp(x / y) <= z``: the map that shifts a large ``x`` to zero."""
    first = np.array([s.start for cone, s in program.spans() if cone.kind == "exp"], dtype=int)
    x, y, z = (slack[first + i] for i in range(3))
    shift = np.minimum(x / y, np.log(z / y))
    chosen = (y > 1e-6 * row_norms(program.A)[first + 1]) & (shift > np.log(_TOLERABLE))
    first, shift = first[chosen], shift[chosen].clip(max=200)
    shifted = [(first, first, np.ones(len(first))), (first, first + 1, -shift)]
    return [*shifted, (first + 2, first + 2, np.exp(-shift))]

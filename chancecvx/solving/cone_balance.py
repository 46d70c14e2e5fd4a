"""Evening out the entries of each nonlinear cone, by a map that takes the cone onto itself.

CVXPY writes ``x^2 <= t`` with the entries ``t``, ``1`` and ``x``. At ``x = 1000`` they span six
orders of magnitude, which no scaling of the cone as a whole can mend.
"""

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Sparse, row_norms
from chancecvx.solving.cone_program import ConeProgram

_TOLERABLE = 10.0


def balance_cones(program: ConeProgram, v: Floats) -> Sparse:
    """A map of the rows, after which each cone's entries are of one size near ``v``."""
    rows = sp.eye_array(len(program.b), format="lil")
    slack, reach = program.b - program.A @ v, row_norms(program.A)
    for cone, span in program.spans():
        first, s = span.start, slack[span]
        if cone.kind == "soc" and cone.size > 2:
            rows[first : first + 2, first : first + 2] = _boost(program.A[span], s, reach[span])
        elif cone.kind == "pow":
            x, y = np.abs(s[:2]) + reach[span][:2] + 1e-300
            rows[span, span] = np.diag(
                [1 / x, 1 / y, x**-cone.parameter * y ** (cone.parameter - 1)]
            )
        elif cone.kind == "exp" and s[1] > 1e-6 * reach[first + 1] and abs(s[0]) < 200 * s[1]:
            # y exp(x / y) <= z, with x shifted to zero.
            shift = min(s[0] / s[1], np.log(max(s[2] / s[1], 1e-300)))
            if shift > np.log(_TOLERABLE):
                rows[span, span] = [[1, -shift, 0], [0, 1, 0], [0, 0, np.exp(-shift)]]
    return rows.tocsr()


def _boost(matrix: Sparse, s: Floats, reach: Floats) -> Floats:
    """For ``|w|^2 <= ab``, where ``a, b = s[0] ± s[1]``: the map to ``a / k, b k``."""
    sides = np.array([[1.0, 1], [1, -1]])
    sizes, moves = np.abs(sides @ s[:2]), row_norms(sp.csr_array(sides) @ matrix[:2])
    if np.count_nonzero(moves) == 1:
        # With one side constant, the other is about as large as w can make it.
        constant, w = sizes[moves == 0][0], np.linalg.norm(s[2:]) + reach[2:].max()
        sizes[moves > 0] = w**2 / (constant or np.inf)
    elif not reach[2:].any():
        # With w constant, as in 1 / x, the smaller side follows from the larger.
        sizes[sizes.argmin()] = s[2:] @ s[2:] / (sizes.max() or np.inf)
    elif sizes.min() < 1e-9 * moves.max() or matrix[[0]].nnz != matrix[[1]].nnz:
        return np.eye(2)  # a plain norm, or a point that says nothing of the sizes
    if not sizes.all() or sizes.max() < _TOLERABLE * sizes.min():
        return np.eye(2)
    k = np.exp2(np.round(np.log2(sizes[0] / sizes[1]) / 2))
    return sides @ np.diag([1 / k, k]) @ sides / 2

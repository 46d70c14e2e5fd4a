"""Keeping CVXPY from inferring bounds on an expression."""

import numpy as np
from cvxpy.atoms.affine.wraps import Wrap

from chancecvx.probability.arrays import Floats


class Opaque(Wrap):
    """Its argument, of which no bounds are known.

    For solvers that take bounds, CVXPY bounds the variable behind each maximum by interval
    arithmetic. That multiplies zero by infinity in ``A @ x``, and the next product reads the NaN
    as zero, so a multiple of ``A @ x`` gets bounds that cut off the solution.
    """

    def bounds_from_args(self) -> tuple[Floats, Floats]:
        return np.full(self.shape, -np.inf), np.full(self.shape, np.inf)

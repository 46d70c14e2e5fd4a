"""The solvers: Clarabel and HiGHS directly, and any other through CVXPY."""

from chancecvx.conic.backends.backend import Backend
from chancecvx.conic.backends.solvers import Solvers

__all__ = ["Backend", "Solvers"]

"""Which solver takes each kind of subproblem."""

from typing import NamedTuple, Self

import cvxpy as cp

from chancecvx.conic.backends.backend import Backend
from chancecvx.conic.cvxpy_internals import installed_solvers
from chancecvx.conic.program import ConeProgram
from chancecvx.errors import ModelError


class Solvers(NamedTuple):
    linear: Backend
    """For continuous programs with the model's own cones and no others."""
    conic: Backend
    """For those with second-order cones besides."""
    integer: Backend

    @classmethod
    def around(cls, chosen: Backend, model: ConeProgram) -> Self:
        """The user's solver wherever it can serve, and Clarabel elsewhere."""
        clarabel = Backend(cp.CLARABEL, verbose=chosen.verbose)
        if model.integer.size:
            if chosen.name not in installed_solvers(integer=True):
                raise ModelError(
                    f"{chosen.name} cannot solve for integer variables; use solver='HIGHS'."
                )
            return cls(clarabel, clarabel, chosen)
        if not chosen.takes(model.cones, integer=False):
            raise ModelError(
                f"{chosen.name} cannot solve the cones in this model; use solver='CLARABEL'."
            )
        linear = chosen if chosen.gives_duals else clarabel
        return cls(linear, linear if linear.takes_squares(integer=False) else clarabel, chosen)

    def by_simplex(self, model: ConeProgram) -> Self:
        """If the model is a linear program."""
        highs = Backend(cp.HIGHS, verbose=self.linear.verbose)
        is_linear = highs.takes(model.cones, integer=False) and not model.P.nnz
        return self._replace(linear=highs) if is_linear else self

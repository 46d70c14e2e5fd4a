"""How a method ends."""

from typing import NamedTuple

import cvxpy as cp

from chancecvx.solving.core.iterate import Iterate, MasterSolution

INFEASIBLE_STATUSES = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
CONTRADICTORY = "the ordinary constraints are infeasible"
"""A note."""
UNBOUNDED_STATUSES = (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE)


class Termination(NamedTuple):
    """The best point and the bound are not here, but in the task's tracker."""

    status: str
    last: Iterate | None = None
    solution: MasterSolution | None = None
    """The last master's, with its multipliers."""
    note: str = ""

    @property
    def is_only_a_ray(self) -> bool:
        """A master was unbounded, and no point is yet known to meet the risk constraints."""
        return self.status in UNBOUNDED_STATUSES and self.solution is not None

"""The ways a solve can go wrong."""

import cvxpy as cp


class ModelError(ValueError):
    """The model is at fault. The message names the object, the value and the remedy."""


class NotApplicable(ModelError):
    """The model fails an assumption of one formulation. Any advice is a second argument."""

    def __str__(self) -> str:
        return " ".join(self.args)


class NotConvex(ModelError):
    """An event is not convex as written, though avoiding it may be."""


class SolverError(cp.SolverError):
    """The solver is at fault: it failed before any safe point was found."""

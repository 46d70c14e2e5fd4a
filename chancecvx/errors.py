"""The ways a solve can go wrong."""

import cvxpy as cp


class ModelError(ValueError):
    """The model is at fault. The message names the object, the value and the remedy."""


class NotApplicable(ModelError):
    """The model fails an assumption of one formulation."""


class SolverError(cp.SolverError):
    """The solver is at fault: it failed before any safe point was found."""

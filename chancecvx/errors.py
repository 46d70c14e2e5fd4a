"""The two ways a solve can go wrong."""

import cvxpy as cp


class ModelError(ValueError):
    """The model is at fault. The message names the object, the value and the remedy."""


class SolverError(cp.SolverError):
    """The solver is at fault: it failed before any safe point was found."""

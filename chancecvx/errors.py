"""The ways a solve can go wrong."""

import cvxpy as cp


class ModelError(ValueError):
    """The model is at fault. The message names the object, the value and the remedy.

    A traceback may show a subclass, such as ``NotApplicable``. Catch this class.

    Example:
        >>> cc.prob(cc.Normal(0, 1) <= 2) >= 95
        Traceback (most recent call last):
        chancecvx.errors.ModelError: The level is 95, but a probability strictly between 0 and 1 ...
    """


class NotApplicable(ModelError):
    """The model fails an assumption of one formulation. Any advice is a second argument."""

    def __str__(self) -> str:
        return " ".join(self.args)


class NoKnownLaw(ModelError):
    """An event's rows have no law that can be integrated, so they must be counted on outcomes."""


class CannotHold(ModelError):
    """An event cannot be asked to hold, though as a failure it may make sense."""


class NotConvex(CannotHold):
    """The points at which it holds are not a convex set."""


class TooLarge(ModelError):
    """A joint probability, or a table, is past the size limits."""


class SolverError(cp.SolverError):
    """The solver is at fault: it failed before any safe point was found.

    Example:
        >>> try:
        ...     cc.solve(cc.examples.cattle_feed().problem, max_iter=1)
        ... except cp.SolverError as failure:  # CVXPY's own class catches it too
        ...     print(type(failure) is cc.SolverError)
        True
    """

"""What an example function returns."""

from dataclasses import dataclass

import cvxpy as cp

from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.vectors.random_vector import RandomVector


@dataclass(frozen=True, eq=False)
class Example:
    """A fresh copy of a bundled model.

    Attributes:
        problem: The CVXPY problem. Its ``var_dict`` has the variables by name.
        constraint: Its chance constraint.
        xi: Its random vector.

    Example:
        >>> example = cc.examples.cash_matching()
        >>> list(example.problem.var_dict), example.xi.shape
        (['bonds'], (15,))
    """

    problem: cp.Problem
    constraint: ChanceConstraint
    xi: RandomVector

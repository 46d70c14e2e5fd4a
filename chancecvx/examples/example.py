"""What an example function returns."""

from dataclasses import dataclass

import cvxpy as cp

from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.vectors.random_vector import RandomVector


@dataclass(frozen=True, eq=False)
class Example:
    """A fresh model. ``problem.var_dict`` has its variables by name."""

    problem: cp.Problem
    constraint: ChanceConstraint
    xi: RandomVector

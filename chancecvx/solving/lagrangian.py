"""A bound from the last step's own multipliers, which costs no solve."""

import numpy as np

from chancecvx.conic.checks import dual_bound
from chancecvx.solving.cuts import tangents
from chancecvx.solving.iterate import Iterate
from chancecvx.solving.master import Solution


def lagrangian_bound(here: Iterate, step: Solution) -> float:
    """For convex budgets that are one sum at a fixed level; otherwise -inf.

    The multipliers price the user's rows and each budget's tangent. What they leave unbalanced in
    a limit is charged for the whole way to its floor or its ceiling.
    """
    master, budgets = here.master, here.master.budgets
    if any(b.allowance.decision is not None or (b.terms and b.separate) for b in budgets):
        return -np.inf
    if step.dual is None or len(step.prices) != len(budgets):
        return -np.inf
    program, v, sizes = master.program, here.point.v.copy(), master.units.sizes.copy()
    slopes, of_limits = step.dual @ program.A, 0.0
    for loads, price, columns in zip(
        here.loads, step.prices, master.model.limit_columns, strict=True
    ):
        budget, limits, slope = loads.budget, loads.limits, slopes[columns]
        v[columns], sizes[columns] = limits, 0
        if budget.terms:
            cuts = tangents(loads)
            gradient = cuts.gradient.sum(axis=0)
            of_limits += price.load * (
                cuts.intercept.sum() + gradient @ limits - loads.capacities[0]
            )
            slope = slope + price.load * gradient
        of_limits += slope @ (np.where(slope > 0, budget.floor, budget.ceiling) - limits)
    cost = program.cost_terms(v) + master.tolerance
    return dual_bound(program, v, step.dual, sizes, cost) + of_limits

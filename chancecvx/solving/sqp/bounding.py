"""What cuts prove of a convex problem: a bound on its optimum, or that it has no solution."""

import cvxpy as cp
import numpy as np

from chancecvx.conic import continuous
from chancecvx.conic.checks import dual_bound
from chancecvx.reformulation.cutting import is_priceable, least_lagrangian
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.core.termination import Termination
from chancecvx.solving.master.master import Master, minimise_violation
from chancecvx.solving.master.oracle import Oracle

_SMALL_MODEL, _ENTRIES_A_ROW = 3000, 40
"""Matrix entries, with so many for each row's cuts, up to which every round can afford a bound."""
_MOST_CUT_ROUNDS = 30
"""Plain cutting planes converge slowly, so a model that needs more is too close to call."""


def is_small(master: Master) -> bool:
    rows = sum(one.size for one in master.constraints)
    return master.program.A.nnz + _ENTRIES_A_ROW * rows <= _SMALL_MODEL


def cut_bound(master: Master, here: Iterate, *brackets: float) -> float:
    master.cut(here, *brackets)
    return master.relaxation(here, master.pools).cost_bound


def passing_bound(master: Master, here: Iterate, step: MasterSolution | None) -> float:
    """For a round that need not be the last: by a solve only if the multipliers cannot serve."""
    if (
        step is None
        or any(master.model.other_columns)
        or not all(map(is_priceable, master.constraints))
    ):
        return cut_bound(master, here)
    master.cut(here)
    return lagrangian_bound(master, here, step)


def lagrangian_bound(master: Master, here: Iterate, step: MasterSolution) -> float:
    """From the last step's own multipliers, which costs no solve; -inf if they do not serve.

    They price the user's rows and each constraint's value. Under a tangent plane, what they leave
    unbalanced in a limit is charged for the whole way to its quantile bound or its ceiling.
    """
    if step.multipliers is None or not step.prices or any(master.model.other_columns):
        return -np.inf
    program, v, sizes = master.program, here.point.v.copy(), master.units.sizes.copy()
    slopes, of_limits = program.combine(step.multipliers), 0.0
    for at, price, (_, u, _) in zip(here.evaluations, step.prices, master.columns(), strict=True):
        v[u], sizes[u] = at.limits, 0
        of_limits += least_lagrangian(at, price.value, slopes[u])
    cost = program.cost_terms(v) + master.units.noise
    return dual_bound(program, v, step.multipliers, sizes, cost) + of_limits


def cutting_planes(master: Master, oracle: Oracle, here: Iterate) -> Iterate | Termination:
    """From a point outside: a proof that none is inside, or a point with half the violation."""
    probe = here
    for _ in range(_MOST_CUT_ROUNDS):
        master.cut(probe, tol.BRACKET, on_boundary_above=-np.inf)
        builder = master.builder(*master.frame(probe))
        master.impose_cuts(builder, probe, master.pools, minimise_violation(builder))
        solution = master.solve(builder, by=continuous.solve)
        if solution.status == cp.INFEASIBLE or solution.bound > tol.LEAST_VIOLATION:
            return Termination(cp.INFEASIBLE, here, solution)
        too_close = any(abs(at.risk_ratio - 1) <= at.ratio_error for at in probe.evaluations)
        if solution.point is None or too_close:
            break
        probe = oracle.visit(solution.point)
        # Where the probability is zero there is no gradient, and only cuts find the way.
        if probe.is_feasible or probe.risk_ratio - 1 < (here.risk_ratio - 1) / 2:
            return probe
    return Termination(cp.INFEASIBLE_INACCURATE, here)

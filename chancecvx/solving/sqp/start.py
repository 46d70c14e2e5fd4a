"""Where the steps start: the individual constraints, and then Bonferroni's."""

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.continuous import ZOOM
from chancecvx.solving.core.iterate import MasterSolution, Point
from chancecvx.solving.master.master import Master


def individual_solution(master: Master, near: Point | None) -> MasterSolution:
    """Of the quantile bounds alone, to the precision of a step."""
    bounds = [one.quantile_bounds for one in master.constraints]
    solution = master.at_limits(bounds, near)
    if solution.point is None or master.units.step_ratio > ZOOM:
        return solution
    closer = master.at_limits(bounds, solution.point, master.units.step_ratio)
    return closer if closer.optimal else solution


def bonferroni_solution(master: Master, near: Point) -> MasterSolution:
    """Or, if there is none, the point whose limits are as near to its as they get."""
    columns = np.concatenate([*master.model.limit_columns, *master.model.risk_columns])
    risks = [one.level.for_solver(one.level.usual) for one in master.constraints]
    values = np.concatenate([*(one.even_split() for one in master.constraints), *risks])
    builder = _within_bounds(master, near)
    builder.at_least(columns, values)
    if (solution := master.solve(builder)).point is not None:
        return solution

    nearest = _within_bounds(master, near)
    shortfall, each = nearest.add_columns(len(columns) + 1), np.arange(len(columns))
    reached = [(each, columns, -1.0), (each, shortfall[:-1], -1.0)]
    nearest.add_rows(reached, near.v[columns] - values)
    nearest.at_least(shortfall, np.zeros(len(shortfall)))
    nearest.add_rows([(each, shortfall[:-1], 1.0), (each, shortfall[-1], -1.0)], 0 * values)
    # The largest shortfall counts as much as all of them, so that no row is given up.
    nearest.minimise_instead(shortfall, np.r_[np.full(len(columns), 1 / len(columns)), 1])
    return master.solve(nearest)


def _within_bounds(master: Master, near: Point) -> ProgramBuilder:
    steps = master.units.steps_at(master.program, [1] * len(master.constraints))
    builder = master.builder(near.v, steps, master.backed_off)
    for own, columns, _ in master.columns():
        builder.at_least(columns, own.quantile_bounds)
    return builder

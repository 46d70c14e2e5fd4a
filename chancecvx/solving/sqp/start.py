"""Where the steps start: the individual constraints, and then Bonferroni's or the last solve's."""

from collections.abc import Sequence

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.continuous import ZOOM
from chancecvx.probability.arrays import Indices
from chancecvx.reformulation import Evaluation
from chancecvx.solving.core.iterate import MasterSolution, Point
from chancecvx.solving.master.links import Link
from chancecvx.solving.master.master import Master

_NEGLIGIBLE = 1e-3
"""Of the risk: what all the rows that an earlier solve left slack may take at a start."""


def individual_solution(master: Master, near: Point | None) -> MasterSolution:
    """Of the quantile bounds alone, to the precision of a step."""
    bounds = [one.quantile_bounds for one in master.constraints]
    solution = master.at_limits(bounds, near)
    if solution.point is None or master.units.step_ratio > ZOOM:
        return solution
    closer = master.at_limits(bounds, solution.point, master.units.step_ratio)
    return closer if closer.optimal else solution


def resumed_solution(
    master: Master, near: Point, earlier: Sequence[Evaluation]
) -> MasterSolution | None:
    """With the risk shared as an earlier solve left it. The terms take over what it learnt."""
    is_plain = not (master.program.integer.size or any(master.model.other_columns))
    shapes = [(one.size, len(one.terms)) for one in master.constraints]
    if not is_plain or shapes != [(at.constraint.size, len(at.constraint.terms)) for at in earlier]:
        return None
    builder = _within_bounds(master, near)
    for link, at in zip(master.links, earlier, strict=True):
        own = link.own
        for term, old in zip(own.terms, at.constraint.terms, strict=True):
            term.inherit(old)
        if own.terms:  # a row that was slack may now be unable to stay so far out
            link.at_least(builder, np.minimum(at.limits, own.limits_taking(_NEGLIGIBLE)))
    solution = master.solve(builder)
    return solution if solution.point is not None else None


def bonferroni_solution(master: Master, near: Point) -> MasterSolution:
    """Or, if there is none, the point whose limits are as near to its as they get."""
    builder = _within_bounds(master, near)
    _split_evenly(master, builder, None)
    if (solution := master.solve(builder)).point is not None:
        return solution

    nearest = _within_bounds(master, near)
    count = sum(len(link.limits) + len(link.risks) for link in master.links)
    shortfall, each = nearest.add_columns(count + 1), np.arange(count)
    _split_evenly(master, nearest, shortfall[:-1])
    nearest.at_least(shortfall, np.zeros(len(shortfall)))
    nearest.add_rows([(each, shortfall[:-1], 1.0), (each, shortfall[-1], -1.0)], np.zeros(count))
    # The largest shortfall counts as much as all of them, so that no row is given up.
    nearest.minimise_instead(shortfall, np.r_[np.full(count, 1 / count), 1])
    return master.solve(nearest)


def _split_evenly(master: Master, builder: ProgramBuilder, shortfall: Indices | None) -> None:
    links = master.links
    links += [Link(link.own, link.risks, link.risks) for link in links]
    values = [one.even_split() for one in master.constraints]
    values += [one.level.for_solver(one.level.usual) for one in master.constraints]
    ends = np.cumsum([len(own) for own in values])
    for link, own, end in zip(links, values, ends, strict=True):
        link.at_least(builder, own, None if shortfall is None else shortfall[end - len(own) : end])


def _within_bounds(master: Master, near: Point) -> ProgramBuilder:
    steps = master.units.steps_at(master.program, [1] * len(master.constraints))
    builder = master.builder(near.v, steps, master.backed_off)
    for link in master.links:
        link.at_least(builder, link.own.quantile_bounds)
    return builder

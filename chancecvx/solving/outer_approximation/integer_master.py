"""The mixed-integer linear master, and all that it has learnt from the points visited."""

from dataclasses import replace

import numpy as np

from chancecvx.conic import integer
from chancecvx.conic.backends import Backend
from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.cone_cuts import polyhedral
from chancecvx.conic.inner_cones import stay_inside_cones, without_second_order_cones
from chancecvx.conic.program import ConeProgram
from chancecvx.conic.split_cones import add_split_cuts
from chancecvx.probability.arrays import Floats
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.master.master import Master

_TIME_SHARE = 0.7
"""Of the time left. An integer master that is cut short leaves the rest to make its point safe."""
_COST_FAN = np.geomspace(0.25, 256, 14)
"""Steps at which a quadratic cost gets tangents: near enough to one another to lose about 7%."""
_FAR_OUTSIDE = 1.1
"""A risk ratio. Beyond it a point's own cut is weak, and the boundary gets one too."""
_NEGLIGIBLE = 1e-4
"""Of the risk: rows that take less, all together, need not be rounded up."""


class IntegerMaster:
    def __init__(self) -> None:
        self._visited: list[Floats] = []
        self._points: list[Floats] = []
        """Those of them that solve something, and are not just a fan around one."""
        self._cone_duals: list[Floats] = []
        self._excluded: list[Floats] = []
        self._held_back = 0.0
        self.was_cut_short = False

    @property
    def has_exclusions(self) -> bool:
        return bool(self._excluded)

    @property
    def is_relaxation(self) -> bool:
        """Whether its bound, and its infeasibility, hold for all that is not excluded."""
        return not self._held_back

    @property
    def covers_all(self) -> bool:
        """Whether its bound holds for the whole problem."""
        return self.is_relaxation and not self.has_exclusions

    def learn(
        self, master: Master, here: Iterate, solution: MasterSolution | None, *brackets: float
    ) -> None:
        """Cut the terms, the cones and a quadratic cost at this point."""
        self._visited.append(here.point.v)
        self._points.append(here.point.v)
        master.cut(here, *brackets, on_boundary_above=_FAR_OUTSIDE)
        if solution is not None and solution.multipliers is not None:
            self._cone_duals.append(solution.multipliers)

    def fan_out(self, master: Master, centre: Iterate) -> None:
        steps, whole = master.units.steps.copy(), master.program.integer
        steps[whole] = np.sqrt(steps[whole].clip(1))
        self._visited += [centre.point.v + side * k * steps for k in _COST_FAN for side in (1, -1)]

    def exclude(self, assignment: Floats) -> None:
        self._excluded.append(assignment)

    def forget_restrictions(self) -> None:
        self._excluded, self._held_back = [], 0.0

    def hold_back(self, least: float) -> None:
        """At least this part of the risk, and twice as much each time."""
        self._held_back = 2 * self._held_back or least

    def propose(
        self,
        master: Master,
        centre: Iterate,
        backend: Backend,
        *,
        floors: list[Floats] | None = None,
        reach: float = np.inf,
    ) -> MasterSolution:
        """With ``floors``, a point whose limits are no lower than those.

        Its integers are within ``reach`` of the centre's.
        """
        program = master.program
        if is_cut := not backend.takes(program.cones, integer=True):
            program = polyhedral(program, self._cone_duals)
        builder = _builder(master, centre, program)
        if is_cut:
            add_split_cuts(builder, master.program, self._points, master.units.sizes)
        pools = [replace(pool, held_back=self._held_back) for pool in master.pools]
        master.impose_cuts(builder, centre, pools)
        for assignment in self._excluded:
            builder.exclude(program.integer, assignment)
        if np.isfinite(reach):
            builder.at_least(program.integer, centre.point.v[program.integer] - reach)
            builder.at_most(program.integer, centre.point.v[program.integer] + reach)
        if floors is not None:
            for least, link in zip(floors, master.links, strict=True):
                link.at_least(builder, np.minimum(least, link.own.limits_taking(_NEGLIGIBLE)))
        return self._solve(master, builder, backend)

    def propose_from_inside(self, master: Master, centre: Iterate) -> MasterSolution:
        """A point that meets Bonferroni's cones outright. With no cuts, it is quick to find."""
        rest = polyhedral(without_second_order_cones(master.program), [])
        builder = _builder(master, centre, rest)
        stay_inside_cones(builder, master.program, master.units.sizes)
        for link in master.links:
            own = link.own  # any more than a cone's own quantile would rule out its tip
            link.at_least(builder, own.quantile_bounds if own.is_linear else own.even_split())
        return self._solve(master, builder, master.solvers.integer.hasty().brief())

    def _solve(self, master: Master, builder: ProgramBuilder, backend: Backend) -> MasterSolution:
        unit = master.units.cost(master.program, builder.centre[: len(master.program.q)])
        before = master.progress.seconds_left
        if master.program.P.nnz and not backend.takes_squares(integer=True):
            builder.linearise_cost(self._visited, unit)
        answer = master.ask(integer.solve, builder, backend, unit, _TIME_SHARE)
        self.was_cut_short |= master.progress.seconds_left < (1 - _TIME_SHARE) * before
        return master.read(answer)


def _builder(master: Master, centre: Iterate, program: ConeProgram) -> ProgramBuilder:
    v, steps = master.frame(centre)
    origin = integer.origin_near(master.program, v, master.units.sizes)
    return master.builder(origin, steps, program, whole=True)

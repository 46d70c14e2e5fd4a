"""Master problems: the compiled model about a centre, with rows that a method adds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from chancecvx.conic import continuous
from chancecvx.conic.backends import Backend, Solvers
from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.checks import feasible_point
from chancecvx.conic.program import Answer, ConeProgram, Subproblem
from chancecvx.probability.arrays import Floats, Indices, Mask
from chancecvx.reformulation import ReformulatedProblem, RiskConstraint
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution, Point, Prices
from chancecvx.solving.core.progress import Progress
from chancecvx.solving.master.compiled import CompiledModel
from chancecvx.solving.master.compiler import Compiler
from chancecvx.solving.master.cut_pool import CutPool
from chancecvx.solving.master.links import Link, link_of
from chancecvx.solving.master.units import Units

Solve: TypeAlias = Callable[[Subproblem, Backend, float], Answer]

_DEEPEST_INSIDE = 0.05
"""Of a right side: how far inside the least violation is sought, which keeps it bounded."""


@dataclass(frozen=True, eq=False)
class Master:
    """Its variants share the units that are learnt, and the cuts that are made."""

    model: CompiledModel
    program: ConeProgram
    constraints: list[RiskConstraint]
    solvers: Solvers
    progress: Progress
    units: Units
    pools: list[CutPool]
    held: Floats | None = None
    """The values of the integer variables. With None, continuous masters relax them."""
    room: list[Mask] | None = None
    """The rows that can keep a margin where their noise vanishes, once that has been asked."""

    @classmethod
    def compile(cls, problem: ReformulatedProblem, progress: Progress, compiler: Compiler) -> Self:
        model = CompiledModel(problem, compiler, progress.options.compiling)
        own = problem.risk_constraints
        progress.constant, solvers = model.constant, progress.options.solvers(model.program)
        pools = [CutPool() for _ in own]
        return cls(model, model.program, own, solvers, progress, Units(model), pools)

    def without_objective(self) -> Self:
        P, q = sp.csr_array(self.program.P.shape), 0 * self.program.q
        return replace(self, program=replace(self.program, P=P, q=q))

    @property
    def is_linear(self) -> bool:
        return all(one.is_linear for one in self.constraints)

    @property
    def backed_off(self) -> ConeProgram:
        program, backoffs = self.program, self.units.backoffs
        return replace(program, b=program.b - backoffs) if backoffs.any() else program

    def columns(self) -> Iterator[tuple[RiskConstraint, Indices, Indices]]:
        """Each risk constraint, with the columns of its limits and of any risk that is decided."""
        return zip(self.constraints, self.model.limit_columns, self.model.risk_columns, strict=True)

    @property
    def links(self) -> list[Link]:
        room = self.room or [np.zeros(one.size, dtype=bool) for one in self.constraints]
        parts = zip(self.columns(), self.model.other_columns, room, strict=True)
        return [link_of(*own, others, has_room) for own, others, has_room in parts]

    def builder(
        self, centre: Floats, sizes: Floats, base: ConeProgram | None = None, *, whole: bool = False
    ) -> ProgramBuilder:
        centre = centre.copy()
        if self.held is not None:
            centre[self.program.integer] = self.held
        builder = ProgramBuilder(base or self.program, centre, sizes, whole=whole)
        if self.held is not None:
            builder.hold(self.program.integer)
        return builder

    def frame(self, here: Iterate) -> tuple[Floats, Floats]:
        """The centre and the sizes of a step from this iterate."""
        centre, risks = here.point.v.copy(), []
        point = here.point
        for link, limits, spreads, at in zip(
            self.links, point.limits, point.spreads, here.evaluations, strict=True
        ):
            link.frame(centre, limits, spreads, at)
            centre[link.risks] = link.own.level.for_solver(at.risk)
            risks.append(at.units.max(initial=0) / link.own.level.unit)
        return centre, self.units.steps_at(self.program, risks)

    def cut(self, here: Iterate, *brackets: float, on_boundary_above: float = np.inf) -> None:
        """At this point and, for a constraint whose risk ratio is above that, on its boundary."""
        for pool, at, spreads in zip(self.pools, here.evaluations, here.point.spreads, strict=True):
            pool.add(at, spreads, *brackets)
            if at.risk_ratio > on_boundary_above:
                pool.add_on_boundary(at, spreads)

    def impose_cuts(
        self,
        builder: ProgramBuilder,
        here: Iterate,
        pools: list[CutPool],
        violation: Indices | None = None,
    ) -> list[Indices]:
        parts = zip(pools, here.evaluations, self.links, strict=True)
        return [pool.impose(builder, at, link, violation) for pool, at, link in parts]

    def relaxation(self, here: Iterate, pools: list[CutPool]) -> MasterSolution:
        """The cheapest point of the outer approximation by these cuts."""
        builder = self.builder(*self.frame(here))
        right_side_rows = self.impose_cuts(builder, here, pools)
        solution = self.solve(builder, by=continuous.solve)
        if solution.dual is None or solution.point is None:
            return solution
        prices = []
        for at, rows in zip(here.evaluations, right_side_rows, strict=True):
            whole = solution.dual[rows].sum()
            value = whole / at.units.max() if rows.size else 0.0
            prices.append(Prices(value, whole, value * at.constraint.scale.right_slope(at.risk)))
        return replace(solution, prices=prices)

    def at_limits(
        self, limits: list[Floats], near: Point | None, zoom: float = 1, *, checked: bool = True
    ) -> MasterSolution:
        """The cheapest point with limits at least these, in steps of ``zoom`` times its size."""
        centre = np.zeros(len(self.program.q)) if near is None else near.v.copy()
        sizes = self.units.sizes * zoom
        sizes[self.model.anchors] = 1
        links = list(zip(self.links, limits, strict=True))
        for link, least in links:
            link.place(centre, least)
        builder = self.builder(centre, sizes)
        for link, least in links:
            link.require(builder, least)
        unit = None if near is None else zoom * self.units.slope(self.program, centre, steps=False)
        solve = continuous.solve if checked else continuous.solve_briefly
        answer = self.ask(solve, builder, self.solvers.linear, unit)
        if near is None and answer.feasible:
            self.units.learn(self.program, answer)
        return self.read(answer)

    def solve(
        self, builder: ProgramBuilder, *, conic: bool = False, by: Solve = continuous.solve_briefly
    ) -> MasterSolution:
        """Where a verdict may rest on the answer, it must be ``by`` every way that there is."""
        unit = self.units.cost(self.program, builder.centre[: len(self.program.q)])
        backend = self.solvers.conic if conic else self.solvers.linear
        return self.read(self.ask(by, builder, backend, unit))

    def ask(
        self,
        solve: Solve,
        builder: ProgramBuilder,
        backend: Backend,
        unit: float | None,
        time_share: float = 1,
    ) -> Answer:
        self.progress.count_master()
        problem = builder.subproblem(self.program, unit)
        answer = solve(problem, backend, self.progress.seconds_left * time_share)
        if unit is None or self.units.are_confirmed:
            return answer
        status = "infeasible_inaccurate" if answer.status == "infeasible" else answer.status
        return replace(answer, status=status, bound=-np.inf, gap=np.inf, optimal=False)

    def read(self, answer: Answer) -> MasterSolution:
        point, program, units = None, self.program, self.units
        if answer.v is not None:
            v, accurate = answer.v[: len(program.q)], answer.feasible
            if accurate and not units.are_confirmed:  # so only the user's units tell dust
                accurate = feasible_point(program, v, np.minimum(units.sizes, 1))[1]
            point = self.model.point(v, program.cost(v), units.sizes, accurate=accurate)
        duals = None if answer.dual is None else answer.dual[: len(program.b)]
        bound = answer.bound - tol.BOUND_SHAVING * units.noise
        return MasterSolution(**vars(answer), point=point, multipliers=duals, cost_bound=bound)


def minimise_violation(builder: ProgramBuilder) -> Indices:
    """A column for how far the values exceed their right sides, which becomes the objective."""
    violation = builder.add_columns(1)
    builder.minimise_instead(violation, np.ones(1))
    builder.at_least(violation, np.array([-_DEEPEST_INSIDE]))
    return violation

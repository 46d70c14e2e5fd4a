"""The master problems: the user's model with floors and cuts, or with a second-order model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from chancecvx.conic import continuous, integer
from chancecvx.conic.backends import Backend, Solvers
from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.checks import feasible_point
from chancecvx.conic.program import Answer, ConeProgram, Subproblem
from chancecvx.formulations.budget import Budget
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.solving.compiled import CompiledModel, Point
from chancecvx.solving.cut_pool import CutPool
from chancecvx.solving.loads import Loads
from chancecvx.solving.progress import Progress
from chancecvx.solving.step_model import Prices, StepModel
from chancecvx.solving.units import Units

INTEGER_TIME_SHARE = 0.7
"""Of the time left. An integer master that is cut short leaves the rest to make its point safe."""
_LEAST_OVERLOAD = 1e-8
"""Of a capacity: a bound on the overload that is more than a solver's noise."""


@dataclass(frozen=True, eq=False)
class Solution:
    status: str
    point: Point | None = None
    bound: float = -np.inf
    dual: Floats | None = None
    """For the rows of the user's model."""
    gap: float = np.inf
    """Between the master's own objective and its bound."""
    optimal: bool = False
    """The point and the bound passed their checks, and agree."""
    prices: list[Prices] = field(default_factory=list)
    reliefs: list[float] = field(default_factory=list)
    """How far short of its aim each budget's step was asked to stop."""
    overload: float = 0.0
    interrupted: bool = False
    note: str = ""


class Master:
    def __init__(
        self, model: CompiledModel, budgets: list[Budget], solvers: Solvers, progress: Progress
    ) -> None:
        self.model, self.budgets, self.solvers, self.progress = model, budgets, solvers, progress
        self.program = model.program
        self.units = Units(model)
        self.pools = [CutPool() for _ in budgets]
        self.fixed: Floats | None = None
        """The values of the integer variables, while they are held."""
        self.excluded: list[Floats] = []
        """Values of the binary variables that integer masters may not propose again."""
        self.visited: list[Floats] = []
        """Points at which integer masters take tangents of a quadratic cost."""

    @property
    def tolerance(self) -> float:
        """Differences in cost below this are the solver's noise."""
        return self.units.tolerance

    @property
    def _backed_off(self) -> ConeProgram:
        program, backoffs = self.program, self.units.backoffs
        return replace(program, b=program.b - backoffs) if backoffs.any() else program

    def drop_objective(self) -> None:
        program = self.program
        self.program = replace(program, P=sp.csr_array(program.P.shape), q=0 * program.q)

    def at_limits(
        self, limits: list[Floats], near: Point | None, zoom: float = 1, *, checked: bool = True
    ) -> Solution:
        """The cheapest point with limits at least these, in steps of ``zoom`` times its size."""
        centre = np.zeros(len(self.program.q)) if near is None else near.v.copy()
        sizes = self.units.sizes * zoom
        sizes[self.model.anchors], tied = 1, []
        for budget, columns, least in zip(
            self.budgets, self.model.limit_columns, limits, strict=True
        ):
            centre[columns], sizes[columns] = least, budget.is_tied
            tied += [(columns, least)] * budget.is_tied
        draft = self._draft(centre, sizes)
        for columns, least in tied:
            draft.at_least(columns, least)
        unit = None if near is None else zoom * self.units.slope(self.program, centre, steps=False)
        solve = continuous.solve if checked else continuous.solve_briefly
        answer = self._ask(solve, draft, self.solvers.linear, unit)
        if near is None and answer.feasible:
            self.units.learn(self.program, answer)
        return self._interpret(answer)

    def floors_only(self, near: Point | None) -> Solution:
        """The individual constraints, solved to the precision of a step."""
        floors = [budget.floor for budget in self.budgets]
        solution = self.at_limits(floors, near)
        if solution.point is None or self.units.step_ratio > continuous.ZOOM:
            return solution
        closer = self.at_limits(floors, solution.point, self.units.step_ratio)
        return closer if closer.optimal else solution

    def start(self, near: Point) -> Solution:
        """Bonferroni's solution or, if there is none, the limits as near to its as they get."""
        columns = np.concatenate([*self.model.limit_columns, *self.model.risk_columns])
        limits, risks = zip(*map(_even_split, self.budgets), strict=True)
        values = np.concatenate([*limits, *risks])
        draft = self._with_floors(near.v)
        draft.at_least(columns, values)
        solution = self._interpret(self._solve(draft))
        if solution.point is not None:
            return solution

        nearest = self._with_floors(near.v)
        shortfall, each = nearest.add_columns(len(columns) + 1), np.arange(len(columns))
        terms = [(each, columns, -1.0), (each, shortfall[:-1], -1.0)]
        nearest.add_rows(terms, near.v[columns] - values)
        nearest.at_least(shortfall, np.zeros(len(shortfall)))
        nearest.add_rows(
            [(each, shortfall[:-1], 1.0), (each, shortfall[-1], -1.0)], np.zeros(len(each))
        )
        # The largest shortfall counts as much as all of them, so that no row is given up.
        nearest.minimise_instead(shortfall, np.r_[np.full(len(columns), 1 / len(columns)), 1])
        return self._interpret(self._solve(nearest))

    def step(
        self,
        point: Point,
        loads: list[Loads],
        radius: float,
        cushion: float,
        *,
        most_overload: float = 0,
        corrections: Floats | float = 0.0,
        curved: bool = True,
    ) -> Solution:
        """The model's cheapest point within ``most_overload``, or for inf its least overloaded."""
        draft = self._draft(self._centre(point, loads), self._steps(loads), self._backed_off)
        restoring = most_overload == np.inf
        overload = _add_overload(draft) if restoring else None
        if 0 < most_overload < np.inf:
            overload = draft.add_columns(1)
            draft.at_most(overload, np.array([most_overload]))
        columns = zip(self.model.limit_columns, self.model.risk_columns, strict=True)
        models = [
            StepModel(draft, one, *both, radius, cushion)
            for one, both in zip(loads, columns, strict=True)
        ]
        for model, correction in zip(
            models, np.broadcast_to(corrections, len(models)), strict=True
        ):
            model.add(correction, overload=overload, curved=curved)
        answer = self._solve(draft, conic=curved, checked=not curved)
        v, dual = answer.v, answer.dual
        if v is None or dual is None:
            return Solution("failed" if v is not None else answer.status, note=answer.note)
        prices = [model.prices(dual) for model in models]
        if overload is None:
            self.units.adopt_price(sum(price.whole for price in prices))
        solution = self._interpret(answer)
        assert solution.point is not None
        for k, budget in enumerate(self.budgets):
            if not (budget.monotone or budget.is_tied):
                # A bound that holds at lower limits holds at the true ones, where it may be worse.
                lower = v[self.model.limit_columns[k]]
                solution.point.limits[k] = np.minimum(solution.point.limits[k], lower)
        return replace(
            solution,
            prices=prices,
            reliefs=[model.relief for model in models],
            overload=0.0 if overload is None else float(v[overload[0]]),
        )

    def relaxation(
        self, point: Point, loads: list[Loads], pools: list[CutPool] | None = None
    ) -> Solution:
        """The outer approximation: the floors, and these cuts or those made so far."""
        draft = self._draft(self._centre(point, loads), self._steps(loads))
        capacities = self._impose(draft, loads, pools or self.pools)
        answer = self._solve(draft, checked=True)
        if answer.dual is None or answer.v is None:
            return self._interpret(answer)
        prices = [
            Prices.of_capacity(one, answer.dual[rows].sum())
            for one, rows in zip(loads, capacities, strict=True)
        ]
        return replace(self._interpret(answer), prices=prices)

    def least_overload(self, point: Point, loads: list[Loads]) -> Solution:
        """The point that breaks the cuts least; infeasible if all must break them."""
        draft = self._draft(self._centre(point, loads), self._steps(loads))
        self._impose(draft, loads, self.pools, _add_overload(draft))
        answer = self._solve(draft, checked=True)
        solution = replace(self._interpret(answer), bound=-np.inf)
        return (
            replace(solution, status="infeasible") if answer.bound > _LEAST_OVERLOAD else solution
        )

    def propose(
        self,
        point: Point,
        loads: list[Loads],
        program: ConeProgram,
        backend: Backend,
        *,
        rounding_up: bool = False,
    ) -> Solution:
        """Integers for the outer approximation, with ``program`` in place of the user's model.

        If ``rounding_up``, fairly cheap ones whose limits, where they matter, are no lower than
        this point's.
        """
        centre = integer.origin_near(self.program, self._centre(point, loads), self.units.sizes)
        draft = self._draft(centre, self._steps(loads), program, whole=True)
        self._impose(draft, loads, self.pools)
        for assignment in self.excluded:
            draft.exclude(self.program.integer, assignment)
        if rounding_up:
            backend = backend.hasty()
            for one, columns in zip(loads, self.model.limit_columns, strict=True):
                far = one.budget.marginals.quantile(1e-4 * one.budget.floor_risk / one.budget.size)
                draft.at_least(columns, np.minimum(one.limits, far))
        unit = self.units.cost(self.program, centre)
        if self.program.P.nnz and not backend.takes_squares(integer=True):
            draft.linearise_cost(self.visited, unit)
        return self._interpret(self._ask(integer.solve, draft, backend, unit, INTEGER_TIME_SHARE))

    def _impose(
        self,
        draft: ProgramBuilder,
        loads: list[Loads],
        pools: list[CutPool],
        overload: Indices | None = None,
    ) -> list[Indices]:
        parts = zip(pools, loads, self.model.limit_columns, self.model.risk_columns, strict=True)
        return [
            pool.impose(draft, one, limits, risks, overload) for pool, one, limits, risks in parts
        ]

    def _with_floors(self, centre: Floats) -> ProgramBuilder:
        draft = self._draft(
            centre, self.units.steps_at(self.program, [1] * len(self.budgets)), self._backed_off
        )
        for budget, columns in zip(self.budgets, self.model.limit_columns, strict=True):
            draft.at_least(columns, budget.floor)
        return draft

    def _draft(
        self,
        centre: Floats,
        sizes: Floats,
        program: ConeProgram | None = None,
        *,
        whole: bool = False,
    ) -> ProgramBuilder:
        centre, sizes = centre.copy(), sizes.copy()
        if self.fixed is not None:
            centre[self.program.integer], sizes[self.program.integer] = self.fixed, 0
        return ProgramBuilder(program or self.program, centre, sizes, whole=whole)

    def _steps(self, loads: list[Loads]) -> Floats:
        risks = [one.units.max(initial=0) / one.budget.risk_unit for one in loads]
        return self.units.steps_at(self.program, risks)

    def _centre(self, point: Point, loads: list[Loads]) -> Floats:
        centre = point.v.copy()
        for k, one in enumerate(loads):
            centre[self.model.limit_columns[k]] = (
                point.limits[k] if one.budget.is_tied else one.limits
            )
            if self.model.risk_columns[k].size:
                centre[self.model.risk_columns[k]] = one.risk / one.budget.risk_unit
        return centre

    def _solve(
        self, draft: ProgramBuilder, *, conic: bool = False, checked: bool = False
    ) -> Answer:
        """``checked``: every way is tried, since a verdict may rest on the answer."""
        unit = self.units.cost(self.program, draft.centre[: len(self.program.q)])
        backend = self.solvers.conic if conic else self.solvers.linear
        return self._ask(
            continuous.solve if checked else continuous.solve_briefly, draft, backend, unit
        )

    def _ask(
        self,
        solve: Callable[[Subproblem, Backend, float], Answer],
        draft: ProgramBuilder,
        backend: Backend,
        unit: float | None,
        time_share: float = 1,
    ) -> Answer:
        self.progress.count_master()
        problem = draft.subproblem(self.program, unit)
        answer = solve(problem, backend, self.progress.seconds_left * time_share)
        if unit is None or self.units.are_confirmed:
            return answer
        status = "infeasible_inaccurate" if answer.status == "infeasible" else answer.status
        return replace(answer, status=status, bound=-np.inf, gap=np.inf, optimal=False)

    def _interpret(self, answer: Answer) -> Solution:
        dual = None if answer.dual is None else answer.dual[: len(self.program.b)]
        point = None
        if answer.v is not None:
            v = answer.v[: len(self.program.q)]
            accurate, sizes = answer.feasible, self.units.sizes
            if accurate and not self.units.are_confirmed:  # so only the user's units tell dust
                accurate = feasible_point(self.program, v, np.minimum(sizes, 1))[1]
            point = self.model.point(v, self.program.cost(v), sizes, accurate=accurate)
        return Solution(
            *(answer.status, point, answer.bound - self.tolerance / 10, dual, answer.gap),
            optimal=answer.optimal,
            interrupted=answer.interrupted,
            note=answer.note,
        )


def _even_split(budget: Budget) -> tuple[Floats, Floats]:
    """Limits that share the risk equally and, where it is a decision, a usual risk to share."""
    allowance = budget.allowance
    risk = allowance.largest if allowance.decision is None else np.minimum(allowance.largest, 0.05)
    sharing = budget.size if budget.terms and (budget.logarithmic or not budget.separate) else 1
    limits = budget.marginals.quantile(0.999999 * risk * budget.floor_share / sharing)
    return limits, np.zeros(0) if allowance.decision is None else risk / budget.risk_unit


def _add_overload(draft: ProgramBuilder) -> Indices:
    """A column for how far the loads exceed their capacities, which becomes the objective."""
    overload = draft.add_columns(1)
    draft.minimise_instead(overload, np.ones(1))
    draft.at_least(overload, np.array([-0.05]))
    return overload

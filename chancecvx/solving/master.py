"""The master problems: the user's model with floors and cuts, or with a second-order model."""

from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.formulations.budget import Budget
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.solving.backends import Backend
from chancecvx.solving.compiled import CompiledModel, Point
from chancecvx.solving.cut_pool import CutPool
from chancecvx.solving.cvxpy_internals import takes_cones
from chancecvx.solving.draft import Draft, Solved
from chancecvx.solving.loads import Loads
from chancecvx.solving.progress import Progress
from chancecvx.solving.step_model import Prices, StepModel

INTEGER_TIME_SHARE = 0.7
"""Of the time left. An integer master that is cut short leaves the rest to make its point safe."""
_MOST_REBALANCINGS = 4
_PRECISION = 1e-8
"""Of a master's cost, as a part of the cost unit."""


@dataclass(frozen=True, eq=False)
class Solution:
    status: str
    point: Point | None = None
    bound: float = -np.inf
    dual: Floats | None = None
    """For the rows of the user's model."""
    prices: list[Prices] = field(default_factory=list)
    reliefs: list[float] = field(default_factory=list)
    """How far short of its aim each budget's step was asked to stop."""
    overload: float = 0.0
    note: str = ""
    rough: Floats | None = None


class Master:
    def __init__(
        self, model: CompiledModel, budgets: list[Budget], backend: Backend, progress: Progress
    ) -> None:
        self.model, self.budgets, self.progress = model, budgets, progress
        self.program = model.program
        self.pools = [CutPool() for _ in budgets]
        self.fixed: Floats | None = None
        """The values of the integer variables, while they are held."""
        self.visited: list[Floats] = []
        """Points at which integer masters take tangents of a quadratic cost."""
        self._cost_unit: float | None = None
        self._size = 1.0

        # Second-order steps need cones, which Clarabel supplies where the user's solver cannot.
        has_cones, integer = takes_cones(backend.name, integer=False), self.program.integer.size
        self._conic = backend if has_cones else Backend(cp.CLARABEL)
        self._linear = self._conic if integer else backend
        self.integer_backend = backend
        if not (has_cones or integer or self.program.is_linear):
            raise ModelError(
                f"{backend.name} cannot solve the cones in this model; use solver='CLARABEL'."
            )

    @property
    def tolerance(self) -> float:
        """Differences in cost below this are the solver's noise."""
        return _PRECISION * (self._cost_unit or self._size)

    def rebalance(self) -> None:
        """Rescale the model's cones about a first solution, or about how far a solver got."""
        for _ in range(0 if self.program.is_linear else _MOST_REBALANCINGS):
            solution = self.floors_only(None)
            near = solution.rough if solution.point is None else solution.point.v
            if near is None or not np.isfinite(near).all():
                break
            self.model.rebalance(near)
            self.program = self.model.program
            if solution.point is not None and solution.point.accurate:
                break

    def drop_objective(self) -> None:
        program = self.program
        self.program = replace(program, P=sp.csr_array(program.P.shape), q=0 * program.q, offset=0)

    def floors_only(self, near: Point | None) -> Solution:
        """The individual constraints. With no point to start near, it closes in on one."""
        centre = np.zeros(len(self.program.q)) if near is None else near.v
        length = 1.0 if near else float(np.abs(self.program.b).max())
        while True:
            length = length if length > 1e3 else 1.0
            solved = self._solve(self._with_floors(centre), self._linear, length=length)
            if solved.answer.status == "failed" and length > 1:
                length = 1
                continue
            if solved.answer.v is None:
                return self._interpret(solved)
            moved, centre = np.abs(solved.answer.v - centre).max(), solved.answer.v
            if length == 1:
                if moved > 1e3 or not solved.accurate:
                    again = self._solve(self._with_floors(centre), self._linear)
                    solved = again if again.answer.status in ("solved", "infeasible") else solved
                return self._interpret(solved)
            length *= 1e-6

    def start(self, near: Point) -> Solution:
        """Bonferroni's solution or, if there is none, the limits as near to its as they get."""
        columns = np.concatenate([*self.model.limit_columns, *self.model.risk_columns])
        limits, risks = zip(*map(_even_split, self.budgets), strict=True)
        values = np.concatenate([*limits, *risks])
        draft = self._with_floors(near.v)
        draft.at_least(columns, values)
        solution = self._interpret(self._solve(draft, self._linear))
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
        return self._interpret(self._solve(nearest, self._linear))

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
        draft = self._draft(self._centre(point, loads))
        restoring = most_overload == np.inf
        overload = _add_overload(draft) if restoring else None
        if 0 < most_overload < np.inf:
            overload = draft.add_columns(1)
            draft.fix(overload, np.array([most_overload]))
        columns = zip(self.model.limit_columns, self.model.risk_columns, strict=True)
        models = [
            StepModel(draft, one, *both, radius, cushion)
            for one, both in zip(loads, columns, strict=True)
        ]
        for model, correction in zip(
            models, np.broadcast_to(corrections, len(models)), strict=True
        ):
            model.add(correction, overload=overload, curved=curved)
        needs_cones = curved and any(budget.terms for budget in self.budgets)
        solved = self._solve(draft, self._conic if needs_cones else self._linear)
        v, dual = solved.answer.v, solved.answer.dual
        if v is None or dual is None:
            return self._interpret(solved)
        prices = [model.prices(dual) for model in models]
        if overload is None:
            self._adopt_unit(sum(price.whole for price in prices))
        solution = self._interpret(solved)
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

    def bound(self, point: Point, loads: list[Loads], *, integer: bool = False) -> Solution:
        """The outer approximation: the floors, and the cuts made so far."""
        draft = self._with_cuts(point, loads, overloaded=False)
        backend = self.integer_backend if integer else self._linear
        return self._interpret(self._solve(draft, backend, integer=integer))

    def round_up(self, point: Point, loads: list[Loads]) -> Solution:
        """A fairly cheap integer point whose limits, where they matter, are no lower than these."""
        draft = self._with_cuts(point, loads, overloaded=False)
        for one, columns in zip(loads, self.model.limit_columns, strict=True):
            far = one.budget.marginals.quantile(1e-4 * one.budget.floor_risk / one.budget.size)
            draft.at_least(columns, np.minimum(one.limits, far))
        return self._interpret(self._solve(draft, self.integer_backend.hasty(), integer=True))

    def least_overload(self, point: Point, loads: list[Loads]) -> Solution:
        """The point that breaks the cuts least; infeasible if all must break them."""
        solved = self._solve(self._with_cuts(point, loads, overloaded=True), self._linear)
        solution = replace(self._interpret(solved), bound=-np.inf)
        proven = solved.accurate and solved.bound > _PRECISION
        return replace(solution, status="infeasible") if proven else solution

    def _with_cuts(self, point: Point, loads: list[Loads], *, overloaded: bool) -> Draft:
        centre = self._centre(point, loads)
        centre[self.program.integer] = centre[self.program.integer].round()
        draft = self._with_floors(centre)
        overload = _add_overload(draft) if overloaded else None
        columns = self.model.limit_columns, self.model.risk_columns
        for pool, one, limits, risks in zip(self.pools, loads, *columns, strict=True):
            pool.impose(draft, one, limits, risks, overload)
        return draft

    def _draft(self, centre: Floats) -> Draft:
        draft = Draft(self.program, centre)
        if self.fixed is not None:
            draft.fix(self.program.integer, self.fixed)
        return draft

    def _interpret(self, solved: Solved) -> Solution:
        answer = solved.answer
        dual = None if answer.dual is None else answer.dual[: len(self.program.b)]
        if answer.v is None:
            return Solution(answer.status, dual=dual, note=answer.note, rough=answer.rough)
        v = answer.v[: len(self.program.q)].copy()
        if self.fixed is not None:
            v[self.program.integer] = self.fixed
        point = self.model.point(v, self.program.cost(v), accurate=solved.accurate)
        return Solution("solved", point, solved.bound - self.tolerance / 10, dual)

    def _centre(self, point: Point, loads: list[Loads]) -> Floats:
        centre = point.v.copy()
        for k, one in enumerate(loads):
            centre[self.model.limit_columns[k]] = (
                point.limits[k] if one.budget.is_tied else one.limits
            )
            if self.model.risk_columns[k].size:
                centre[self.model.risk_columns[k]] = one.risk / one.budget.risk_unit
        return centre

    def _with_floors(self, centre: Floats) -> Draft:
        draft = self._draft(centre)
        for budget, columns in zip(self.budgets, self.model.limit_columns, strict=True):
            draft.at_least(columns, budget.floor)
        return draft

    def _solve(
        self, draft: Draft, backend: Backend, *, length: float = 1, integer: bool = False
    ) -> Solved:
        self.progress.count_master()
        self._size = draft.cost_size(length)
        unit = self._cost_unit or self._size
        if integer and self.program.P.nnz and not takes_cones(backend.name, integer=True):
            draft.linearise_cost(self.visited, unit)
        seconds = self.progress.seconds_left * (INTEGER_TIME_SHARE if integer else 1)
        return draft.solve(backend, seconds, unit, length=length, integer=integer)

    def _adopt_unit(self, price: float) -> None:
        """Measure cost in what the chance constraints cost, once that stands out from the noise."""
        if price > 1e3 * self.tolerance:
            self._cost_unit = float(np.clip(10 * price, 1e-12 * self._size, self._size))


def _even_split(budget: Budget) -> tuple[Floats, Floats]:
    """Limits that share the risk equally and, where it is a decision, a usual risk to share."""
    allowance = budget.allowance
    risk = allowance.largest if allowance.decision is None else np.minimum(allowance.largest, 0.05)
    sharing = budget.size if budget.terms and (budget.logarithmic or not budget.separate) else 1
    limits = budget.marginals.quantile(0.999999 * risk * budget.floor_share / sharing)
    return limits, np.zeros(0) if allowance.decision is None else risk / budget.risk_unit


def _add_overload(draft: Draft) -> Indices:
    """A column for how far the loads exceed their capacities, which becomes the objective."""
    overload = draft.add_columns(1)
    draft.minimise_instead(overload, np.ones(1))
    draft.at_least(overload, np.array([-0.05]))
    return overload

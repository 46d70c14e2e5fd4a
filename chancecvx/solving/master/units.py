"""How large a master problem's variables, steps and costs are."""

import numpy as np

from chancecvx.conic.checks import TOLERANCE, cost_size
from chancecvx.conic.program import Answer, ConeProgram
from chancecvx.conic.sizes import rival_sizes, usual_slope
from chancecvx.conic.switches import switch_columns
from chancecvx.probability.arrays import Floats, group_maximum
from chancecvx.solving import tolerances as tol
from chancecvx.solving.master.compiled import CompiledModel

_FINEST_STEP = 1e-10
"""Of a variable's size. Below that, a step would be lost in rounding."""
_WIDEST_STEP = 64.0
"""The most that a variable's step may move a risk that is a decision, in its own size."""
_DEAREST_STEP = 1e3
"""The most that it may cost, as a multiple of the whole cost. Dearer ones are penalties."""
_CLEAR_PRICE = 1e3
"""Times the noise: a price that is known to three digits."""
_PRICES_A_UNIT = 10
"""A step can cost several times what the whole risk does at the margin."""
_CHEAPEST_UNIT = 1e-12
"""Of a usual variable's cost. In a smaller unit, a master's costs would be too wide to factor."""


class Units:
    """Guessed from the data, then corrected by the first solution and by the price of risk."""

    def __init__(self, model: CompiledModel) -> None:
        self._anchors, self._limit_columns = model.anchors, model.limit_columns
        self._risk_columns, self._is_limit = model.risk_columns, np.zeros(len(model.sizes))
        for columns in model.limit_columns:
            self._is_limit[columns] = 1
        self._moves = np.ones(len(model.sizes))
        """Zero for a switch, whose big M says nothing of how far its row moves."""
        self._moves[switch_columns(model.program, model.sizes)] = 0
        self.sizes = model.sizes
        self.steps = self.sizes
        """Of a step that moves a usual limit by one standard deviation."""
        self.step_ratio = 1.0
        self.are_confirmed = False
        """By a first solution that passed every check. Until then no later bound is believed."""
        self.backoffs = np.zeros(len(model.program.b))
        """By which a step tightens each row whose noise is no larger than a solver's error."""
        self._whole_cost, self._rounding, self._slope = np.inf, 0.0, 1.0
        self._price: float | None = None

    @property
    def noise(self) -> float:
        """Differences in cost below this are the solver's noise."""
        return tol.COST_PRECISION * (self._price or self._slope) + self._rounding

    def learn(self, program: ConeProgram, first: Answer) -> None:
        assert first.v is not None and first.sizes is not None
        sizes, v, self.are_confirmed = first.sizes.copy(), first.v, first.optimal
        no_rows = np.zeros(len(program.b), dtype=bool)
        affordable = rival_sizes(program, v, sizes, no_rows)
        self._rounding = tol.COST_ROUNDING * program.cost_terms(v)
        self._whole_cost = cost_size(program, v, self.sizes)
        sizes = np.where(sizes > 0, np.minimum(sizes, _DEAREST_STEP * affordable), self.sizes)
        sizes[self._anchors] = 0

        # A variable that has merely run far must not shrink the steps of the others.
        duals = np.zeros(len(program.b)) if first.dual is None else first.dual[: len(program.b)]
        prices = np.abs(duals) / (program.cost_terms(v) or 1)
        modest = np.minimum(sizes, self.sizes)
        self.step_ratio = self._step_ratio(program, sizes, prices)
        modest_steps = modest * self._step_ratio(program, modest, prices)
        self.steps = np.maximum(sizes * self.step_ratio, modest_steps)
        self.steps[self._anchors] = sizes[self._anchors] = 1
        self.sizes = sizes
        self.cost(program, v)

        reach = program.reach(self.steps * self._moves)
        errors = tol.SOLVER_ERROR * reach + tol.ROW_ROUNDING * program.row_terms(v)
        self.backoffs = errors * ((program.reach(self._is_limit) > 0) & (errors > tol.BACKOFF))

    def _step_ratio(self, program: ConeProgram, sizes: Floats, prices: Floats) -> float:
        """The part of these sizes that moves a usual limit by one standard deviation."""
        reach = program.reach(sizes * self._moves)
        links = (program.reach(self._is_limit) > 0) & (reach > 0)
        if not links.any():
            return 1.0
        ratios = np.clip(1 / reach[links], _FINEST_STEP, 1)
        # Rows whose noise is too small to cost anything do not count.
        weights = prices[links] + TOLERANCE * ratios
        return float(np.exp(np.average(np.log(ratios), weights=weights)))

    def steps_at(self, program: ConeProgram, risks: list[float]) -> Floats:
        """With each risk that is a decision, and what sets it, in steps of that risk's size."""
        if not any(columns.size for columns in self._risk_columns):
            return self.steps
        own = np.zeros(len(self.steps))
        for columns, risk in zip(self._risk_columns, risks, strict=True):
            own[columns] = min(risk, 1)
        reach = program.reach(own)[program.entry_rows]
        steps, linked = self.steps.copy(), reach > 0
        widest = _WIDEST_STEP * reach[linked] / program.magnitudes.data[linked]
        np.minimum.at(steps, program.A.indices[linked], widest)
        return np.where(own > 0, own, steps)

    def reaches(self, program: ConeProgram, *, held: bool) -> list[tuple[Floats, Floats]]:
        """For each constraint, the largest term in each limit's row: of those that move, of all.

        ``held``: the integer variables do not move.
        """
        sizes = self.sizes * self._moves
        sizes[self._anchors] = 0
        sizes[program.integer] *= not held
        moving = program.reach(sizes)
        by_column = [
            group_maximum(by_row[program.entry_rows], program.A.indices, len(sizes))
            for by_row in (moving, np.maximum(moving, np.abs(program.b)))
        ]
        return [(by_column[0][columns], by_column[1][columns]) for columns in self._limit_columns]

    def slope(self, program: ConeProgram, centre: Floats, *, steps: bool) -> float:
        """What a usual variable costs near this centre, moved by a step or by its whole size."""
        sizes = self.steps if steps else self.sizes
        gradient = np.abs(program.q + program.P @ centre)
        slope = usual_slope(sizes * np.maximum(gradient, sizes * program.curvatures))
        return min(slope, max(self._whole_cost, program.cost_terms(centre)))

    def cost(self, program: ConeProgram, centre: Floats) -> float:
        """The unit of cost for a step from this centre."""
        self._slope = self.slope(program, centre, steps=True)
        return self._price or self._slope

    def adopt_price(self, price: float) -> None:
        """Measure cost in what the chance constraints cost, once that stands out from the noise."""
        if price > _CLEAR_PRICE * self.noise:
            cheapest = _CHEAPEST_UNIT * self._slope
            self._price = float(np.clip(_PRICES_A_UNIT * price, cheapest, self._slope))

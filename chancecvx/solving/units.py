"""How large a master problem's variables, steps and costs are."""

import numpy as np

from chancecvx.conic.program import Answer, ConeProgram
from chancecvx.conic.sizes import noticeable_sizes, usual_slope
from chancecvx.probability.arrays import Floats
from chancecvx.solving.compiled import CompiledModel

_PRECISION = 1e-8
"""Of a master's cost, as a part of the cost unit."""
_ROUNDING = 1e-14
"""Of the cost's terms."""
_WIDEST_STEP = 64.0
"""The most that a variable's step may move any limit, in that limit's standard deviations."""
_DEAREST_STEP = 1e3
"""The most that it may cost, as a multiple of the whole cost. Dearer ones are penalties."""


class Units:
    """Guessed from the data, then corrected by the first solution and by the price of risk."""

    def __init__(self, model: CompiledModel) -> None:
        self._anchors = model.anchors
        self.sizes = model.guess_sizes()
        self.steps = self.sizes
        """Of a step that moves a usual limit by one standard deviation."""
        self.step_ratio = 1.0
        self._whole_cost, self._rounding, self._slope = np.inf, 0.0, 1.0
        self._price: float | None = None

    @property
    def tolerance(self) -> float:
        """Differences in cost below this are the solver's noise."""
        return _PRECISION * (self._price or self._slope) + self._rounding

    def learn(self, program: ConeProgram, first: Answer) -> None:
        assert first.v is not None and first.sizes is not None
        sizes, v = first.sizes.copy(), first.v
        no_rows = np.zeros(len(program.b), dtype=bool)
        affordable = noticeable_sizes(program, v, sizes, no_rows)
        self._rounding = _ROUNDING * program.cost_terms(v)
        if np.any(affordable < sizes):
            self._whole_cost = program.cost_terms(v)
        sizes = np.where(sizes > 0, np.minimum(sizes, _DEAREST_STEP * affordable), self.sizes)
        sizes[self._anchors] = 0

        # The rows that tie limits and risks to the user's variables tell what a step must be.
        anchored = 1.0 * (sizes == 0)
        unit, reach = program.reach(anchored), program.reach(sizes)
        links = (unit > 0) & (reach > 0)
        self.step_ratio = min(float(np.median(unit[links] / reach[links])), 1) if links.any() else 1
        self.steps, entries = sizes * self.step_ratio, links[program.entry_rows]
        widest = _WIDEST_STEP * unit[program.entry_rows[entries]] / program.magnitudes.data[entries]
        np.minimum.at(self.steps, program.A.indices[entries], widest)
        self.steps[self._anchors] = sizes[self._anchors] = 1
        self.sizes = sizes
        self.cost(program, v)

    def slope(self, program: ConeProgram, centre: Floats, *, steps: bool) -> float:
        """What a usual variable costs near this centre, moved by a step or by its whole size."""
        sizes = self.steps if steps else self.sizes
        gradient = np.abs(program.q + program.P @ centre)
        slope = usual_slope(sizes * np.maximum(gradient, sizes * program.curvatures))
        return min(slope, self._whole_cost) if program.q.any() or program.P.nnz else slope

    def cost(self, program: ConeProgram, centre: Floats) -> float:
        """The unit of cost for a step from this centre."""
        self._slope = self.slope(program, centre, steps=True)
        return self._price or self._slope

    def adopt_price(self, price: float) -> None:
        """Measure cost in what the chance constraints cost, once that stands out from the noise."""
        if price > 1e3 * self.tolerance:
            self._price = float(np.clip(10 * price, 1e-12 * self._slope, self._slope))

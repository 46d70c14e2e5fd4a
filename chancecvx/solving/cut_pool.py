"""The cuts made so far for one budget, and their rows in a master problem."""

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.solving import cuts
from chancecvx.solving.cuts import Cuts, Envelope
from chancecvx.solving.loads import Loads


class CutPool:
    def __init__(self, held_back: float = 0.0) -> None:
        self._cuts: list[Cuts] = []
        self._envelopes: list[Envelope] = []
        self.held_back = held_back
        """A part of the capacity to withhold. While it is above zero, masters bound nothing."""
        self.box: Floats | None = None
        """The lowest and highest limits for which the cuts hold, if they do not hold for all."""

    def keep(self, made: Cuts) -> None:
        self._cuts.append(made)

    def add(self, loads: Loads, *brackets: float) -> None:
        """Cut at this point, and around it at each of these distances."""
        if loads.patches:
            self._cuts.append(cuts.tangents(loads))
            self._cuts += [cut for distance in brackets for cut in cuts.brackets(loads, distance)]
            self._envelopes += cuts.envelopes(loads)

    def impose(
        self,
        draft: ProgramBuilder,
        loads: Loads,
        limits: Indices,
        risks: Indices,
        overload: Indices | None,
    ) -> Indices:
        """The budget's floors and cuts. Returns the rows that hold its loads within capacity."""
        budget = loads.budget
        draft.at_least(
            limits, budget.floor if budget.terms else budget.cushioned_floor(self.held_back)
        )
        if self.box is not None:
            draft.at_least(limits, self.box[0])
            draft.at_most(limits, self.box[1])
        if not self._cuts:
            return limits[:0]
        if not loads.budget.marginals.are_normal:  # a tangent runs on past the end of a support
            draft.at_most(limits, loads.budget.ceiling)
        size, linear = cuts.epigraph_size(loads), cuts.on_probability_scale(loads.budget)
        capacity = loads.risk if linear else loads.budget.capacity(loads.risk)[0]
        whole = float(loads.units.max())
        # Each epigraph variable is of order one when the risk is shared evenly.
        unit = whole * loads.risk.size / size
        epigraph = draft.add_columns(size)
        draft.at_least(epigraph, np.zeros(size))
        for one in self._cuts:
            _add(draft, one, limits, epigraph, unit)

        owner = np.arange(size) * loads.risk.size // size
        terms = [(owner, epigraph, unit / whole)]
        if risks.size:
            terms.append((np.arange(len(risks)), risks, -loads.budget.risk_unit / whole))
        if overload is not None:
            terms.append((np.arange(len(capacity)), overload, -1.0))
        rows = draft.add_rows(terms, capacity / whole - self.held_back)

        for envelope in self._envelopes:
            shares = draft.add_columns(envelope.size)
            draft.at_least(shares, np.zeros(envelope.size))
            _add(draft, envelope.lines, limits, shares, unit / envelope.size)
            total = [(0, shares, 1 / envelope.size), (0, epigraph[[envelope.target]], -1.0)]
            draft.add_rows(total, np.array([-envelope.intercept / unit]))
        return rows


def _add(draft: ProgramBuilder, new: Cuts, limits: Indices, epigraph: Indices, unit: float) -> None:
    """``unit * epigraph >= intercept + gradient @ limits``, each row scaled to order one."""
    entries = new.gradient.tocoo()
    scale = np.full(len(new.target), unit)
    np.maximum.at(scale, entries.row, np.abs(entries.data))
    terms = [
        (entries.row, limits[entries.col], entries.data / scale[entries.row]),
        (np.arange(len(scale)), epigraph[new.target], -unit / scale),
    ]
    draft.add_rows(terms, -(new.intercept + new.gradient @ draft.centre[limits]) / scale)

"""The cuts made so far for one risk constraint, and their rows in a master problem."""

from dataclasses import dataclass, field

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.reformulation import Evaluation, cutting
from chancecvx.reformulation.cuts import Cuts, Minorant
from chancecvx.solving.master.links import Link


@dataclass(frozen=True, eq=False)
class CutPool:
    cuts: list[Cuts] = field(default_factory=list)
    minorants: list[Minorant] = field(default_factory=list)
    box: Floats | None = None
    """The lowest and highest limits for which the cuts hold, if they do not hold for all."""
    held_back: float = 0.0
    """A part of the risk to withhold. While it is above zero, masters bound nothing."""

    def add(self, at: Evaluation, spreads: Floats, *brackets: float) -> None:
        """Cut at this point, and around it at each of these distances."""
        if at.models:
            self.cuts.append(cutting.tangents(at))
            self.cuts.extend(cut for distance in brackets for cut in cutting.brackets(at, distance))
            self.minorants.extend(cutting.minorants(at))

    def add_on_boundary(self, at: Evaluation, spreads: Floats) -> None:
        if moved := at.on_boundary():
            self.add(moved, spreads)

    def impose(
        self,
        builder: ProgramBuilder,
        at: Evaluation,
        link: Link,
        violation: Indices | None,
    ) -> Indices:
        """The quantile bounds and the cuts. Returns the rows that hold the right sides."""
        own, limits, risks = at.constraint, link.limits, link.risks
        link.at_least(builder, own.bounds_leaving(self.held_back))
        if self.box is not None:
            builder.at_least(limits, self.box[0])
            builder.at_most(limits, self.box[1])
        if not self.cuts:
            return limits[:0]
        builder.at_most(limits[link.capped_rows], own.ceiling[link.capped_rows])
        size, right_sides = own.scale.epigraph(at)
        whole = float(at.units.max())
        # Each epigraph variable is of order one when the risk is shared evenly.
        unit = whole * len(right_sides) / size
        epigraph = builder.add_columns(size)
        builder.at_least(epigraph, np.zeros(size))
        for one in self.cuts:
            _add(builder, one, link, epigraph, unit)

        terms = [(np.arange(size) * len(right_sides) // size, epigraph, unit / whole)]
        terms.append((np.arange(len(risks)), risks, -own.level.unit / whole))
        if violation is not None:
            terms.append((np.arange(len(right_sides)), violation, -1.0))
        rows = link.add_rows(builder, terms, 0 * right_sides, right_sides / whole - self.held_back)

        for minorant in self.minorants:
            shares = builder.add_columns(minorant.shares)
            builder.at_least(shares, np.zeros(len(shares)))
            _add(builder, minorant.lines, link, shares, unit / len(shares))
            total = [(0, shares, 1 / len(shares)), (0, epigraph[[minorant.target]], -1.0)]
            link.add_rows(builder, total, np.zeros(1), np.array([-minorant.intercept / unit]))
        return rows


def _add(builder: ProgramBuilder, new: Cuts, link: Link, epigraph: Indices, unit: float) -> None:
    """``unit * epigraph >= intercept + gradient @ limits``, each row scaled to order one."""
    entries, limits = new.gradient.tocoo(), link.limits
    scale = np.full(len(new.target), unit)
    np.maximum.at(scale, entries.row, np.abs(entries.data))
    terms = [
        (entries.row, limits[entries.col], entries.data / scale[entries.row]),
        (np.arange(len(scale)), epigraph[new.target], -unit / scale),
    ]
    link.add_rows(
        builder,
        terms,
        -(new.gradient @ link.limits_at(builder.centre)) / scale,
        -new.intercept / scale,
    )

"""What a step's model says of the rows' directions: a slope, a trust region and some curvature."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.probability.arrays import (
    Floats,
    Indices,
    Mask,
    Sparse,
    row_norms,
    scale_rows,
    triplets,
    without_cancelled,
)
from chancecvx.probability.thinning import thinned
from chancecvx.reformulation import Evaluation
from chancecvx.reformulation.twins import leaders_of
from chancecvx.solving import tolerances as tol
from chancecvx.solving.master.links import RatioLink, Terms
from chancecvx.solving.sqp.step_model import FURTHER, add_squares

_NARROWEST, _WIDEST = 2e-3, 1.0
"""Radians. A thinner cone has no interior to a solver, and beyond the second no slope holds."""
_STRONG = 0.5
"""Of a row's own curvature: an edge that a step would overshoot without."""
_EDGES_A_ROW = 3
"""As many as usually meet a row's face, and few enough to keep a master sparse."""
_NEARLY_PARALLEL = 0.02
"""Radians. Closer than this, the curvature at a point says nothing of that a short step away."""
_KINK = 0.4
"""``1 / sqrt(2 pi)``: the share of its slope that a row adds for each radian away from a twin."""


class Turning:
    """Row ``i`` has the loadings ``a_i``, and a column for their length along its direction now."""

    def __init__(
        self,
        builder: ProgramBuilder,
        at: Evaluation,
        link: RatioLink,
        radius: float,
        is_spared: Mask,
    ) -> None:
        self._builder, self._at, self._link, self._ratio = builder, at, link, link.ratio
        self._spreads = link.scales_at(builder.centre)
        self._angle = float(np.clip(radius, _NARROWEST, _WIDEST))
        is_turning = False if self._ratio.turning is None else self._ratio.turning
        self._rows: Indices = np.flatnonzero(is_turning & (self._spreads >= tol.TIP) & ~is_spared)
        self._fences: Indices = self._rows[:0]

    def terms(self, *, curved: bool) -> Terms:
        """Adds the trust region, and returns what the turning adds to the value's row."""
        if not self._rows.size:
            return []
        self._add_region()
        directions, slopes = self._directions, self._at.turning / self._at.units[0]
        across = slopes - scale_rows(directions, (slopes * directions).sum(axis=1))
        gradient = (self._inverse_scales @ self._ratio.noise.slopes(across))[self._ratio.used]
        terms: Terms = [(0, self._link.inputs, gradient)]
        if curved and (factor := self._edge_factor()) is not None:
            columns, group = np.r_[self._link.inputs, self._lengths], np.zeros(factor.shape[0], int)
            terms.append((0, add_squares(self._builder, factor, group, columns), 1.0))
        return terms

    def withheld(self, dual: Floats, v: Floats) -> float:
        """What a somewhat wider angle would gain."""
        wider = np.cos(self._angle) - np.cos((1 + FURTHER) * self._angle)
        scales = self._link.scales_at(v)[self._rows[: len(self._fences)]]
        return float(wider * dual[self._fences].clip(0) @ scales.clip(0))

    @property
    def _directions(self) -> Sparse:
        assert self._at.directions is not None
        return self._at.directions

    @cached_property
    def _inverse_scales(self) -> Floats:
        """Zero for a row that does not turn in this step."""
        inverse, rows = np.zeros(len(self._spreads)), self._rows
        inverse[rows] = 1 / (self._spreads * self._ratio.units)[rows]
        return inverse * ~self._ratio.noise.is_on_a_line

    def _add_region(self) -> None:
        """``length >= cos(angle) * scale``, which is linear, and holds however the scale moves."""
        builder, rows, each = self._builder, self._rows, np.arange(len(self._rows))
        along = self._ratio.noise.slopes(self._directions)[rows][:, self._ratio.used]
        row, column, value = triplets(scale_rows(along, 1 / self._ratio.units[rows]))
        self._lengths = builder.add_columns(len(rows), self._spreads[rows])
        defined = [(row, self._link.inputs[column], value), (each, self._lengths, -1.0)]
        builder.add_equalities(defined, np.zeros(len(rows)))
        cosine = np.cos(self._angle)
        within = [(each, self._lengths, -1.0), (each, self._link.scales[rows], cosine)]
        self._fences = builder.add_rows(within, (1 - cosine) * self._spreads[rows])

    def _edge_factor(self) -> Sparse | None:
        """Nearly parallel rows fail together, and each radian between them costs risk at once."""
        factors = []
        for first, second, weight in zip(*self._edges(), strict=True):
            one, other = self._swing(first), self._swing(second)
            apart = without_cancelled(one - other, abs(one) + abs(other))
            if apart.nnz:
                factors.append(np.sqrt(weight) * thinned(apart))
        return sp.vstack(factors, format="csr") if factors else None

    def _edges(self) -> tuple[Indices, Indices, Floats]:
        """The two rows of each, and its weight as a part of the risk."""
        at = self._at
        # Given that a t row is tight, the rest of the noise is wider, by this in variance.
        widening = 1 + (at.limits[at.leaders] ** 2 - 1) / (at.constraint.marginals.df + 1)
        parts = [self._kinks(widening), *self._faces(widening)]
        first, second, weight = map(np.concatenate, zip(*parts, strict=True))
        weight = weight / at.units[0]
        moves = (self._inverse_scales[first] > 0) | (self._inverse_scales[second] > 0)
        order = np.flatnonzero(moves & (weight > tol.LEAST_GAIN))
        order = order[np.argsort(-weight[order], kind="stable")]
        pairs, kept = np.unique(
            np.sort(np.c_[first, second][order], axis=1), axis=0, return_index=True
        )
        return pairs[:, 0], pairs[:, 1], weight[order][kept]

    def _kinks(self, widening: Floats) -> tuple[Indices, Indices, Floats]:
        """For a row just behind another, a square that lies above the kink where they meet."""
        at, directions = self._at, self._directions
        leaders = leaders_of(directions, at.limits, _NEARLY_PARALLEL)
        slopes = np.bincount(leaders, self._slopes, len(leaders))[leaders]
        behind, angles = at.limits - at.limits[leaders], row_norms(directions - directions[leaders])
        distances = np.hypot(behind / widening**0.5, angles).clip(at.twin_angle)
        rows = np.flatnonzero(
            (leaders != np.arange(len(leaders)))
            & (behind < self._angle * widening**0.5 + 3 * angles)
        )
        return rows, leaders[rows], (_KINK * slopes * widening**0.5 / distances)[rows]

    def _faces(self, widening: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Each row's strongest neighbours, by the density on the face where both are tight."""
        at = self._at
        own = self._slopes * np.maximum(at.limits, 1)
        for rows, taylor, *_ in (model for model in at.models if model.turning is not None):
            weights = -taylor.hessian * (1 - np.eye(rows.shape[1]))
            least = np.sort(weights)[..., -min(_EDGES_A_ROW, rows.shape[1]), None]
            block, one, other = np.nonzero((weights >= least) & (weights > 0))
            first, second = rows[block, one], rows[block, other]
            weight = weights[block, one, other] * widening[first]
            is_strong = weight > _STRONG * np.maximum(own[first], own[second])
            yield first[is_strong], second[is_strong], weight[is_strong]

    @cached_property
    def _slopes(self) -> Floats:
        return abs(self._at.gradients).sum(axis=0)

    def _swing(self, row: int) -> Sparse:
        """The change in a row's direction, in the steps of the inputs and the lengths."""
        ratio, inputs = self._ratio, len(self._ratio.used)
        shape = ratio.noise.shape[1], inputs + len(self._rows)
        if not self._inverse_scales[row]:
            return sp.csr_array(shape)
        _, axes, matrix = ratio.noise.of_row(row)
        line, column, value = triplets(matrix)
        is_input = column < matrix.shape[1] - 1
        own = slice(*self._directions.indptr[row : row + 2])
        along, length = self._directions.data[own], inputs + np.searchsorted(self._rows, row)
        values = np.r_[value[is_input] * self._inverse_scales[row], -along / self._spreads[row]]
        lines = np.r_[axes[line[is_input]], self._directions.indices[own]]
        columns = np.r_[np.searchsorted(ratio.used, column[is_input]), np.full(len(along), length)]
        return sp.csr_array((values, (lines, columns)), shape)

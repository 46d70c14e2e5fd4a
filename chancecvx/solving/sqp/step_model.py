"""One risk constraint's part of a step: its quadratic model, quantile bounds and trust region."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.cones import Cone
from chancecvx.probability.arrays import Floats, Indices, Sparse, scale_rows
from chancecvx.probability.quadrature import univariate
from chancecvx.reformulation import Evaluation
from chancecvx.reformulation.curvature import curvature
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Prices
from chancecvx.solving.master.links import Link, Terms

_MOST_REDUCTION = 0.6
"""A quadratic model of a tail bottoms out at half its value, so a step asks for no more."""
_SPARED_SHARE = 0.02
"""Of the risk, at radius 1: what all the spared rows together may take unseen."""
_NARROWEST = 1e-9
"""Between a row's two fences, so that the master keeps an interior at the end of a support."""
_CONE_BALANCE = 0.03
"""The constant side of a rotated cone: about the size of the square on its other side."""
FURTHER = 0.3
"""How much further a row held by the trust region is assumed to want to go."""


def target(at: Evaluation, backoff: float, error: float) -> Floats:
    """The values to aim for: inside the right sides by the sampling error and a back-off."""
    return at.right_sides - tol.MARGIN * error - backoff * at.units


def excess(at: Evaluation, backoff: float, error: float) -> float:
    return float((at.values - target(at, backoff, error)).max()) if at.models else 0.0


@dataclass
class StepModel:
    builder: ProgramBuilder
    at: Evaluation
    link: Link
    radius: float
    backoff: float
    relief: float = 0.0
    """How far short of its target the step was asked to stop."""

    def __post_init__(self) -> None:
        self._limits = self.at.limits

    def add(self, correction: float, *, violation: Indices | None, curved: bool) -> None:
        """Aim lower by ``correction``. A ``violation`` column lets the values exceed the target."""
        at, own, none = self.at, self.at.constraint, np.zeros(0, dtype=int)
        if own.is_linear:
            bounds = own.bounds_leaving(self.backoff * (violation is None))
            self._low_rows = self.link.at_least(self.builder, bounds)
            self._on_bound, self._low_reach = np.ones(own.size, dtype=bool), np.zeros(own.size)
            self._value_rows, self._high_rows, self._high_reach = none, none, np.zeros(0)
            return
        self.limit_columns = self._modelled()
        self._add_region()
        aim, each = target(at, self.backoff, at.error) - correction, np.arange(len(at.values))
        if violation is None and not self.link.risks.size:
            eased = np.maximum(aim, _MOST_REDUCTION * at.values)
            self.relief, aim = float((eased - aim).max()), eased

        gradient = at.gradients.tocoo()
        row = gradient.row
        terms = [(row, self.limit_columns[gradient.col], gradient.data / at.units[row])]
        terms += self._other_terms(curved=curved)
        if violation is not None:
            terms.append((each, violation, -1.0))
        if curved:
            terms += self._add_curvature()
        self._value_rows = self.builder.add_rows(terms, (aim - at.values) / at.units)

    def _modelled(self) -> Indices:
        """The columns that the model of the terms is in."""
        return self.at.constraint.limits.modelled(self.builder, self.link.limits, self.at)

    def _other_terms(self, *, curved: bool) -> Terms:
        """Of the values' rows, in anything but the limits."""
        at, own, risks = self.at, self.at.constraint, self.link.risks
        if not risks.size:
            return []
        slope = own.level.unit * own.scale.right_slope(at.risk)[at.risk_of_value]
        return [(np.arange(len(at.values)), risks[at.risk_of_value], -slope / at.units)]

    @property
    def _far_score(self) -> float:
        """Rows that stay beyond it are spared a trust region."""
        risk = min(float(self.at.units.min()), 1)
        return float(univariate.quantile(_SPARED_SHARE * self.radius**2 * risk / len(self._limits)))

    def _fence_below(self, low: Floats) -> Indices:
        return self.builder.at_least(self.limit_columns, low)

    def _add_region(self) -> None:
        own, limits, columns = self.at.constraint, self._limits, self.limit_columns
        marginals = own.marginals
        # A row that no sample sees has no gradient, and would fall too far.
        scores = marginals.score(limits)
        lowest = np.minimum(scores - self.radius, self._far_score)
        low, high = marginals.from_score(lowest), marginals.from_score(scores + self.radius)
        self._on_bound = low <= own.quantile_bounds
        self._low_reach = (limits - low) / (scores - lowest)
        low = np.maximum(low, own.quantile_bounds)
        # The model of a tail stops pulling its limit up after 1 / decay, and then needs no fence.
        fenced = self.radius * marginals.least_decay(scores) < 1
        self._high_reach = (high - limits)[fenced].clip(0) / self.radius
        self._low_rows = self._fence_below(low)
        high = np.maximum(high, low + _NARROWEST)
        self._high_rows = self.builder.at_most(columns[fenced], high[fenced])

    def _add_curvature(self) -> Terms:
        """The terms that add ``|factor @ step|^2 / 2`` to each value's row."""
        at = self.at
        factor, owner = curvature(at)
        hubs = self.builder.add_columns(factor.shape[1] - at.constraint.size)
        columns = np.r_[self.limit_columns, hubs]
        factor = scale_rows(factor, at.units[owner] ** -0.5)
        terms = []
        if len(at.values) > at.constraint.size:
            # Many values of a few rows each: they share one square for each row.
            alone = np.diff(factor.indptr) == 1
            rows = np.arange(at.constraint.size)
            squares = add_squares(
                self.builder, sp.eye_array(len(rows), format="csr"), rows, columns
            )
            diagonal = factor[alone]
            terms.append((owner[alone], squares[diagonal.indices], diagonal.data**2))
            factor, owner = factor[~alone], owner[~alone]
        bent, group = np.unique(owner, return_inverse=True)
        return [*terms, (bent, add_squares(self.builder, factor, group, columns), 1.0)]

    def prices(self, dual: Floats, v: Floats) -> Prices:
        at, own = self.at, self.at.constraint
        low, each = self._low_prices(dual, v), dual[self._value_rows].clip(0)
        level, per_value = own.level_prices(low * self._on_bound), each / at.units
        whole = each.sum() + level @ at.risk
        by_risk = np.bincount(at.risk_of_value, per_value, at.risk.size)
        level = level + own.scale.right_slope(at.risk) * by_risk
        return Prices(float(per_value.sum()), float(whole), level, self._withheld(dual, v))

    def _low_prices(self, dual: Floats, v: Floats) -> Floats:
        return dual[self._low_rows].clip(0)

    def _withheld(self, dual: Floats, v: Floats) -> float:
        low, high = self._low_prices(dual, v) * ~self._on_bound, dual[self._high_rows].clip(0)
        return FURTHER * float(low @ self._low_reach + high @ self._high_reach)


def add_squares(
    builder: ProgramBuilder, factor: Sparse, group: Indices, columns: Indices
) -> Indices:
    """A column above ``|factor @ step|^2 / 2`` for each group of rows, by a rotated cone."""
    order = np.argsort(group, kind="stable")
    entries, sizes = factor[order].tocoo(), np.bincount(group) + 2
    heads = np.cumsum(sizes) - sizes
    squares = builder.add_columns(len(sizes))
    place = np.arange(len(group)) + 2 * (group[order] + 1)
    right = np.zeros(sizes.sum())
    right[heads], right[heads + 1] = _CONE_BALANCE, -_CONE_BALANCE
    terms = [
        (heads, squares, -1.0),
        (heads + 1, squares, -1.0),
        (place[entries.row], columns[entries.col], np.sqrt(2 * _CONE_BALANCE) * entries.data),
    ]
    builder.add_rows(terms, right, [Cone("soc", int(size)) for size in sizes])
    return squares

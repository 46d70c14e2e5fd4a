"""The most that a row can be violated on an outcome by any safe point.

Among any outcomes that outweigh the risk, one holds. So the bound is an upper quantile, over
outcomes, of the most that the row can be violated while that outcome holds within the variables'
box. Source: Song, Luedtke and Küçükyavuz (2014).
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.conic.switches import implied_bounds
from chancecvx.modeling.affine.linear_part import LinearPart
from chancecvx.modeling.expressions import Values, concatenate, evaluate, flatten
from chancecvx.modeling.structure import structure_of
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.solving.core.progress import Progress
from chancecvx.solving.master.compiler import Compiler
from chancecvx.solving.scenarios.subproblems import Subproblems
from chancecvx.solving.scenarios.table import ScenarioTable, upper_quantiles, weight_above

_MOST_WORK = 3e7
"""Coefficients compared in one table: a few seconds."""
_TOUGH_SHARE = 4
"""Times the risk: the outcomes, worst first, that are compared with. The rest seldom tighten it."""
_MOST_BOX_SOLVES = 100
_OUTCOMES_A_LOOK = 2000
"""At the clock."""
_CANCELLED = 1e-12
"""Of a coefficient: what rounding leaves when two cancel."""
_ROUNDING = 1e-11
"""Of a bound's terms, added so that rounding cannot make it too small."""


class Box(NamedTuple):
    """Limits on the entries of an event's variables, in turn."""

    lower: Floats
    upper: Floats

    @classmethod
    def implied(cls, table: ScenarioTable, constraints: list[cp.Constraint]) -> "Box":
        """By the linear rows among these constraints, each taken alone."""
        entries = _entries(table)
        copy = cp.Variable(entries.size)
        compiled = Compiler().compile([cp.Minimize(0), *constraints, copy == entries], {})
        with np.errstate(invalid="ignore"):  # an infinite limit
            lower, upper = implied_bounds(compiled.program, *compiled.program.bounds)
        columns = compiled.columns_of(copy)
        return cls(np.fmax(lower[columns], -np.inf), np.fmin(upper[columns], np.inf))

    def closed(
        self, table: ScenarioTable, subproblems: Subproblems, constraints: list[cp.Constraint]
    ) -> "Box":
        """With one solve for each open end, if there are few."""
        ends, entries = np.array([self.lower, -self.upper]), _entries(table)
        if len(open_ends := np.argwhere(np.isinf(ends))) <= _MOST_BOX_SOLVES:
            for side, k in open_ends:
                objective = cp.Minimize(-entries[k] if side else entries[k])
                ends[side, k] = subproblems.with_objective(objective, constraints).bound
        return Box(ends[0], -ends[1])


def is_affine(table: ScenarioTable) -> bool:
    rows = np.arange(table.rows.size)
    first = table.instances(0 * rows, rows)
    return first.is_affine() and not (
        structure_of(first).opaque or structure_of(first).has_complex_leaf
    )


def big_ms(table: ScenarioTable, box: Box, near: Values | None, progress: Progress) -> Floats:
    """(outcomes, rows), for rows that are affine in the decisions. Some may be infinite."""
    violations, everyone = table.at(near).violations, np.arange(len(table))
    work, most = _MOST_WORK / table.rows.size, np.empty(violations.shape)
    for row, own in enumerate(violations.T):
        for start in range(0, len(table), _OUTCOMES_A_LOOK):
            progress.check_time()
            part = everyone[start : start + _OUTCOMES_A_LOOK]
            most[part, row] = most_violated(
                table, row, part, own, box, work * len(part) / len(table)
            )
    return most


def most_violated(
    table: ScenarioTable, row: int, wanted: Indices, violations: Floats, box: Box, work: float
) -> Floats:
    budget = table.budgets[table.rows.owners[row]]
    above = weight_above(violations[:, None], table.weights[:, None])[:, 0]
    slopes, constants = _coefficients(table, row, wanted)
    affordable = work / (len(wanted) * max(np.diff(slopes.indptr).max(), 1) * len(table))
    tough = np.flatnonzero(above <= np.clip(affordable, budget, _TOUGH_SHARE * budget))
    others, other_constants = _coefficients(table, row, tough)
    used = np.union1d(slopes.indices, others.indices)
    given, ends = others[:, used].toarray(), (box.lower[used], box.upper[used])
    most = [
        _while_each_holds(own, given, other_constants, *ends) + constant
        for own, constant in zip(slopes[:, used].toarray(), constants, strict=True)
    ]
    budgets = np.full(len(wanted), budget)
    return -upper_quantiles(-np.transpose(most), table.weights[tough], budgets)


def _while_each_holds(
    own: Floats, slopes: Floats, constants: Floats, lower: Floats, upper: Floats
) -> Floats:
    """A bound on ``own @ x`` within the box, given each row of ``slopes @ x + constants <= 0``.

    Any multiplier of that row gives one. The best is where a coefficient changes its sign.
    """
    if not own.size:
        return np.zeros(len(constants))
    finite = np.abs(np.r_[lower, upper, 1][np.isfinite(np.r_[lower, upper, 1])]).max()
    far = 1e9 * max(finite, np.abs(constants).max() / max(np.abs(slopes).max(), 1e-300))
    low, high = np.maximum(lower, -far), np.minimum(upper, far)
    turns = np.divide(own, slopes, out=np.full(slopes.shape, np.inf), where=slopes != 0)
    is_ahead = np.isfinite(turns) & (turns > 0)
    at_top = np.where(own != 0, own > 0, slopes < 0)
    rate = -constants - np.sum(slopes * np.where(at_top, high, low), axis=1)
    order = np.argsort(np.where(is_ahead, turns, np.inf), axis=1)
    jumps = np.take_along_axis(np.where(is_ahead, np.abs(slopes) * (high - low), 0), order, axis=1)
    passed = np.sum(rate[:, None] + np.cumsum(jumps, axis=1) < 0, axis=1)
    last = np.minimum(passed, np.maximum(is_ahead.sum(axis=1) - 1, 0))
    best = np.take_along_axis(turns, np.take_along_axis(order, last[:, None], axis=1), axis=1)[:, 0]
    multipliers = np.where((rate < 0) & is_ahead.any(axis=1), best, 0)

    left = own - multipliers[:, None] * slopes
    ends = np.where(np.abs(left) <= _CANCELLED * np.abs(own), 0, np.where(left > 0, upper, lower))
    terms = np.c_[left * ends, -multipliers * constants]
    return terms.sum(axis=1) + _ROUNDING * np.abs(terms).sum(axis=1)


def _coefficients(table: ScenarioTable, row: int, outcomes: Indices) -> tuple[sp.csr_array, Floats]:
    violations = table.instances(outcomes, np.full(len(outcomes), row))
    jacobians, variables = LinearPart().of(violations), table.rows.variables
    blocks = [jacobians.get(v, sp.csr_array((len(outcomes), v.size))) for v in variables]
    zeros = {variable.id: np.zeros(variable.shape) for variable in variables}
    return sp.csr_array(sp.hstack(blocks, format="csr")), evaluate(violations, zeros)


def _entries(table: ScenarioTable) -> cp.Expression:
    return concatenate([flatten(variable) for variable in table.rows.variables])

"""The user's model, compiled once, with a variable for each row's limit and each risk."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from chancecvx.conic import checks
from chancecvx.conic.program import ConeProgram
from chancecvx.conic.scaling import about
from chancecvx.conic.size_fit import guess_sizes
from chancecvx.conic.switches import without_false_switches
from chancecvx.errors import ModelError
from chancecvx.probability.arrays import Floats, Indices, Mask
from chancecvx.reformulation import ReformulatedProblem
from chancecvx.solving.core.iterate import Point
from chancecvx.solving.master.compiler import Compiler


class CompiledModel:
    def __init__(
        self, problem: ReformulatedProblem, compiler: Compiler, keywords: dict[str, Any]
    ) -> None:
        own = self._constraints = problem.risk_constraints
        limits = [cp.Variable(one.size) for one in own]
        risks = [one.level.link(one.size) for one in own]
        links = [link for one, u in zip(own, limits, strict=True) for link in one.limits.link(u)]
        links += [link for _, its_links in risks for link in its_links]
        spare = cp.Variable()  # CVXPY compiles nothing for a problem with no variables
        linked = [problem.objective, *problem.constraints, *links, cp.Zero(spare)]
        self._compilation = compiler.compile(linked, keywords)
        self.program = _with_finite_data(self._compilation.program)
        self.constant = self._compilation.constant
        if not np.isfinite(self.constant):
            raise ModelError("The objective holds a NaN or an infinite constant.")

        columns_of, none = self._compilation.columns_of, np.zeros(0, dtype=int)
        self.limit_columns: list[Indices] = [columns_of(u) for u in limits]
        self.risk_columns: list[Indices] = [none if e is None else columns_of(e) for e, _ in risks]
        self.other_columns = [list(map(columns_of, one.limits.variables)) for one in own]
        scales = [columns for others in self.other_columns for columns in others[:1]]
        self.anchors: Indices = np.concatenate(
            [none, *self.limit_columns, *self.risk_columns, *scales]
        )
        """The columns of the limits, risks and scales, whose units are natural ones."""
        self.sizes = self._guess_sizes()
        self.program = without_false_switches(self.program, self.sizes)

    def _guess_sizes(self) -> Floats:
        """How large each variable is likely to be."""
        program, (lower, upper) = self.program, self.program.bounds
        known, centre = np.full(len(program.q), np.nan), np.zeros(len(program.q))
        known[self.anchors] = known[program.integer[(upper - lower)[program.integer] <= 1]] = 1
        for one, columns in zip(self._constraints, self.limit_columns, strict=True):
            if not one.limits.unit:  # so they say nothing of the sizes beside them
                known[columns], centre[columns] = 0, one.quantile_bounds
        sizes = guess_sizes(about(program, centre) if centre.any() else program, known)
        sizes[program.integer], sizes[self.anchors] = np.maximum(sizes[program.integer], 1), 1
        return sizes

    def point(self, v: Floats, cost: float, sizes: Floats, *, accurate: bool) -> Point:
        point = self._point(v, cost, accurate)
        parts = zip(self._constraints, point.limits, point.spreads, point.risks, strict=True)
        if accurate and any(c.is_at_a_tip(*own) for c, *own in parts):
            # At a cone's tip a decision of 1e-20 is as random as one of 1, and only zero is safe.
            swept = v * ((np.abs(v) > checks.DUST * sizes) | self._sets_a_risk)
            if np.any(swept != v) and checks.feasible_point(self.program, swept, sizes)[1]:
                return self._point(swept, cost, accurate)
        return point

    def values(self, v: Floats) -> dict[int, Any]:
        """Of the user's variables, by id."""
        return self._compilation.invert(v)[0]

    def duals(self, point: Point, multipliers: Floats) -> dict[int, Any]:
        """The duals of the user's constraints, by id."""
        return self._compilation.invert(point.v, multipliers)[1]

    @cached_property
    def _sets_a_risk(self) -> Mask:
        """The columns that share a row with a risk that is a decision, which may truly be tiny."""
        is_risk = np.zeros(len(self.program.q))
        for columns in self.risk_columns:
            is_risk[columns] = 1
        return (self.program.reach(is_risk) > 0) @ self.program.magnitudes > 0

    def _point(self, v: Floats, cost: float, accurate: bool) -> Point:
        values = self.values(v)
        limits, risks, spreads = [], [], []
        for one, columns in zip(self._constraints, self.limit_columns, strict=True):
            own, spread = one.limits.read(values, one.ceiling)
            # Rounding can leave a domain, as in sqrt(-1e-12).
            limits.append(np.where(np.isnan(own), v[columns], own))
            spreads.append(spread)
            risks.append(one.level.at(values, one.size))
        return Point(v, cost, values, limits, risks, spreads, accurate)


def _with_finite_data(program: ConeProgram) -> ConeProgram:
    """An infinite limit, as in ``x <= inf``, is no constraint. Any other is a mistake."""
    endless = (program.b == np.inf) & program.cones.inequalities
    data = np.concatenate([program.q, program.P.data, program.A.data, program.b[~endless]])
    if not np.isfinite(data).all():
        raise ModelError("The problem's data holds a NaN or an infinite coefficient.")
    if not endless.any():
        return program
    A = program.A.copy()
    A.data[endless[program.entry_rows]] = 0
    A.eliminate_zeros()
    return replace(program, A=A, b=np.where(endless, 1, program.b))

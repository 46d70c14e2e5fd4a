"""A master problem in the making: the user's model about a centre, plus new columns and rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, components, scale_rows
from chancecvx.solving.backends import Backend
from chancecvx.solving.cone_program import Answer, Cone, ConeProgram

_AMPLE_SLACK = 10.0
_FEASIBILITY = 1e-6


@dataclass(frozen=True, eq=False)
class Solved:
    """An answer in the model's own terms."""

    answer: Answer
    accurate: bool = False
    bound: float = -np.inf
    """On the master's optimum, from its dual."""


class Draft:
    """The variables are steps from the centre, so that a solver's tolerance applies to the step."""

    def __init__(self, program: ConeProgram, centre: Floats) -> None:
        self._program, self.centre = program, centre
        self._own, self._height = centre, len(program.b)
        self._entries: list[tuple[Any, Any, Any]] = []
        self._right_sides: list[Floats] = []
        self._cones: list[Cone] = []
        self._bends: tuple[Indices, float] | None = None
        self._objective: tuple[Indices, Floats] | None = None

    def add_columns(self, count: int, centre: Floats | float = 0.0) -> Indices:
        self.centre = np.r_[self.centre, np.zeros(count) + centre]
        return np.arange(len(self.centre) - count, len(self.centre))

    def add_rows(
        self, terms: list[tuple[Any, Any, Any]], right: Floats, cones: list[Cone] | None = None
    ) -> Indices:
        """``right - sum of terms`` in the cones, or >= 0. A term is (row, column, value)."""
        rows = np.arange(self._height, self._height + len(right))
        for term in terms:
            row, column, value = np.broadcast_arrays(*term)
            self._entries.append((row + self._height, column, value))
        self._height += len(right)
        self._right_sides.append(right)
        self._cones += cones or [Cone("nonneg", len(right))]
        return rows

    def at_least(self, columns: Indices, values: Floats) -> Indices:
        return self.add_rows(
            [(np.arange(len(columns)), columns, -1.0)], self.centre[columns] - values
        )

    def at_most(self, columns: Indices, values: Floats) -> Indices:
        return self.add_rows(
            [(np.arange(len(columns)), columns, 1.0)], values - self.centre[columns]
        )

    def fix(self, columns: Indices, values: Floats) -> None:
        term = (np.arange(len(columns)), columns, 1.0)
        self.add_rows([term], values - self.centre[columns], [Cone("zero", len(columns))])

    def minimise_instead(self, columns: Indices, weights: Floats) -> None:
        self._objective = columns, weights

    def linearise_cost(self, points: list[Floats], unit: float) -> None:
        """Replace each block of the cost's quadratic part by its tangents at these points."""
        P = self._program.P.tocoo()
        columns = np.unique(P.row)
        block = np.unique(components(P.shape[0], P.row, P.col)[columns], return_inverse=True)[1]
        self._bends = self.add_columns(int(block.max()) + 1), unit
        self.at_least(self._bends[0], np.zeros(len(self._bends[0])))
        for point in points:
            step = point - self._own
            slope = (self._program.P @ step)[columns] / unit
            terms = [(block, columns, slope), (np.arange(block.max() + 1), self._bends[0], -1.0)]
            self.add_rows(terms, np.bincount(block, slope * step[columns]) / 2)

    def cost_size(self, length: float) -> float:
        """A usual slope of the cost within this distance of the centre, large penalties aside."""
        gradient = np.abs(self._program.q + self._program.P @ self._own)
        slopes = np.maximum(gradient, length * self._program.P.diagonal())
        if not slopes.any():
            return 1.0
        return float(max(np.quantile(slopes[slopes > 0], 0.5, method="lower"), 1e-6 * slopes.max()))

    def solve(
        self,
        backend: Backend,
        seconds: float,
        cost_unit: float,
        *,
        length: float = 1,
        integer: bool = False,
    ) -> Solved:
        """``cost_unit`` and ``length`` are the expected sizes of the cost's slope and the step."""
        program = self._assemble()
        unit = length * cost_unit if self._objective is None else 1.0
        # Rows that are far from tight must not set the scale of the solver's tolerances.
        ample = program.slack_sizes() / length / _AMPLE_SLACK
        weights = 1 / np.maximum(ample, 1) if not integer else np.ones(len(ample))
        scaled = replace(
            program,
            P=program.P * (length**2 / unit),
            q=program.q * (length / unit),
            offset=program.offset / unit,
            A=scale_rows(program.A, weights),
            b=program.b * weights / length,
            integer=self._program.integer if integer else program.integer,
        )
        answer = backend.solve(scaled, seconds)
        dual = None if answer.dual is None else answer.dual * weights * (unit / length)
        if answer.v is None or answer.slack is None:
            rough = None if answer.rough is None else self.centre + answer.rough * length
            return Solved(replace(answer, dual=dual, rough=rough))
        if not np.isfinite(answer.v).all():
            return Solved(Answer("failed", note=f"{backend.name} returned NaN"))

        step, slack = answer.v * length, answer.slack * length / weights
        violation = np.abs(program.A @ step + slack - program.b) * weights
        own = slice(len(self._program.b))
        rounding = 1e-13 * (abs(self._program.A) @ np.abs(self._own))
        accurate = bool(np.all(violation[own] <= _FEASIBILITY + rounding))
        bound = program.cost(step) - answer.gap * unit
        if dual is not None:
            curve = program.P @ step
            residual = np.abs(curve + program.q + program.A.T @ dual) @ (np.abs(step) + 1)
            bound = min(bound, program.offset - program.b @ dual - step @ curve / 2) - residual
        v = self.centre + step
        return Solved(replace(answer, v=v, slack=slack, dual=dual), accurate, bound)

    def _assemble(self) -> ConeProgram:
        base, width = self._program, len(self.centre)
        own = base.A.tocoo()
        rows, columns, values = (
            np.concatenate(part)
            for part in zip((own.row, own.col, own.data), *self._entries, strict=True)
        )
        A = sp.csr_array((values, (rows, columns)), shape=(self._height, width))
        A.eliminate_zeros()
        q, P, offset = np.zeros(width), sp.csr_array((width, width)), 0.0
        if self._objective is None:
            q[: len(base.q)], offset = base.q + base.P @ self._own, base.cost(self._own)
            if self._bends is None:
                P = base.P.copy()
                P.resize((width, width))
            else:
                q[self._bends[0]] = self._bends[1]
        else:
            q[self._objective[0]] = self._objective[1]
        b = np.concatenate([base.b - base.A @ self._own, *self._right_sides])
        return ConeProgram(P, q, offset, A, b, base.cones + self._cones)

"""The rows as the user wrote them, on given outcomes of the noise. Nothing is reduced."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np

from chancecvx.modeling.expressions import Values, concatenate, evaluate, flatten
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.modeling.views.base import View, Views
from chancecvx.probability.arrays import Floats


@dataclass(frozen=True, eq=False)
class DrawnRows(View):
    description = "rows that can be evaluated"
    violations: cp.Expression
    """Of every row, which holds where this is at most zero."""

    @classmethod
    def of(cls, views: Views) -> Self:
        violations = concatenate([flatten(inequality.expr) for inequality in views.inequalities])
        return cls(np.arange(violations.size), violations)

    def at(self, values: Values, draws: Mapping[RandomVector, Floats]) -> tuple[Floats, float]:
        """The violations (draws, rows), and the largest number met, which sets their rounding."""
        table, largest = [], 0.0
        for outcome in zip(*draws.values(), strict=True):
            nodes: dict[int, Any] = {}
            noise = {v.id: own.reshape(v.shape) for v, own in zip(draws, outcome, strict=True)}
            table.append(evaluate(self.violations, {**values, **noise}, nodes))
            largest = max(largest, *map(_largest_finite, nodes.values()))
        return np.array(table), largest


def _largest_finite(value: Any) -> float:
    sizes = np.abs(value.data if hasattr(value, "nnz") else value)
    return float(np.max(sizes, where=np.isfinite(sizes), initial=0))

"""Piecewise-linear bounds on a falling convex function, with a small relative error."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import log_ndtr

from chancecvx.modeling.expressions import flatten
from chancecvx.probability.arrays import Floats
from chancecvx.probability.quadrature import univariate

_UNIT_STEP = 100
_OFFSET = 0.1
"""The part of the tolerance by which lines stand clear of the function, for a solver's rounding."""


class Curve(NamedTuple):
    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


TAIL = Curve(univariate.tail, lambda z: -univariate.density(z))
MINUS_LOG_CDF = Curve(
    lambda z: -log_ndtr(z), lambda z: -np.exp(univariate.log_density(z) - log_ndtr(z))
)


class Polyline(NamedTuple):
    """The largest of some lines, constant from ``top`` on."""

    slopes: Floats
    intercepts: Floats
    top: float

    def of(self, z: cp.Expression, unit: float) -> cp.Expression:
        """Elementwise, and convex for concave ``z``. Small values are solved for in ``unit``s."""
        # The minimum gives the solver one variable for z, rather than a copy of z for each line.
        held = cp.minimum(flatten(z), self.top)
        # Lines of like size are solved for together, in a unit of their own.
        sizes = np.maximum(np.abs(self.slopes), np.abs(self.intercepts))
        units = unit * _UNIT_STEP ** np.floor(
            np.log(np.maximum(sizes / unit, 1)) / np.log(_UNIT_STEP)
        )
        parts = [
            size
            * largest_plane(
                [held],
                self.slopes[units == size, None] / size,
                self.intercepts[units == size] / size,
            )
            for size in np.unique(units)
        ]
        return cp.reshape(cp.maximum(*parts) if parts[1:] else parts[0], z.shape, order="C")


def largest_plane(points: list[cp.Expression], slopes: Floats, intercepts: Floats) -> cp.Expression:
    """The largest of ``slopes @ point + intercepts``, given a vector of each coordinate."""
    # Elementwise, because CVXPY's bounds on a matrix product multiply infinity by zero.
    count = points[0].size
    copies = np.arange(count).repeat(len(slopes))
    values = np.tile(intercepts, count) + sum(
        cp.multiply(np.tile(slope, count), coordinate[copies])
        for slope, coordinate in zip(slopes.T, points, strict=True)
    )
    return cp.max(cp.reshape(values, (count, len(slopes)), order="C"), axis=1)


def polyline(curve: Curve, grid: Floats, tol: float, *, above: bool) -> Polyline:
    """Chords above the curve, or tangents below it, within ``tol`` of it over the fine ``grid``.

    To the left of the grid both continue along the tangent.
    """
    values, slopes = curve.value(grid), curve.slope(grid)
    # A piece of width h misses by f'' h^2 / 8.
    turning = np.diff(slopes).clip(0) * np.diff(grid)
    pieces = np.r_[0, np.cumsum(np.sqrt(turning / (8 * 0.7 * tol * values[1:])))]
    knots = np.interp(np.linspace(0, pieces[-1], int(pieces[-1]) + 2), pieces, grid)
    knots = np.unique(np.r_[grid[0], knots[1:-1], grid[-1]])
    values, slopes = curve.value(knots), curve.slope(knots)
    if above:
        slopes = np.r_[slopes[0], np.diff(values) / np.diff(knots)]
        top, factor = knots[-1], 1 + _OFFSET * tol
    else:
        top, factor = knots[-1] - (1 + 1e-9) * values[-1] / slopes[-1], 1 - _OFFSET * tol
    intercepts = values - slopes * knots
    return Polyline(factor * np.minimum(slopes, 0), factor * intercepts, float(top))

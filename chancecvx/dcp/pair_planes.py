"""Planes that bound a pair's score ``psi(a, b) = Phi^-1(F(a, b))``.

By Ehrhard's inequality the score is concave, so tangent planes lie above it. Their distance from
it is convex on each facet, hence largest at a vertex: lowering them by that puts them below.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import HalfspaceIntersection

from chancecvx.probability.arrays import Floats
from chancecvx.probability.quadrature import orthants, univariate


class Planes(NamedTuple):
    slopes: Floats
    """(planes, 2), non-negative."""
    intercepts: Floats
    error: float
    """The most that the lowest plane is above the score, over the region asked for."""


@lru_cache(maxsize=256)
def pair_planes(rho: float, low: float, high: float, top: float, tolerance: float) -> Planes:
    """For limits up to ``top`` at which the planes' score is from ``low`` to ``high``."""
    planes = np.array([[1.0, 0, 0], [0, 1.0, 0]])
    planes = np.r_[planes, _tangents(np.array([[low, low]]), rho, low)]
    while True:
        vertices = _vertices(planes, low, high, top)
        errors = vertices[:, 2] - _score(vertices[:, :2], rho)[0]
        if errors.max() <= tolerance:
            return Planes(planes[:, :2], planes[:, 2], float(errors.max()) + 1e-9)
        # Worst first, and none that a plane just added has already cut off.
        order = np.argsort(-errors)[: np.count_nonzero(errors > tolerance)]
        vertices, errors = vertices[order], errors[order].clip(max=1)
        waiting, added = np.ones(len(order), dtype=bool), []
        for k, plane in enumerate(_tangents(vertices[:, :2], rho, low)):
            if waiting[k]:
                added.append(plane)
                waiting &= vertices[:, 2] - vertices[:, :2] @ plane[:2] - plane[2] < errors / 3
        planes = np.r_[planes, added]


def _score(points: Floats, rho: float) -> tuple[Floats, Floats]:
    correlation = np.broadcast_to([[1, rho], [rho, 1]], (len(points), 2, 2))
    risk = orthants.any_fails(points, correlation)
    score = univariate.quantile(np.minimum(risk.value, 1 - 1e-12))
    return score, -risk.gradient / univariate.density(score)[:, None]


def _tangents(points: Floats, rho: float, low: float) -> Floats:
    """Rows (slope, slope, intercept). A point of next to no probability is moved up first."""
    score, slopes = _score(points, rho)
    step = np.full(len(points), 0.25)
    while (unlikely := score < low - 0.5).any():
        raised = points + (step * unlikely)[:, None]
        overshot = unlikely & (_score(raised, rho)[0] > low)
        points = np.where(overshot[:, None], points, raised)
        step = np.where(overshot, step / 2, step)
        score, slopes = _score(points, rho)
    return np.c_[slopes, score - (slopes * points).sum(axis=1)]


def _vertices(planes: Floats, low: float, high: float, top: float) -> Floats:
    """Of the upper surface of ``{(a, b, score)}`` under the planes."""
    box = [[1, 0, 0, -top], [0, 1, 0, -top], [0, 0, 1, -high], [0, 0, -1, low]]
    halfspaces = np.r_[np.c_[-planes[:, :2], np.ones(len(planes)), -planes[:, 2]], box]
    inside = np.array([top - 0.1, top - 0.1, low + min(high - low, 0.2) / 2])
    points = HalfspaceIntersection(halfspaces, inside, qhull_options="QJ").intersections
    lowest = np.concatenate(
        [
            (part @ planes[:, :2].T + planes[:, 2]).min(axis=1)
            for part in np.array_split(points[:, :2], 1 + len(points) // 500)
        ]
    )
    return np.c_[points[:, :2], lowest][lowest - points[:, 2] < 1e-6]

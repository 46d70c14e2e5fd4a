"""A sparse, convex model of each value's Hessian.

The Hessian of a risk is a diagonal plus a graph Laplacian, whose edge ``ij`` is the density on
the face where rows i and j are both tight. Strong edges are kept. A block's weak edges are
replaced by a star through one free hub, which like them costs nothing when all rows move together.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Sparse
from chancecvx.reformulation.evaluation import Evaluation

_ALL_EDGES_UP_TO = 24
"""Rows in a function. Past this its edges outnumber its rows enough to slow a master."""
_MANY_ROWS, _EDGES_A_ROW = 100, 4
"""Past the first, weak edges are dropped; the second keeps a dense block's factorisation sparse."""
_WEAK = 0.02
"""An edge below this part of its row's curvature is left to the hub."""
_LEAST_CURVATURE = 0.02
"""Of a row's slope, so that the model stays strictly convex where the terms are not."""
_NEGLIGIBLE, _INVISIBLE = 1e-5, 1e-14
"""Of the risk: a tail that no step needs to see, and a curvature that is lost in rounding."""


class Curvature(NamedTuple):
    """Value ``m`` gains half the squared norm of its own rows of ``factor @ (step, hubs)``."""

    factor: Sparse
    owner: Indices


class _Edges(NamedTuple):
    """The square ``|weight| (d_first - sign(weight) d_second)^2`` for each edge."""

    owner: Indices
    first: Indices
    second: Indices
    weight: Floats


def curvature(at: Evaluation) -> Curvature:
    size, hubs, start = at.constraint.size, 0, 0
    none = np.zeros(0, dtype=int)
    edges, diagonal, given = [_Edges(none, none, none, np.zeros(0))], [], []
    log_slope = at.constraint.marginals.log_density_slope(at.limits)
    own = np.abs(at.gradients.min(axis=0).toarray() * log_slope) / (at.slopes**2 + 1e-300)
    for rows, taylor, *_, sparse in at.models:
        owner = at.owners[start : start + len(rows)]
        start += len(rows)
        on_diagonal = np.einsum("nii->ni", taylor.hessian) if sparse is None else taylor.hessian
        diagonal.append((np.repeat(owner, rows.shape[1]), rows.ravel(), on_diagonal.ravel()))
        if sparse is not None:
            given.append((sparse, rows[0], owner.repeat(sparse.shape[0])))
            continue
        if rows.shape[1] <= _ALL_EDGES_UP_TO:
            a, b = np.triu_indices(rows.shape[1], 1)
            weight = -taylor.hessian[:, a, b]
            if not at.constraint.is_sum or size > _MANY_ROWS:  # where edges cost cones or fill
                weight *= np.abs(weight) > _WEAK * np.minimum(own[rows[:, a]], own[rows[:, b]])
            edges.append(
                _Edges(owner.repeat(len(a)), rows[:, a].ravel(), rows[:, b].ravel(), weight.ravel())
            )
            continue
        for m, block, hessian in zip(owner, rows, taylor.hessian, strict=True):
            i, j, weight = _thin(hessian, own[block])
            vertices = np.r_[block, size + hubs]
            edges.append(_Edges(np.full(len(i), m), vertices[i], vertices[j], weight))
            hubs += 1

    owner, first, second, weight = (np.concatenate(part) for part in zip(*edges, strict=True))
    owner, first, second, weight = (a[weight != 0] for a in (owner, first, second, weight))
    real = second < size
    diagonal += [
        (owner, first, -np.abs(weight)),
        (owner[real], second[real], -np.abs(weight[real])),
    ]
    slopes = np.r_[_useful_slopes(at), np.ones(hubs)]
    rest_owner, rest_row, rest = _remaining_diagonal(at, diagonal, slopes, log_slope)

    root, edge, single = np.sqrt(np.abs(weight)), np.arange(len(weight)), np.arange(len(rest))
    factor = sp.csr_array(
        (
            np.r_[root * slopes[first], -np.sign(weight) * root * slopes[second], np.sqrt(rest)],
            (np.r_[edge, edge, len(edge) + single], np.r_[first, second, rest_row]),
        ),
        shape=(len(edge) + len(single), size + hubs),
    )
    factors, owners = [factor], [owner, rest_owner]
    for sparse, rows, own in given:
        layout = sparse.data * slopes[rows][sparse.indices], rows[sparse.indices], sparse.indptr
        factors.append(sp.csr_array(layout, shape=(len(own), size + hubs)))
        owners.append(own)
    return Curvature(sp.vstack(factors, format="csr") if given else factor, np.concatenate(owners))


def _useful_slopes(at: Evaluation) -> Floats:
    """Near the end of a bounded support a score's slope is unbounded, over no useful distance."""
    marginals = at.constraint.marginals
    negligible = _NEGLIGIBLE * min(float(at.units.min()), 1) / at.constraint.size
    return marginals.latent(np.minimum(at.limits, marginals.quantile(negligible)))[1]


def _thin(hessian: Floats, marginal_part: Floats) -> tuple[Indices, Indices, Floats]:
    """The strong edges of a dense Hessian, then each row's edge to the hub, which is vertex k."""
    size = len(hessian)
    weights = -hessian
    np.fill_diagonal(weights, 0)
    strongest = np.argpartition(weights, -_EDGES_A_ROW, axis=1)[:, -_EDGES_A_ROW:].ravel()
    rows = np.arange(size).repeat(_EDGES_A_ROW)
    totals = weights.sum(axis=1)
    strong = weights[rows, strongest] > _WEAK * (totals.clip(0) + marginal_part)[rows]
    ends = np.sort(np.c_[rows, strongest][strong], axis=1)
    i, j = np.divmod(np.unique(ends[:, 0] * size + ends[:, 1]), size)
    kept = weights[i, j]
    to_hub = (totals - np.bincount(np.r_[i, j], np.r_[kept, kept], size)).clip(0)
    return np.r_[i, np.arange(size)], np.r_[j, np.full(size, size)], np.r_[kept, to_hub]


def _remaining_diagonal(
    at: Evaluation, latent: list[tuple[Indices, Indices, Floats]], slopes: Floats, log_slope: Floats
) -> tuple[Indices, Indices, Floats]:
    """What the edges leave of the diagonal, with the marginal part added, held above zero."""
    size = at.constraint.size
    owner, row, value = (np.concatenate(part) for part in zip(*latent, strict=True))
    keys, place = np.unique(owner.astype(int) * size + row, return_inverse=True)
    rest = np.bincount(place, value * slopes[row] ** 2)
    owner, row = np.divmod(keys, size)
    gradient = at.gradients[owner, row]
    rest += gradient * log_slope[row]
    rest = np.maximum(rest, _LEAST_CURVATURE * np.abs(gradient) / (1 + np.abs(at.limits[row])))
    visible = rest > _INVISIBLE * at.units[owner]
    return owner[visible], row[visible], rest[visible]

"""Cuts on the three-dimensional parts of a second-order cone, which are far tighter than its own.

``|w| <= t`` holds exactly when some ``u`` has ``w_j^2 <= u_j t`` and ``sum(u) <= t``. The tangent
of a part at ``w_j / t = r`` is ``u_j >= 2 r w_j - r^2 t``.
"""

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats, Indices, Sparse, scale_rows, triplets

_GRID = 0.01
"""Ratios are rounded to this part of themselves, which costs a cut the square of half of it."""
_LEAST_RATIO = 1e-3
"""A part below this adds under a millionth to the norm."""


def add_split_cuts(
    builder: ProgramBuilder, program: ConeProgram, points: list[Floats], sizes: Floats
) -> None:
    """At these points, and as if each whole number in an entry had been one more or one less."""
    cones = program.cones
    entries = np.setdiff1d(np.flatnonzero(cones.rows_of("soc")), cones.heads)
    entries = entries[np.bincount(cones.block_of[entries])[cones.block_of[entries]] > 1]
    if not entries.size:
        return
    blocks, cone = np.unique(cones.block_of[entries], return_inverse=True)
    heads, counts = cones.heads[blocks], np.bincount(cone)
    values = np.array([program.slack(point)[entries] for point in points])
    norms = np.sqrt([np.bincount(cone, own**2) for own in values])
    reach = np.sqrt(np.bincount(cone, program.reach(sizes)[entries] ** 2))
    is_live = norms > _LEAST_RATIO**2 * reach
    units = np.where(is_live.any(axis=0), norms.max(axis=0), np.where(reach > 0, reach, 1))

    part, ratio = _ratios(
        values, np.where(is_live, norms, np.inf)[:, cone], _notches(program, entries)
    )
    slack = program.slack(builder.centre[: len(program.q)])
    w = _copies(builder, program.A[entries], slack[entries], units[cone])
    t = _copies(builder, program.A[heads], slack[heads], units)
    u, each = builder.add_columns(len(entries)), np.arange(len(part))
    builder.at_least(u, np.zeros(len(u)))
    builder.add_rows([(cone, u, 1 / counts[cone]), (np.arange(len(t)), t, -1.0)], np.zeros(len(t)))
    count = counts[cone[part]]
    tangents = [(each, w[part], 2 * ratio * count), (each, t[cone[part]], -(ratio**2) * count)]
    builder.add_rows([*tangents, (each, u[part], -1.0)], np.zeros(len(part)))


def _notches(program: ConeProgram, entries: Indices) -> Floats:
    """How far one step of its only variable moves each entry, if that is a whole number; else 0."""
    A = program.A[entries]
    alone = np.flatnonzero(np.diff(A.indptr) == 1)
    notches, places = np.zeros(len(entries)), A.indptr[alone]
    notches[alone] = -A.data[places] * np.isin(A.indices[places], program.integer)
    return notches


def _ratios(values: Floats, norms: Floats, notches: Floats) -> tuple[Indices, Floats]:
    """Each cut's part, and the ratio at which it touches."""
    ratios = np.vstack(
        [values / norms, np.where(np.abs(values) < np.abs(notches), notches, 0) / norms]
    )
    point, part = np.nonzero(np.abs(ratios) > _LEAST_RATIO)
    ratios = ratios[point, part].clip(-1, 1)
    keys = np.c_[part, np.sign(ratios), np.round(np.log(np.abs(ratios)) / _GRID)]
    kept = np.unique(keys, axis=0, return_index=True)[1]
    return part[kept], ratios[kept]


def _copies(builder: ProgramBuilder, A: Sparse, slack: Floats, units: Floats) -> Indices:
    """Columns that equal these rows in these units, so that a long row is written only once."""
    columns = builder.add_columns(len(slack))
    terms = [triplets(scale_rows(A, 1 / units)), (np.arange(len(slack)), columns, 1.0)]
    builder.add_equalities(terms, slack / units)
    return columns

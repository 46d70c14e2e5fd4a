"""A polyhedron inside each second-order cone, for a first plan that needs no cuts.

``|w|_2 <= a |w|_1 + (1 - a) |w|_inf`` for ``a = sqrt(2) - 1``. It is exact at the tip, and a tenth
too large for three or four entries, as in a bin or on a machine. Longer cones lose more.
"""

from dataclasses import replace

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.cones import ProductCone
from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats, Indices, scale_rows, triplets

_OF_SUM = np.sqrt(2) - 1


def without_second_order_cones(program: ConeProgram) -> ConeProgram:
    kept = np.flatnonzero(~program.cones.rows_of("soc"))
    cones = ProductCone(cone for cone in program.cones.members if cone.kind != "soc")
    return replace(program, A=program.A[kept], b=program.b[kept], cones=cones)


def stay_inside_cones(builder: ProgramBuilder, program: ConeProgram, sizes: Floats) -> None:
    cones = program.cones
    entries = np.setdiff1d(np.flatnonzero(cones.rows_of("soc")), cones.heads)
    if not entries.size:
        return
    blocks, cone = np.unique(cones.block_of[entries], return_inverse=True)
    heads, slack = cones.heads[blocks], program.slack(builder.centre[: len(program.q)])
    units = np.sqrt(np.bincount(cone, program.reach(sizes)[entries] ** 2))
    units = np.where(units > 0, units, 1)

    # An entry of known sign is its own length. A solver's presolve is slow to find that.
    signs = _signs(program, entries)
    free, each, every = np.flatnonzero(signs == 0), np.arange(len(entries)), np.arange(len(heads))
    lengths, longest = builder.add_columns(len(free)), builder.add_columns(len(heads))
    A, w = scale_rows(program.A[entries], 1 / units[cone]), slack[entries] / units[cone]
    for sign in (1, -1):
        above = (np.arange(len(free)), lengths, -1.0)
        builder.add_rows([triplets(sign * A[free]), above], sign * w[free])
    row, column, value = triplets(scale_rows(A, -signs))
    in_full = [(row, column, value), (free, lengths, 1.0), (each, longest[cone], -1.0)]
    builder.add_rows(in_full, -signs * w)
    norms = [
        (cone[row], column, _OF_SUM * value),
        (cone[free], lengths, _OF_SUM),
        (every, longest, 1 - _OF_SUM),
    ]
    builder.add_rows(
        [triplets(scale_rows(program.A[heads], 1 / units)), *norms],
        slack[heads] / units - _OF_SUM * np.bincount(cone, signs * w),
    )


def _signs(program: ConeProgram, rows: Indices) -> Floats:
    """Of these rows' slacks, over the variables' bounds; zero where it may change."""
    row, column, value = triplets(program.A[rows])
    lower, upper = (value * ends[column] for ends in program.bounds)
    least, most = (
        program.b[rows] - np.bincount(row, pick(lower, upper), len(rows))
        for pick in (np.fmax, np.fmin)
    )
    return np.select([least >= 0, most <= 0], [1.0, -1.0])

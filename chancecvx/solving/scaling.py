"""Scaling a cone program so that the units of the user's model do not reach the solver."""

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, scale_rows
from chancecvx.solving.cone_program import ConeProgram

_RIGHT_SIDE_WEIGHT = 0.01


def equilibrate(program: ConeProgram, anchors: Indices) -> tuple[ConeProgram, Floats, Floats]:
    """The scaled program, and its row and column factors, which are powers of two.

    The factors bring the logarithms of the entries nearest to zero (Curtis and Reid). Unlike the
    solvers' own scaling, that gives the same program whatever units it was written in. The
    ``anchors`` are columns already in natural units.
    """
    height, width = program.A.shape
    own = program.rows_where("zero", "nonneg")
    own[[span.start for cone, span in program.spans() if cone.size]] = True
    group = np.cumsum(own) - 1  # the rows of a nonlinear cone share one factor

    entries = sp.hstack([program.A, sp.csr_array(program.b[:, None])], format="coo")
    entries.eliminate_zeros()
    row, column, logs = group[entries.row], entries.col, np.log2(np.abs(entries.data))
    weight = np.where(column == width, _RIGHT_SIDE_WEIGHT, 1.0)
    free = np.ones(width + 1, dtype=bool)
    free[anchors] = free[width] = False

    for _ in range(2):
        row_logs, column_logs = _fit(row, column, logs, weight, (height, width + 1), free)
        scaled = logs + row_logs[row] + column_logs[column]
        largest = np.full(height, -np.inf)
        np.maximum.at(largest, row[column < width], scaled[column < width])
        # Rounding dust, such as 1e-17 for a zero, must not pull on the factors.
        dust = scaled < largest[row] - 20
        if not dust.any():
            break
        weight = np.where(dust, 1e-6, weight)

    rows = np.exp2(np.round(row_logs - np.where(np.isfinite(largest), largest, 0)))[group]
    columns = np.exp2(np.round(column_logs[:width]))
    stretch = sp.diags_array(columns)
    scaled_program = ConeProgram(
        P=sp.csr_array(stretch @ program.P @ stretch),
        q=program.q * columns,
        offset=program.offset,
        A=sp.csr_array(scale_rows(program.A, rows) @ stretch),
        b=program.b * rows,
        cones=program.cones,
        integer=program.integer,
    )
    return scaled_program, rows, columns


def _fit(
    row: Indices,
    column: Indices,
    logs: Floats,
    weight: Floats,
    shape: tuple[int, int],
    free: Floats,
) -> tuple[Floats, Floats]:
    """Weighted least squares for ``logs + rows[row] + columns[column] = 0``."""
    links = sp.csr_array((weight, (row, column)), shape=shape)
    transposed = links.T.tocsr()
    row_weight, column_weight = links.sum(axis=1) + 1e-12, links.sum(axis=0) + 1e-9
    row_sum = np.bincount(row, weight * logs, shape[0])
    column_sum = np.bincount(column, weight * logs, shape[1])

    # The rows are eliminated, and conjugate gradients solve for the columns.
    def reduced(columns: Floats) -> Floats:
        return free * (column_weight * columns - transposed @ (links @ columns / row_weight))

    target = free * (transposed @ (row_sum / row_weight) - column_sum)
    operator = sp.linalg.LinearOperator((shape[1],) * 2, matvec=reduced, dtype=float)
    columns, _ = sp.linalg.cg(
        operator, target, rtol=1e-6, atol=1e-6, maxiter=200, M=sp.diags_array(1 / column_weight)
    )
    return -(row_sum + links @ columns) / row_weight, columns

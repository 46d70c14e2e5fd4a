"""Read linear programs from gzipped MPS files, and quadratic ones from MATLAB files."""

import gzip
import tempfile
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
from scipy import io, sparse

NO_LIMIT = 1e19
"""The files write 1e20 or infinity, sometimes less a little."""


@dataclass
class Program:
    """Minimise ``x @ P @ x / 2 + q @ x``, subject to ``G @ x <= h`` and ``A @ x == b``."""

    P: sparse.csr_array
    q: np.ndarray
    G: sparse.csr_array
    h: np.ndarray
    A: sparse.csr_array
    b: np.ndarray

    @classmethod
    def from_ranges(cls, P, q, rows, lower, upper):
        rows, fixed = sparse.csr_array(rows, dtype=float), lower == upper
        below, above = (upper < NO_LIMIT) & ~fixed, (lower > -NO_LIMIT) & ~fixed
        G = sparse.vstack([rows[below], -rows[above]], format="csr")
        h = np.r_[upper[below], -lower[above]]
        return cls(sparse.csr_array(P, dtype=float), q, G, h, rows[fixed], upper[fixed])

    def objective(self, x):
        curved = cp.quad_form(x, self.P, assume_PSD=True) / 2 if self.P.nnz else 0
        return cp.Minimize(curved + self.q @ x)

    def equalities(self, x):
        return [self.A @ x == self.b] if self.b.size else []

    def cost_terms(self, x):
        return 1 + x @ self.P @ x / 2 + np.abs(self.q) @ np.abs(x)


def read_mps(path):
    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        unzipped = Path(folder, "program.mps")
        unzipped.write_bytes(gzip.decompress(path.read_bytes()))
        if highs.readModel(str(unzipped)) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS cannot read {path.name}.")
    lp = highs.getLp()
    entries, size = lp.a_matrix_, lp.num_col_
    matrix = sparse.csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, size))
    return Program.from_ranges(
        sparse.csr_array((size, size)),
        lp.sense_.value * np.array(lp.col_cost_),
        sparse.vstack([matrix, sparse.eye_array(size)]),
        np.r_[lp.row_lower_, lp.col_lower_],
        np.r_[lp.row_upper_, lp.col_upper_],
    )


def read_mat(path):
    data = io.loadmat(path)
    q, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
    return Program.from_ranges(data["P"], q, data["A"], lower, upper)


READERS = {".mps.gz": read_mps, ".mat": read_mat}


def read(path):
    return next(reader for ending, reader in READERS.items() if path.name.endswith(ending))(path)

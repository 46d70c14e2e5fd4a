"""The best one-factor correlation matrix below a given one, for Slepian's inequality."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from chancecvx.probability.arrays import Floats, Sparse
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import one_factor

_LARGEST_LOADING = 0.9995


def default_loadings(law: RowLaw, *, independent: bool) -> Sparse:
    """A factor of the comparison matrix: one common column for each block, and one for each row."""
    common = sp.lil_array((law.size, len(law.blocks)))
    for column, rows in enumerate(law.blocks):
        if len(rows) > 1 and not independent:
            common[rows, column] = _one_factor_below(law.take(rows).correlation)
    own = sp.diags_array(np.sqrt(1 - common.sum(axis=1) ** 2))
    return sp.hstack([common, own], format="csr")


def _one_factor_below(correlation: Floats) -> Floats:
    """Loadings with ``l_i l_j <= R_ij`` and the largest ``sum log l_i``, for ``R >= 0``."""
    if (own := one_factor.find_loadings(correlation)) is not None:
        return np.abs(own)
    size = len(correlation)
    logs = np.log(np.maximum(correlation, 1e-12))
    np.fill_diagonal(logs, np.inf)
    top = np.log(_LARGEST_LOADING)
    # Optima tie, and rounding must not choose among them. An edge of the LP changes the plain
    # sum at a whole rate, so weights that add less than one in all only break the ties.
    weights = 1 + np.sqrt(np.arange(size) / size) / size
    # Few of the pairs bind, so the LP takes them on as they are violated.
    solution, pairs = np.full(size, top), np.zeros((0, 2), dtype=int)
    while True:
        excess = solution[:, None] + solution - logs
        worst = excess.max(axis=1)
        if not (violated := np.flatnonzero(worst > 1e-6)).size:
            break
        # Rows that all take the same worst partner would teach the LP little.
        jitter = 1 + 0.5 * np.sin(np.add.outer(violated**2 + len(pairs), np.arange(size) ** 2))
        pairs = np.r_[pairs, np.c_[violated, (excess[violated] * jitter).argmax(axis=1)]]
        pairs = np.r_[pairs, np.c_[violated, excess[violated].argmax(axis=1)]]
        rows = np.repeat(np.arange(len(pairs)), 2)
        matrix = sp.csr_array((np.ones(pairs.size), (rows, pairs.ravel())), (len(pairs), size))
        limits = logs[pairs[:, 0], pairs[:, 1]]
        solution = linprog(-weights, matrix, limits, bounds=(None, top)).x

    loadings = np.exp(solution - np.maximum(worst, 0) / 2)
    # An uncorrelated pair allows no common factor at all: its weaker row gives it up.
    stronger = np.where(correlation == 0, loadings, -np.inf).max(axis=1)
    return np.where(stronger >= loadings, 0, loadings)

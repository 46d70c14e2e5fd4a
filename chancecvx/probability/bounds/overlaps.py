"""The chance ``Q_ij`` that two rows fail together, and the pairs for which it is largest."""

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.bounds import graphs
from chancecvx.probability.bounds.moments import subsets
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.quadrature import bivariate, univariate


def overlap_matrix(law: RowLaw, limits: Floats) -> Floats:
    """``Q_ij`` for all pairs."""
    overlaps = np.zeros((law.size, law.size))
    for pairs in subsets(law.size, 2):
        i, j = pairs.T
        both = bivariate.cdf(-limits[i], -limits[j], law.correlation[i, j], law.marginals.df[0])
        overlaps[i, j] = overlaps[j, i] = both
    return overlaps


def overlapping_pairs(law: RowLaw, risk: float) -> Indices:
    """The disjoint pairs that overlap most when all rows share the risk equally."""
    df = law.marginals.df[0]
    limit = np.full(201, univariate.quantile(risk / law.size, df))
    grid = np.sin(np.linspace(-np.pi / 2, np.pi / 2, len(limit)))
    overlaps = bivariate.cdf(-limit, -limit, grid, df)
    return graphs.heaviest_matching(np.interp(law.correlation, grid, overlaps))

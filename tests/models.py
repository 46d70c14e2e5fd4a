"""Small models that several test files use."""

import cvxpy as cp
import numpy as np

import chancecvx as cc

CONVEX = [
    "exact",
    "individual",
    "bonferroni",
    "boole",
    "boole_lifted",
    "product",
    "hunter_convex",
    "matching",
    "pairwise",
    "slepian",
    "setwise",
]
LOCAL = ["hunter", "worsley", "kwerel", "disjoint_products", "moments"]
NAMES = CONVEX + LOCAL
OUTER = ["individual", "pairwise", "moments"]


def covering(corr, level, cost=None, constraints=lambda z: [], **variable):
    """``min cost @ z`` with ``P(zeta <= z) >= level``. Returns the problem and z."""
    size = len(corr)
    z = cp.Variable(size, **variable)
    chance = cc.prob(cc.Normal(np.zeros(size), corr) <= z) >= level
    cost = np.ones(size) if cost is None else cost
    return cp.Problem(cp.Minimize(cost @ z), [chance, *constraints(z)]), z


def random_correlation(rng, size, *, positive=False):
    factor = rng.normal(size=(size, rng.integers(1, size + 1)))
    factor = np.abs(factor) if positive else factor
    covariance = factor @ factor.T + np.diag(rng.uniform(0.1, 1, size))
    scale = np.sqrt(np.diag(covariance))
    return covariance / np.outer(scale, scale)

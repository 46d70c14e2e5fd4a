"""Small models that several test files use."""

import cvxpy as cp
import numpy as np

import chancecvx as cc
from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.solving.statement import Statement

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


def risk_constraint(xi, formulation, level=0.9):
    """What a formulation makes of ``P(xi <= x) >= level``, and the map from x to its limits.

    With ``level=None`` it is a decision, from 0.5 up.
    """
    x, risk = cp.Variable(xi.size), cp.Variable()
    constraints = [cc.prob(xi <= x) >= (1 - risk if level is None else level), risk <= 0.5]
    statement = Statement.of(cp.Problem(cp.Minimize(0), constraints))
    (choice,) = statement.choose(formulation, Sampling())
    own = choice.reformulation.risk_constraints[0]
    return own, lambda values: own.limits.at({x.id: np.asarray(values, dtype=float)})

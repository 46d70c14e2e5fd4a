"""Seeded integer models, small enough that their optimum is found by trying every point."""

from itertools import product

import cvxpy as cp
import numpy as np
from planted import Planted, random_oracle
from planted_laws import NormalLaw
from scipy.stats import norm

import chancecvx as cc


def enumerate_optimum(seed):
    """Cover correlated normal demands with whole lots, at a linear or quadratic cost."""
    rng = np.random.default_rng(seed)
    oracle = random_oracle(rng, rng.choice([1, 2, 3, 4, 6, 10]), strengths=[0.3, 0.7, 0.9, 0.99])
    level, size = rng.choice(NormalLaw.LEVELS), len(oracle.corr)
    columns, most = [(2, 30), (3, 9), (4, 5), (9, 1)][rng.integers(4)]

    # In standard deviations. Buying everything clears each row by 7 or more, which is safe at
    # every level, and buying nothing is safe at none.
    cover = rng.dirichlet(np.full(columns, 2), size) * rng.uniform(12, 16, (size, 1)) / most
    offset = rng.uniform(-5, -3, size)
    prices, curvature = rng.uniform(0.5, 1.5, columns) / most, rng.choice([0, 0, 1]) / most**2

    def risk_at(point):
        return oracle.risk(cover @ point + offset)[0]

    points = np.array(list(product(range(most + 1), repeat=columns)))
    costs = points @ prices + curvature * (points**2).sum(axis=1)
    worst_row = norm.sf(points @ cover.T + offset).max(axis=1)

    def cheapest(risk):
        candidates = (k for k in np.argsort(costs) if worst_row[k] <= risk)
        return next(costs[k] for k in candidates if risk_at(points[k]) <= risk)

    x = cp.Variable(columns, boolean=True) if most == 1 else cp.Variable(columns, integer=True)
    sd, mean = 10 ** rng.uniform(-2, 2, size), 10 * rng.normal(size=size)
    xi = cc.Normal(mean, std=sd, corr=oracle.corr)
    chance = cc.prob(xi <= mean + cp.multiply(sd, cover @ x + offset)) >= level
    cost = prices @ x + (curvature * cp.sum_squares(x) if curvature else 0)
    problem = cp.Problem(cp.Minimize(cost), [x >= 0, x <= most, chance])
    optimum, ceiling = cheapest(1 - level), cheapest(0.99 * (1 - level))
    return Planted(problem, x, level, optimum, price=0, risk_at=risk_at, ceiling=ceiling)

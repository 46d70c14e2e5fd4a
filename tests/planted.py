"""Seeded random models whose optimum is planted, and so known without solving anything.

A point is put on the boundary of the chance constraint by quadrature, and the cost is then chosen
to meet the optimality conditions there. The problem is convex, so that point is the optimum.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from oracles import Chain, OneFactor
from planted_laws import NormalLaw
from scipy.optimize import brentq

import chancecvx as cc


@dataclass
class Planted:
    problem: cp.Problem
    x: cp.Variable
    level: float
    optimum: float
    price: float
    """What the whole risk costs; zero where the chance constraint is slack."""
    risk_at: object
    """The true risk at a value of ``x``."""
    ceiling: float = np.inf
    """The optimum with 1% of the risk unused, where the risk has no price to judge waste by."""


def random_oracle(rng, size, strengths):
    strength = rng.choice(strengths)
    signs = rng.choice([-1, 1], size) if rng.random() < 0.4 else np.ones(size)
    spread = rng.uniform(0.5, 1, size) if rng.random() < 0.4 else 1
    if size > 1 and rng.random() < 0.6:
        return Chain((min(strength, 0.999 if size < 9 else 0.99) * signs * spread)[1:])
    return OneFactor(np.sqrt(strength) * signs * spread)


def plant(seed, *, law=NormalLaw, oracle=None, level=None, plain=False):
    """``plain`` keeps to a linear cost and one limit on each component."""
    rng = np.random.default_rng(seed)

    def sometimes(chance):
        return rng.random() < chance and not plain

    oracle = oracle or random_oracle(rng, rng.choice(law.SIZES), law.STRENGTHS)
    level = level or rng.choice(law.LEVELS)
    law, corr = law(oracle, rng), oracle.corr
    size, two_sided = len(corr), np.zeros(0, int)
    if law.TWO_SIDED and sometimes(0.35):
        two_sided = np.flatnonzero(rng.random(size) < 0.7)
    rows = size + len(two_sided)

    def box(z):
        lower = np.full(size, -np.inf)
        lower[two_sided] = -z[size:]
        return z[:size], lower

    # Rows far apart in a tightly correlated law would carry no price, and test nothing.
    scatter = np.sqrt(1 - np.abs(corr - np.eye(size)).max()) * rng.choice([0.1, 0.5])
    z = scatter * rng.normal(size=rows) + 6 * (rng.random(rows) < 0.3 * sometimes(0.3))
    z -= z.min()
    slack = sometimes(0.1)
    wanted = (1 - level) * (rng.uniform(0.1, 0.98) if slack else 1)

    def excess(shift):
        risk = law.oracle.risk(*box(law.limits(z + shift)))[0]
        return np.log(max(risk, 1e-300) / wanted)  # far from the root it may underflow

    z = law.limits(z + brentq(excess, -2.5, 7.5, xtol=1e-13))
    _, up, down = law.oracle.risk(*box(z))
    slopes = np.r_[up, down[two_sided]]

    free = rng.random() < 0.5
    matrix = np.eye(rows) if free else rng.normal(size=(rows, rng.integers(2, rows + 3))) + 1
    best = rng.normal(size=matrix.shape[1])
    offset = z - matrix @ best
    x = cp.Variable(len(best))
    sd, mean = 10 ** rng.uniform(-2, 2, size), 10 * rng.normal(size=size)
    xi = law.vector(mean, sd)
    limits = matrix @ x + offset
    event = [xi <= mean + cp.multiply(sd, limits[:size])]
    if two_sided.size:
        event.append(xi[two_sided] >= mean[two_sided] - cp.multiply(sd[two_sided], limits[size:]))
    if sometimes(0.25):  # a duplicate row, as tight as its twin or looser
        event.append(2 * xi[0] <= 2 * (mean[0] + sd[0] * limits[0]) + rng.choice([0, sd[0]]))
    if sometimes(0.25):
        event.append(cc.Normal(best[0] - 1, std=0) <= x[0])

    multiplier = 0 if slack else 1 / slopes.sum()
    cost, constraints = multiplier * slopes @ matrix, []
    if sometimes(0.5):
        sides = rng.normal(size=(rng.integers(1, len(best) // 2 + 2), len(best)))
        sides *= np.where(sides @ np.linalg.pinv(matrix).sum(axis=1) < 0, -1, 1)[:, None]
        constraints.append(sides @ x >= sides @ best)
        cost = cost + rng.uniform(0, 0.3, len(sides)) @ sides / len(best)
    curved, centre = 0, best + rng.normal(size=len(best))
    if slack or sometimes(0.25):
        curved, cost = cp.sum_squares(x - centre) / 10, cost - (best - centre) / 5
    elif sometimes(0.25):
        curved = cp.norm(x - centre)
        cost = cost - (best - centre) / np.linalg.norm(best - centre)
    if not plain:
        constraints.append(cp.abs(x - best) <= 50)

    objective = cost @ x + curved
    x.value = best
    optimum, x.value = float(objective.value), None
    problem = cp.Problem(cp.Minimize(objective), [*constraints, cc.prob(event) >= level])

    def risk_at(value):
        return law.oracle.risk(*box(matrix @ value + offset))[0]

    return Planted(problem, x, level, optimum, multiplier * (1 - level), risk_at)

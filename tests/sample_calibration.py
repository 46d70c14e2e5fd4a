"""How often a plan from ``Samples`` misses its level, under laws whose probabilities are known.

python tests/sample_calibration.py COUNT FIRST_SEED
"""

import sys
import warnings
from collections import defaultdict

import cvxpy as cp
import numpy as np
from scipy import stats

import chancecvx as cc

CONFIDENCE = 0.95


def independent_rows(family):
    def case(rng, count, level):
        size = rng.integers(2, 9)
        law, x = family(rng, size), cp.Variable(size)
        xi = cc.Samples(law.rvs((count, size), random_state=rng))
        cost = rng.uniform(0.5, 2, size) @ x
        return cost, [cc.prob(xi <= x) >= level], lambda: [law.cdf(x.value).prod()]

    return case


def two_constraints(rng, count, level):
    """They share a record, and a variable."""
    law, x = stats.gamma(rng.uniform(0.5, 3, 4)), cp.Variable(4)
    xi = cc.Samples(law.rvs((count, 4), random_state=rng))
    parts = slice(0, 3), slice(2, 4)
    chances = [cc.prob(xi[own] <= x[own]) >= level for own in parts]
    return cp.sum(x), chances, lambda: [law.cdf(x.value)[own].prod() for own in parts]


def heavy_returns(rng, count, level):
    """Any sum of a multivariate t has a t law."""
    mean, scale = np.sort(rng.uniform(0, 0.1, 5)), np.sort(rng.uniform(0.02, 0.2, 5))
    draws = stats.multivariate_t(mean, np.diag(scale**2), df=3).rvs(count, random_state=rng)
    x, floor = cp.Variable(5, nonneg=True), cp.Variable()
    constraints = [cc.prob(cc.Samples(draws) @ x >= floor) >= level, cp.sum(x) == 1]

    def held():
        return [stats.t(3, mean @ x.value, np.linalg.norm(scale * x.value)).sf(floor.value)]

    return -floor, constraints, held


def whole_numbers(rng, count, level):
    law, x = stats.poisson(rng.uniform(2, 30, 4)), cp.Variable(4, integer=True)
    xi = cc.Samples(law.rvs((count, 4), random_state=rng))
    return cp.sum(x), [cc.prob(xi <= x) >= level], lambda: [law.cdf(x.value).prod()]


def smallest_ball(rng, count, level):
    """It is not affine in the noise, and its cost averages the same observations."""
    xi, centre, radius = cc.Samples(rng.normal(size=(count, 3))), cp.Variable(3), cp.Variable()
    cost = radius + cc.expectation(cp.sum_squares(xi - centre))

    def held():
        return [stats.ncx2(3, centre.value @ centre.value).cdf(radius.value**2)]

    return cost, [cc.prob(cp.norm(xi - centre) <= radius) >= level], held


CASES = {
    "lognormal": independent_rows(lambda rng, size: stats.lognorm(rng.uniform(0.3, 1.2, size))),
    "pareto": independent_rows(lambda rng, size: stats.pareto(rng.uniform(1.2, 3, size))),
    "negative binomial": independent_rows(
        lambda rng, size: stats.nbinom(2, rng.uniform(0.1, 0.6, size))
    ),
    "two constraints": two_constraints,
    "heavy returns": heavy_returns,
    "whole numbers": whole_numbers,
    "smallest ball": smallest_ball,
}


def held_under_the_law(case, seed):
    """Each constraint's true probability, less its level. With no plan, nothing is promised."""
    rng = np.random.default_rng(seed)
    count, level = rng.choice([70, 150, 400, 1200]), rng.choice([0.8, 0.9, 0.95])
    cost, constraints, held = CASES[case](rng, count, level)
    result = cc.solve(cp.Problem(cp.Minimize(cost), constraints), seed=seed)
    assert result.confidence in (CONFIDENCE, None)
    return np.array(held()) - level if result.feasible else np.array([np.inf])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    total, first = map(int, sys.argv[1:])
    rooms, names = defaultdict(list), list(CASES)
    for seed in range(first, first + total):
        name = names[seed % len(names)]
        rooms[name].append(held_under_the_law(name, seed).min())
        if np.isinf(rooms[name][-1]):
            print(f"seed {seed}, {name}: no plan", flush=True)
    rooms["all"] = np.concatenate(list(rooms.values()))
    for name, room in rooms.items():
        missed, unplanned = np.sum(np.less(room, 0)), np.sum(np.isinf(room))
        print(f"{name}: {missed} of {len(room)} miss their level, and {unplanned} have no plan")
    sys.exit(int(stats.binom(total, 1 - CONFIDENCE).sf(missed - 1) < 0.001))

"""Unit commitment, on the ten units and the day's load of Kazarlis, Bakirtzis and Petridis (1996).

Costs are linear, every start is hot, and there are no minimum down times.
"""

import cvxpy as cp
import numpy as np

import chancecvx as cc

MOST = np.array([455, 455, 130, 130, 162, 80, 85, 55, 55, 55])
LEAST = np.array([150, 150, 20, 20, 25, 20, 25, 10, 10, 10])
RUNNING = np.array([1000, 970, 700, 680, 450, 370, 480, 660, 665, 670])
FUEL = np.array([16.19, 17.26, 16.6, 16.5, 19.7, 22.26, 27.74, 25.92, 27.27, 27.79])
STARTING = np.array([4500, 5000, 550, 560, 900, 170, 260, 30, 30, 30])
HOURS_UP = (8, 8, 5, 5, 6, 3, 3, 1, 1, 1)
LOAD = 50 * np.array(
    [14, 15, 17, 19, 20, 22, 23, 24, 26, 28, 29, 30, 28, 26, 24, 21, 20, 22, 24, 28, 26, 22, 18, 16]
)
GAP = 1e-3


def solve(covered_by, persistence, spread, *, plain):
    """The load is autoregressive, and is covered by ``output`` or by running ``capacity``.

    The deterministic model adds 2.5 standard deviations to each hour's load.
    """
    on, output = cp.Variable((10, 24), boolean=True), cp.Variable((10, 24))
    starts, hours = cp.Variable((10, 24), nonneg=True), np.arange(24)
    before = cp.hstack([1.0 * (np.arange(10) < 2)[:, None], on[:, :-1]])
    rules = [output <= cp.multiply(MOST[:, None], on), output >= cp.multiply(LEAST[:, None], on)]
    rules.append(starts >= on - before)
    rules += [(np.tri(24) - np.tri(24, k=-k)) @ starts[i] <= on[i] for i, k in enumerate(HOURS_UP)]
    cover = cp.sum(output, axis=0)
    if covered_by == "capacity":
        rules, cover = [*rules, cover == LOAD], MOST @ on
    cost = cp.Minimize(cp.sum(RUNNING @ on + FUEL @ output + STARTING @ starts))
    if plain:
        problem = cp.Problem(cost, [*rules, cover >= LOAD * (1 + 2.5 * spread)])
        return problem.solve(cp.HIGHS, mip_rel_gap=GAP)
    load = cc.Normal(LOAD, std=spread * LOAD, corr=persistence ** np.abs(hours - hours[:, None]))
    problem = cp.Problem(cost, [*rules, cc.prob(cover >= load) >= 0.95])
    return cc.solve(problem, mip_rel_gap=GAP, time_limit=60)

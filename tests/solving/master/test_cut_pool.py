"""The cuts as rows of a master problem, whose bound must never pass the true optimum."""

from dataclasses import replace

import numpy as np
import pytest
from models import covering
from oracles import autoregressive
from scipy import optimize, stats

from chancecvx.probability.qmc.sampler import Sampling
from chancecvx.solving.core.options import Options
from chancecvx.solving.core.progress import Progress
from chancecvx.solving.master.compiler import Compiler
from chancecvx.solving.master.master import Master
from chancecvx.solving.master.oracle import Oracle
from chancecvx.solving.statement import Statement

CHAIN, COST = autoregressive(4, 0.7), np.array([1, 2, 1.5, 1])
RISKS = {
    "boole": lambda z: stats.norm.sf(z).sum(),
    "product": lambda z: 1 - stats.norm.cdf(z).prod(),
    "exact": lambda z: CHAIN.risk(z)[0],
}


@pytest.mark.parametrize("name", RISKS)
def test_the_bound_rises_to_the_optimum_and_no_further(name):
    slack = {"type": "ineq", "fun": lambda z: 1 - RISKS[name](z) / 0.1}
    best = optimize.minimize(lambda z: COST @ z, np.full(4, 2.0), constraints=slack, tol=1e-11)

    statement, progress = Statement.of(covering(CHAIN.corr, 0.9, COST)[0]), Progress(1, Options())
    master = Master.compile(
        statement.reformulated(statement.choose(name, Sampling())), progress, Compiler()
    )
    oracle, bounds = Oracle(master.constraints, progress), []
    start = master.at_limits([master.constraints[0].quantile_bounds], None).point
    for limits in (*np.random.default_rng(0).uniform(1.3, 3, (6, 4)), best.x):
        here = oracle.evaluate(replace(start, limits=[limits]))
        here = oracle.refine(here, 1e-3) or here
        master.cut(here, 0.01, on_boundary_above=0)
        bounds.append(master.relaxation(here, master.pools).cost_bound)
    assert bounds[0] < bounds[-1]
    assert best.fun * (1 - (2e-3 if name == "exact" else 1e-6)) < bounds[-1]
    assert max(bounds) <= best.fun * (1 + 1e-9)

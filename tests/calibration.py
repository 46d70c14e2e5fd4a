"""Count how often the exact solver breaks a promise on planted models.

python tests/calibration.py [COUNT [FIRST_SEED]]

COUNT is the number of normal models. Each other kind gets a third as many.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cvxpy as cp
from enumerated import enumerate_optimum
from planted import plant
from planted_laws import CopulaLaw, StudentLaw

import chancecvx as cc

MODELS = {
    "normal": plant,
    "Student t": partial(plant, law=StudentLaw),
    "copula": partial(plant, law=CopulaLaw),
    "integer": enumerate_optimum,
}
KINDS = ("unsafe", "bounds miss", "wasteful", "stall", "exception")
ROUNDING = 1e-7
"""Of the planted optimum, whose costs are of order one."""
QUADRATURE = 1e-9
"""Of the risk: the oracles' own error, which shows where a single row is met exactly."""


def faults(case, result):
    if result.status != cp.OPTIMAL:
        return ["stall"]
    used = case.risk_at(case.x.value) / (1 - case.level)
    checks = {
        "unsafe": used > 1 + QUADRATURE,
        "bounds miss": not (
            result.lower_bound - ROUNDING <= case.optimum <= result.upper_bound + ROUNDING
        ),
        "wasteful": (case.price > 0 and used < 0.99) or result.value > case.ceiling + ROUNDING,
    }
    return [kind for kind, broken in checks.items() if broken]


def check(models, seed):
    case = MODELS[models](seed)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = cc.solve(case.problem, seed=seed)
    except Exception as error:
        print(f"{models}, seed {seed}: {error!r}", flush=True)
        return ["exception"]
    if found := faults(case, result):
        print(f"{models}, seed {seed}: {found}, {result.status}. {result.message}", flush=True)
    return found


def main(count=3000, first=0):
    with ProcessPoolExecutor() as pool:
        for models in MODELS:
            seeds = range(first, first + (count if models == "normal" else count // 3))
            results = pool.map(partial(check, models), seeds, chunksize=10)
            tally = Counter(kind for found in results for kind in found)
            counts = ", ".join(f"{kind} {tally[kind]}" for kind in KINDS)
            print(f"{len(seeds)} {models} models: {counts}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

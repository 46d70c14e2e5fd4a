"""Count how often the exact solver breaks a promise on planted models.

python tests/calibration.py [COUNT [FIRST_SEED]]
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
from planted import plant

import chancecvx as cc

KINDS = ("unsafe", "bounds miss", "wasteful", "stall", "exception")
ROUNDING = 1e-7
"""Of the planted optimum, whose costs are of order one."""


def faults(case, result):
    if result.status != cp.OPTIMAL:
        return ["stall"]
    used = case.risk_at(case.x.value) / (1 - case.level)
    checks = {
        "unsafe": used > 1,
        "bounds miss": not (
            result.lower_bound - ROUNDING <= case.optimum <= result.upper_bound + ROUNDING
        ),
        "wasteful": case.price > 0 and used < 0.99,
    }
    return [kind for kind, broken in checks.items() if broken]


def check(seed):
    case = plant(seed)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = cc.solve(case.problem, seed=seed)
    except Exception as error:
        print(f"seed {seed}: {error!r}", flush=True)
        return ["exception"]
    if found := faults(case, result):
        print(f"seed {seed}: {found}, {result.status}. {result.message}", flush=True)
    return found


def main(count=3000, first=0):
    with ProcessPoolExecutor() as pool:
        seeds = range(first, first + count)
        tally = Counter(kind for found in pool.map(check, seeds, chunksize=10) for kind in found)
    print(f"{count} models: " + ", ".join(f"{kind} {tally[kind]}" for kind in KINDS))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

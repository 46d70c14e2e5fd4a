"""The command line of a fuzzer: ``COUNT FIRST_SEED``."""

import sys
import warnings
from collections import Counter

import cvxpy as cp

import chancecvx as cc


def main(**families):
    """Each family is a function that yields the faults of a seed's model."""
    warnings.simplefilter("ignore")
    count, first = map(int, sys.argv[1:])
    tally = Counter()
    for seed in range(first, first + count):
        for name, faults in families.items():
            try:
                found = list(faults(seed))
            except (cc.ModelError, cc.SolverError) as error:
                found = [repr(error)]
            except cp.SolverError:
                tally[name, "with no reference"] += 1
                continue
            tally[name, "with a fault" if found else "right"] += 1
            for fault in found:
                print(seed, name, fault, flush=True)
    print(dict(tally))
    sys.exit(any(verdict == "with a fault" for _, verdict in tally))

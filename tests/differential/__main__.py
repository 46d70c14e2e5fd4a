"""Judge many seeds: one line for each fault, and then the counts by family."""

import argparse
import os
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from differential import cases, judge, plain

COLUMNS = ("models", *judge.KINDS)
INACCURATE_SHARE = 0.005
"""Of the models, how many may end inaccurate where plain CVXPY does not."""


def check(seed):
    """The seed's family, and the kinds of fault found; no family if it has no reference."""
    try:
        case = cases.draw(seed)
    except plain.Inaccurate as reason:
        print(f"seed {seed}: skipped, as {reason}", flush=True)
        return None, set()
    found = judge.faults(case)
    for fault in found:
        print(f"{case}: {fault.kind}: {fault.detail}", flush=True)
    return case.family, {fault.kind for fault in found}


def table(tallies):
    rows = [["Family", *(name[0].upper() + name[1:] for name in COLUMNS)]]
    rows.append(["---"] * len(rows[0]))
    rows += [[name, *(f"{tally[c]:,}" for c in COLUMNS)] for name, tally in tallies.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m differential", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=300)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to use")
    options = parser.parse_args(arguments)

    seeds = range(options.first_seed, options.first_seed + options.count)
    tallies = defaultdict(Counter)
    with ProcessPoolExecutor(options.jobs) as pool:
        for family, kinds in pool.map(check, seeds):
            if family:
                tallies[family].update(["models", *kinds])
    total = sum(tallies.values(), Counter())
    print("\n" + table({**dict(sorted(tallies.items())), "all": total}))
    print(f"\nSkipped for want of an accurate reference: {options.count - total['models']}")
    broken = total[judge.WRONG] + total[judge.FALSE_BOUND] + total[judge.EXCEPTION]
    return int(broken > 0 or total[judge.INACCURATE] > INACCURATE_SHARE * total["models"])


if __name__ == "__main__":
    sys.exit(main())

"""Check optima, bounds and counts against the stored regression baselines. Times are not checked.

    python -m benchmarks.regression [--update] [--baselines FILE]

The baselines are this library's own earlier output. They show that something moved, not which of
the two is right.
"""

import argparse
import json
import math
import sys
from pathlib import Path

import chancecvx as cc
from benchmarks import loops
from benchmarks.families import CORRELATED, Case

BASELINES = Path(__file__).with_name("baselines.json")
FORMAT = 1
VALUES, COUNTS = ("value", "lower_bound", "upper_bound"), ("master_solves", "evaluations")


def cases():
    """Name, problem and formulation."""
    for family, level in zip(CORRELATED, (0.8, 0.95, 0.99, 0.9999, 0.9, 0.95), strict=True):
        for rows in (10, 100):
            case = Case(family, rows, level)
            yield str(case), case.build()[0], "exact"
    case = Case("autoregressive", 40)
    problem = case.build()[0]
    for name in cc.explain(problem):
        yield str(case), problem, name
    for name in ("boole", "product"):
        yield str(Case("sparse", 1000)), Case("sparse", 1000).build()[0], name
    for family in ("autoregressive", "two-sided"):  # long enough for the recursion
        yield str(Case(family, 150)), Case(family, 150).build()[0], "exact"
    for name in ("exact", "boole"):
        yield "inventory, 300 steps", loops.inventory(300), name
    yield str(Case("one factor", 150)), Case("one factor", 150).build()[0], "pairwise"
    for form in ("rows", "joint"):
        problem, start, _ = loops.band(form)
        for start.value in ([0.5, 0], [-0.2, 0.3]):  # the second is a re-solve
            yield f"band, {form}, from {start.value}", problem, "exact"
    for name in cc.examples.__all__:
        if name != "tube_feedback":  # its optimum is only a local one
            yield name, getattr(cc.examples, name)().problem, "exact"


def record(result):
    found = {key: getattr(result, key) for key in VALUES}
    found = {key: value if math.isfinite(value) else None for key, value in found.items()}
    return {
        "status": result.status,
        **found,
        **{key: getattr(result.history[-1], key) for key in COUNTS},
    }


def what_moved(stored, now):
    """A line for each difference, beyond what another processor's rounding can cause."""
    yield from (f"{name}: no longer run" for name in stored if name not in now)
    for name, new in now.items():
        if (old := stored.get(name)) is None:
            yield f"{name}: has no baseline"
            continue
        # A sampled optimum is known only to the width of its own bounds.
        known = None not in (old["lower_bound"], old["upper_bound"])
        width = old["upper_bound"] - old["lower_bound"] if known else 0
        tolerance = 1e-6 * abs(old["value"] or 1) + width / 2
        moved = ["status"] * (new["status"] != old["status"])
        moved += [key for key in VALUES if _differs(old[key], new[key], tolerance)]
        moved += [key for key in COUNTS if _differs(old[key], new[key], 2 + old[key] / 4)]
        yield from (f"{name}: {key} moved from {old[key]} to {new[key]}" for key in moved)


def _differs(old, new, tolerance):
    return old != new if None in (old, new) else abs(new - old) > tolerance


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--update", action="store_true", help="store this run as the baselines")
    parser.add_argument("--baselines", type=Path, default=BASELINES, metavar="FILE")
    options = parser.parse_args(argv)

    now = {f"{name} by {how}": record(cc.solve(problem, how)) for name, problem, how in cases()}
    if options.update:
        options.baselines.write_text(json.dumps({"format": FORMAT, "cases": now}, indent=1) + "\n")
        return 0
    stored = json.loads(options.baselines.read_text())
    if stored.get("format") != FORMAT:
        parser.error(f"{options.baselines} has format {stored.get('format')}, not {FORMAT}")
    differences = list(what_moved(stored["cases"], now))
    print("\n".join(differences) or f"All {len(now)} cases match their baselines.")
    return int(bool(differences))


if __name__ == "__main__":
    sys.exit(main())

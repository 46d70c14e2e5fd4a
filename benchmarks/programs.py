"""Solve published linear and quadratic programs, made random, and check every answer.

python -m benchmarks.programs FOLDER [NAME...]

The folder holds Netlib's ``.mps.gz`` files and Maros and Mészáros's ``.mat`` files. The rows that
matter most get independent normal right sides, whose means are raised by Bonferroni's quantile. So
``bonferroni`` has the program's own optimum, and ``exact`` lies between that and ``individual``'s.
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy.stats import norm

import chancecvx as cc
from benchmarks.program_files import READERS, read

LEVEL, RANDOM_ROWS, NOISE = 0.95, 8, 0.01
VIOLATION = 1e-6
"""Of a row's size: what a result promises."""
VALUE = 1e-5
"""Of the cost's terms: room for several rows that are each off by ``VIOLATION``."""
STRICT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
"""For Clarabel's reference, where it can get that far. HiGHS's simplex ends on a vertex anyway."""
SECONDS = 120
"""Against hangs only."""
HEADINGS = (
    "Program",
    "Rows, columns",
    "`bonferroni`",
    "Error",
    "Violation",
    "Time ÷ CVXPY's",
    "`exact`",
    "In bracket",
    "Violation",
    "Time ÷ CVXPY's",
    "Faults",
)


@dataclass
class Optimum:
    value: float
    x: np.ndarray
    duals: np.ndarray
    seconds: float


def solve_plainly(program, limits, **options):
    """The program with ``G @ x <= limits``, by CVXPY alone; None if that is not accurate."""
    started, x = time.perf_counter(), cp.Variable(len(program.q))
    rows = program.G @ x <= limits
    problem = cp.Problem(program.objective(x), [rows, *program.equalities(x)])
    try:
        problem.solve(**options)
    except cp.SolverError:
        return None
    if problem.status != cp.OPTIMAL:
        return None
    duals = rows.dual_value if limits.size else np.zeros(0)
    return Optimum(problem.value, x.value, duals, time.perf_counter() - started)


def reference(program, limits):
    if not program.P.nnz:
        attempts = [{"solver": cp.HIGHS}]
    else:
        attempts = [{"solver": cp.CLARABEL, **STRICT}, {"solver": cp.CLARABEL}]
    for options in attempts:
        if optimum := solve_plainly(program, limits, **options):
            return optimum
    raise cp.SolverError("CVXPY gives no reference")


class RandomProgram:
    def __init__(self, program):
        self.program, self.own = program, reference(program, program.h)
        sizes = row_sizes(program.G, program.h, self.own.x)
        self.rows = np.argsort(-self.own.duals * sizes, kind="stable")[:RANDOM_ROWS]
        self.std = NOISE * sizes[self.rows]
        quantile = norm.isf((1 - LEVEL) / max(len(self.rows), 1))  # a few have only equalities
        self.mean = program.h[self.rows] + quantile * self.std

        loosest = program.h.copy()
        loosest[self.rows] = self.mean - norm.ppf(LEVEL) * self.std
        self.individual = reference(program, loosest)
        self.terms = program.cost_terms(self.own.x)
        self.certain = np.setdiff1d(np.arange(len(program.h)), self.rows)

    def problem(self, x):
        G, h = self.program.G, self.program.h
        constraints = self.program.equalities(x)
        if self.certain.size:
            constraints.append(G[self.certain] @ x <= h[self.certain])
        if self.rows.size:
            right = cc.Normal(self.mean, std=self.std)
            constraints.append(cc.prob(G[self.rows] @ x <= right) >= LEVEL)
        return cp.Problem(self.program.objective(x), constraints)

    def violation(self, x):
        G, h = self.program.G[self.certain], self.program.h[self.certain]
        A, b = self.program.A, self.program.b
        beyond = (G @ x - h) / row_sizes(G, h, x), np.abs(A @ x - b) / row_sizes(A, b, x)
        return np.concatenate(beyond).max(initial=0)

    def probability(self, x):
        return norm.sf(self.program.G[self.rows] @ x, self.mean, self.std).prod()


def row_sizes(matrix, right, x):
    return 1 + np.abs(right) + abs(matrix) @ np.abs(x)


def trial(random, formulation, plain_seconds):
    """The table's four cells for one formulation, and the faults found."""
    started, x = time.perf_counter(), cp.Variable(len(random.program.q))
    try:
        result = cc.solve(random.problem(x), formulation, time_limit=SECONDS)
    except Exception as error:
        return [type(error).__name__, "", "", ""], ["raised"]
    ratio = f"{(time.perf_counter() - started) / plain_seconds:.1f}"
    if x.value is None:
        return [result.status, "", "", ratio], ["no point"]

    low, high, slack = random.individual.value, random.own.value, VALUE * random.terms
    if formulation == "bonferroni":
        right = abs(result.value - high) <= slack
        verdict = f"{abs(result.value - high) / random.terms:.0e}"
    else:
        right = low - slack <= result.value <= high + slack
        verdict = "yes" if right else "no"
    violation = random.violation(x.value)
    checks = {
        "status": result.status == cp.OPTIMAL,
        "value": right,
        "violation": violation <= VIOLATION,
        "unsafe": random.probability(x.value) >= LEVEL - 1e-9,  # rounding in G @ x
        "bounds": result.lower_bound <= high + slack and result.upper_bound >= low - slack,
    }
    failed = [name for name, holds in checks.items() if not holds]
    return [result.status, verdict, f"{violation:.0e}", ratio], failed


def measure(program):
    """A row of the table, whose last cell names the faults."""
    random = RandomProgram(program)
    # The time to compare with is that of chancecvx's own default solver.
    plain = solve_plainly(program, program.h, solver=cp.CLARABEL) or random.own
    cells, faults = [f"{len(program.h) + len(program.b):,}, {len(program.q):,}"], []
    for formulation in ("bonferroni", "exact"):
        more, failed = trial(random, formulation, plain.seconds)
        cells += more
        faults += [f"{formulation}: {', '.join(failed)}"] if failed else []
    return [*cells, "; ".join(faults)]


def warm_up():
    """Keep the loading of compiled code out of the first program's times."""
    x = cp.Variable(4)
    cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(cc.Normal([0] * 4, std=1) <= x) >= LEVEL]))


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.programs")
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="file names without their endings; default all")
    options = parser.parse_args(arguments)
    paths = {
        path.name.removesuffix(ending): path
        for ending in READERS
        for path in sorted(options.folder.glob(f"*{ending}"))
    }
    missing = [name for name in options.names if name not in paths]
    if missing or not paths:
        parser.error(f"{options.folder} has no program {', '.join(missing) or 'at all'}")

    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the table has the status
    warm_up()
    print(f"| {' | '.join(HEADINGS)} |\n{'| --- ' * len(HEADINGS)}|")
    names, faulty = options.names or list(paths), 0
    for name in names:
        cells = measure(read(paths[name]))
        print(f"| {' | '.join([name, *cells])} |", flush=True)
        faulty += bool(cells[-1])
    print(f"\n{faulty} of {len(names)} programs with a fault")
    return int(faulty > 0)


if __name__ == "__main__":
    sys.exit(main())

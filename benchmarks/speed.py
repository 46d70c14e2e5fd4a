"""Time chancecvx against its rivals and its targets. Prints Markdown.

python -m benchmarks.speed [--full] [--plot FILE] [SECTION ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numpy as np
from scipy import optimize, stats

import chancecvx as cc
from benchmarks import coefficients, commitment, loops, rivals
from benchmarks.families import CORRELATED, Case
from benchmarks.meter import heading, measure, row, seconds, stopwatch
from chancecvx.conic import continuous
from chancecvx.solving.sqp import bounding


def against_rivals(options):
    """Every way to solve one model, with what each answer is really worth."""
    heading("Rivals", "Model", "Method", "Time", "÷ exact", "Peak MB", "Cost", "True probability")
    cases = [Case("autoregressive", 20)]
    cases += [Case("dense", 20), Case("autoregressive", 50)] if options.full else []
    for case in cases:
        methods = {
            "`exact`": lambda case=case: case.solve()[1],
            "SLSQP on SciPy's CDF": partial(rivals.slsqp, case),
            "sampled CVaR, 2,000 draws": partial(rivals.sampled_cvar, case),
            "big-M MILP, 500 draws": partial(rivals.big_m, case),
            "`boole`": lambda case=case: case.solve("boole")[1],
            "Ipopt on BO1": partial(rivals.ipopt, case, "boole"),
            "`cp.log_normcdf` on S2": partial(rivals.cvxpy_log_normcdf, case),
        }
        readings = {}
        for name, method in methods.items():
            found = readings[name] = measure(method)
            ratio = found.seconds / readings["`exact`"].seconds
            cells = f"{ratio:.3g}", f"{found.megabytes:.0f}", f"{case.cost @ found.result:.3f}"
            row(case, name, seconds(found), *cells, case.true_probability(found.result))


def scaling(options):
    """``exact`` as the rows grow. At 200 rows, against one SciPy CDF call of 100,000 points."""
    sizes = [10, 20, 50, 100, 200, 500, 1000] if options.full else [10, 50, 100, 200]
    heading(
        "`exact` at p = 0.95: time (gap)",
        *("Family", *(f"{size} rows" for size in sizes), "200 rows ÷ one SciPy call", "Peak MB"),
    )
    times = {}
    for family in CORRELATED:
        readings = {size: measure(Case(family, size).solve) for size in sizes}
        case, plan = Case(family, 200), readings[200].result[1]
        call = measure(
            partial(rivals.scipy_cdf, case.matrix @ plan - case.mean, case.corr, 100_000)
        )
        cells = [f"{seconds(one)} ({_gap(one.result[0])})" for one in readings.values()]
        peak = max(one.megabytes for one in readings.values())
        row(family, *cells, f"{readings[200].seconds / call.seconds:.2f}", f"{peak:.0f}")
        times[family] = [one.seconds for one in readings.values()]
    if options.plot:
        _plot(sizes, times, options.plot)


def levels(options):
    rows, chosen = 50, [0.8, 0.95, 0.99, 0.9999]
    heading(f"`exact` at {rows} rows: time (gap)", "Family", *(f"p = {p}" for p in chosen))
    for family in CORRELATED:
        readings = [measure(Case(family, rows, p).solve) for p in chosen]
        row(family, *(f"{seconds(one)} ({_gap(one.result[0])})" for one in readings))


def first_order(options):
    heading(
        "First-order formulations, sparse rows",
        *("Rows", "Formulation", "Time", "Ipopt", "÷ Ipopt", "Cost ÷ Ipopt's - 1", "Peak MB"),
    )
    for rows in (100, 1000, 10_000):
        for name in ("boole", "product"):
            case = Case("sparse", rows)
            ours = measure(partial(case.solve, name), repeat_for=6)
            theirs = measure(partial(rivals.ipopt, case, name), repeat_for=6)
            difference = ours.result[0].value / (case.cost @ theirs.result) - 1
            ratios = f"{ours.seconds / theirs.seconds:.2f}", f"{difference:.0e}"
            row(rows, f"`{name}`", seconds(ours), seconds(theirs), *ratios, f"{ours.megabytes:.0f}")


def second_order(options):
    names = ["hunter_convex", "matching", "hunter", "pairwise"]
    heading("Pair formulations at 1,000 rows: time ÷ `boole`'s", "Family", "`boole`", *names)
    for family in CORRELATED if options.full else ["autoregressive", "dense"]:
        case = Case(family, 1000)
        base, *others = (
            measure(partial(case.solve, name, time_limit=60)) for name in ["boole", *names]
        )
        row(
            family,
            seconds(base),
            *(
                f"{one.seconds / base.seconds:.1f}{_unless_optimal(one.result[0])}"
                for one in others
            ),
        )


def convex_at_50_rows(options):
    problem, _ = Case("autoregressive", 50).build()
    names = [name for name, one in cc.explain(problem).items() if one.convex]
    heading("Each convex formulation at 50 autoregressive rows", *names)
    row(*(seconds(measure(partial(cc.solve, problem, name))) for name in names))


def checks(options):
    """The share of each solve that goes on checking solvers' answers."""
    heading("The checks' share of a solve", "Model", "Formulation", "Time", "Checks")
    cases = [(Case("autoregressive", rows), "exact") for rows in (10, 200)]
    cases += [
        (Case("sparse", rows), name) for name in ("boole", "bonferroni") for rows in (100, 10_000)
    ]
    checkers = (continuous._Attempts, "_check"), (bounding, "lagrangian_bound")
    for case, name in cases:
        with stopwatch(*checkers) as checking, stopwatch((Case, "solve")) as solving:
            found = measure(partial(case.solve, name))
        row(case, f"`{name}`", seconds(found), f"{100 * sum(checking) / sum(solving):.1f}%")


def direct(options):
    """``bonferroni`` against the same linear program, written by hand."""
    heading("The direct method, sparse rows", "Rows", "`bonferroni`", "Plain CVXPY", "Ratio")
    for rows in (100, 1000, 10_000):
        case = Case("sparse", rows)
        ours, theirs = (
            measure(partial(case.solve, "bonferroni")),
            measure(partial(rivals.by_hand, case)),
        )
        row(rows, seconds(ours), seconds(theirs), f"{ours.seconds / theirs.seconds:.1f}")


def step_by_step(options):
    """Each time includes building the model. The doubling recursion is built, then also solved."""
    heading("Loops", "Model", "Time", "Plain CVXPY", "Ratio")
    models = {
        "Thermostat, 80 constraints on a recursion": loops.thermostat_by_recursion,
        "The same with a `Policy` and 40 equalities": loops.thermostat_by_equalities,
        "300 scalar constraints": loops.scalar_rows,
    }
    for name, model in models.items():
        ours, theirs = (
            measure(partial(model, plain=plain), repeat_for=6) for plain in (False, True)
        )
        assert np.isclose(ours.result, theirs.result, rtol=1e-6)
        row(name, seconds(ours), seconds(theirs), f"{ours.seconds / theirs.seconds:.1f}")
    with warnings.catch_warnings(action="ignore"):
        for steps in (14, 18):
            built, theirs = (
                measure(partial(loops.doubling, steps, plain=p)) for p in (False, True)
            )
            solved = measure(lambda steps=steps: cc.solve(loops.doubling(steps, plain=False)))
            for name, ours in (("built", built), ("built and solved, against built", solved)):
                cells = seconds(ours), seconds(theirs), f"{ours.seconds / theirs.seconds:.1f}"
                row(f"State used twice, {steps} steps, {name}", *cells)


def re_solves(options):
    heading(
        "Re-solves", "Twenty solves of a 20-step band", "Starts", "Time", "Plain CVXPY", "Ratio"
    )
    forms = {
        "Row by row": ("rows", {}),
        "Jointly, by `exact`": ("joint", {}),
        "The same, with `warm_start`": ("joint", {"warm_start": True}),
    }
    for starts, closed_loop in (("random", False), ("closed loop", True)):
        for name, (form, keywords) in forms.items():
            theirs = measure(loops.receding_horizon("plain", closed_loop=closed_loop))
            ours = measure(loops.receding_horizon(form, closed_loop=closed_loop, **keywords))
            assert form == "joint" or np.isclose(ours.result, theirs.result, rtol=1e-5)
            ratio = f"{ours.seconds / theirs.seconds:.1f}"
            row(name, starts, seconds(ours), seconds(theirs), ratio)


def running_totals(options):
    """The README's inventory model, against as many dense rows."""
    heading("Running totals", "Model", "Formulation", "Time", "÷ dense", "Gap", "Peak MB")
    dense = measure(Case("dense", 1000).solve)
    cells = seconds(dense), "1.00", _gap(dense.result[0]), f"{dense.megabytes:.0f}"
    row("1,000 dense rows", "`exact`", *cells)
    runs = [(1000, "exact"), (8760, "exact"), (1000, "boole"), (8760, "boole"), (30_000, "boole")]
    for steps, name in runs if options.full else runs[::2][:2]:
        found = measure(lambda steps=steps, name=name: cc.solve(loops.inventory(steps), name))
        gap = _gap(found.result) if name == "exact" else ""
        cells = f"{found.seconds / dense.seconds:.2f}", gap, f"{found.megabytes:.0f}"
        row(f"Inventory, {steps:,} steps", f"`{name}`", seconds(found), *cells)


def unit_commitment(options):
    columns = "Covered by", "Correlation", "Spread", "Time", "Gap", "Deterministic", "Ratio"
    heading("Unit commitment", *columns)
    noises = [(0.8, 0.03), (0.5, 0.04), (0.95, 0.02)] if options.full else [(0.8, 0.03)]
    for model in ((cover, *noise) for cover in ("output", "capacity") for noise in noises):
        ours, theirs = (measure(partial(commitment.solve, *model, plain=p)) for p in (False, True))
        cells = seconds(ours), _gap(ours.result), seconds(theirs)
        row(*model, *cells, f"{ours.seconds / theirs.seconds:.1f}")


def random_coefficients(options):
    """Each time includes building the model."""
    heading(
        "Random coefficients, jointly",
        *("Model", "Time", "Rounds", "Peak MB", "`exact`", "`boole`", "`bonferroni`", "Bound"),
    )
    models = {
        "One-hour dispatch, 142 rows": coefficients.one_hour_dispatch,
        "Feedback in a tube, 48 rows": coefficients.feedback_in_a_tube,
        "Drawdown, 24 rows (a maximum)": coefficients.drawdown,
    }
    if options.full:
        day = partial(cc.examples.wind_dispatch, choose_shares=True)
        models["`wind_dispatch(choose_shares=True)`"] = lambda: day().problem
    for name, model in models.items():
        found = measure(lambda model=model: cc.solve(model()))
        result, others = found.result, (cc.solve(model(), how) for how in ("boole", "bonferroni"))
        values = [f"{one.value:.7g}{_unless_optimal(one)}" for one in (result, *others)]
        bound = max(result.lower_bound, result.upper_bound, key=lambda end: abs(end - result.value))
        cells = seconds(found), result.iterations, f"{found.megabytes:.0f}"
        row(name, *cells, *values, f"{bound:.7g}")

    heading("Random coefficients, row by row", "Model", "Time", "By hand", "Ratio")
    pairs = {
        "118-bus dispatch, against a cone program on Clarabel": coefficients.Dispatch(),
        "100-item knapsack on HiGHS, against a cone program on SCIP": coefficients.Knapsack(),
    }
    for name, pair in pairs.items():
        ours, theirs = (measure(way, repeat_for=12) for way in (pair.with_chances, pair.by_hand))
        assert np.isclose(ours.result, theirs.result, rtol=1e-6)
        row(name, seconds(ours), seconds(theirs), f"{ours.seconds / theirs.seconds:.1f}")


def cdf(options):
    """SciPy gets as long as ``xi.cdf`` takes. Its error is then this many times larger."""
    sizes = [50, 200, 500] if options.full else [50, 200]
    heading("`xi.cdf` near p = 0.95: time (SciPy's error in that time ÷ ours)", "Family", *sizes)
    for family in CORRELATED:
        row(family, *(_race(Case(family, size)) for size in sizes))


def _race(case, repeats=12):
    xi = cc.Normal(0, factor=case.factor)
    limit = optimize.brentq(lambda t: xi.cdf(t, rtol=0.1).value - 0.95, 1.6, 4.5, xtol=0.01)
    z = limit + 0.05 * np.sin(np.arange(case.rows))
    ours = measure(partial(xi.cdf, z))
    if ours.result.error < 1e-7:  # a quadrature, which no seed changes
        return f"{seconds(ours)} (exact)"
    points = 1000
    while (
        measure(partial(rivals.scipy_cdf, z, case.corr, points), repeat_for=0).seconds
        < ours.seconds
    ):
        points = int(1.4 * points)
    theirs = [rivals.scipy_cdf(z, case.corr, points, seed) for seed in range(repeats)]
    own = [xi.cdf(z, seed=seed).value for seed in range(repeats)]
    return f"{seconds(ours)} ({stats.tstd(theirs) / stats.tstd(own):.1f})"


def examples(options):
    heading("The bundled examples, by `auto`", "Example", "Time", "Rounds", "Gap", "Peak MB")
    for name in cc.examples.__all__:
        found = measure(lambda name=name: cc.solve(getattr(cc.examples, name)().problem))
        row(
            name,
            seconds(found),
            found.result.iterations,
            _gap(found.result),
            f"{found.megabytes:.0f}",
        )
    found = measure(lambda: cc.compare(cc.examples.cash_matching().problem, progress=False))
    row("`compare` on cash_matching", seconds(found), "", "", f"{found.megabytes:.0f}")


def start_up(options):
    def timed(setup, statement, **environment):
        clock = "from time import perf_counter as now"
        code = f"{clock}; {setup}; start = now(); {statement}; print(now() - start)"
        return float(
            subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
        )

    first_use = "import chancecvx as cc, numpy as np", "cc.Normal(0, factor=np.tri(6)).cdf(4)"
    with tempfile.TemporaryDirectory() as cache:
        cold, cached = (timed(*first_use, NUMBA_CACHE_DIR=cache) for _ in range(2))
        # With bytecode, as an installed package has it, even where the shell forbids writing any.
        compiled = {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        added = min(timed("import cvxpy", "import chancecvx", **compiled) for _ in range(4))
    heading(
        "Start-up", "`import chancecvx` after CVXPY", "First use ever", "First use in a process"
    )
    row(*(f"{value:.2f} s" for value in (added, cold, cached)))


def _gap(result):
    return f"{100 * result.gap:.2g}%{_unless_optimal(result)}"


def _unless_optimal(result):
    return "" if result.status == "optimal" else f", {result.status}"


def _plot(sizes, times, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    for (family, values), marker in zip(times.items(), "os^vDx", strict=True):
        ax.loglog(sizes, values, marker=marker, label=family)
    ax.set(xlabel="rows", ylabel="seconds to build and solve", title="exact, p = 0.95")
    ax.set_xticks(sizes, labels=map(str, sizes))
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


SECTIONS = [
    against_rivals,
    scaling,
    levels,
    first_order,
    second_order,
    convex_at_50_rows,
    checks,
    direct,
    step_by_step,
    re_solves,
    running_totals,
    unit_commitment,
    random_coefficients,
    cdf,
    examples,
    start_up,
]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=", ".join(s.__name__ for s in SECTIONS))
    parser.add_argument("--full", action="store_true", help="all sizes, in about 15 minutes")
    parser.add_argument("--plot", metavar="FILE", help="save time against rows here")
    options = parser.parse_args()
    by_name = {section.__name__: section for section in SECTIONS}
    if unknown := set(options.sections) - set(by_name):
        parser.error(f"there is no section {unknown.pop()}")

    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    warm = Case("autoregressive", 10)
    warm.solve("exact"), warm.solve("hunter"), rivals.ipopt(warm, "boole")
    Case("autoregressive", 150).solve("exact")  # a chain has a kernel of its own
    for name in options.sections or by_name:
        by_name[name](options)


if __name__ == "__main__":
    main()

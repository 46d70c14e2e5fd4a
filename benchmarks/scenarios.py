"""Finite laws, beside a plain big-M model and plain CVaR in CVXPY.

python -m benchmarks.scenarios [FOLDER]

The folder holds the published scenario sets that docs/performance.md lists. Without it, only the
generated tables are timed.
"""

import argparse
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

from benchmarks import scenario_sets as sets
from benchmarks.meter import Reading, heading, measure, row, seconds

SECONDS = 60
"""For each integer program."""


def published(folder: Path) -> list[sets.ScenarioSet]:
    return [
        sets.transport(folder, slice(1000, 1500), 0.95, 44_108_300),
        sets.transport(folder, slice(None), 0.95, 45_795_356),
        sets.transport(folder, slice(None), 0.9, 44_816_409),
        sets.knapsack(folder),
        sets.joint_knapsack(folder, whole=False),
        sets.joint_knapsack(folder, whole=True),
        sets.portfolio(folder),
        sets.wind_balance(folder),
    ]


def cell(one: sets.ScenarioSet, reading: Reading) -> str:
    """How far the value is from the known optimum, and the time."""
    result = reading.result
    if result.value is None or not np.isfinite(result.value):
        return f"no plan, {seconds(reading)}"
    if one.share_held() < one.level - 1e-9:
        return f"**unsafe**, {seconds(reading)}"
    time = "stopped" if result.status == cp.USER_LIMIT else seconds(reading)
    return f"{abs(result.value / one.optimum - 1):.2%}, {time}"


def against_rivals(folder: Path) -> None:
    columns = "Set", "`exact`", "Plain big-M", "`trimmed_cvar`", "Plain CVaR"
    heading(f"Distance from the optimum, and time of up to {SECONDS} s", *columns)
    for one in published(folder):
        ways = (
            lambda one=one: one.with_chances("exact", time_limit=SECONDS),
            lambda one=one: one.with_big_m(SECONDS),
            lambda one=one: one.with_chances("trimmed_cvar"),
            one.with_cvar,
        )
        row(one.name, *(cell(one, measure(way)) for way in ways))


def growth() -> None:
    heading("Long tables, by `auto`", "Set", "Formulation", "Gap", "Time", "Memory")
    for count in (10_000, 100_000, 1_000_000):
        one = sets.lognormal_rows(count)
        reading = measure(one.with_chances)
        result, memory = reading.result, f"{reading.megabytes:,.0f} MB"
        gap = f"{result.gap:.2%}" if one.share_held() >= one.level - 1e-9 else "**unsafe**"
        row(one.name, f"`{result.formulation}`", gap, seconds(reading), memory)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help="the published scenario sets")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    growth()
    if folder:
        against_rivals(folder)

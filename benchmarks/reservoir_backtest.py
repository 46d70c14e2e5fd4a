"""Replay the reservoir example's plans on the historical inflows that it was fitted to.

The CSV file has a column ``month`` (YYYY-MM-DD) and one for each gauge, holding the month's sum of
daily mean flows in m3/s.
"""

import argparse
import csv
import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import cvxpy as cp
import numpy as np

import chancecvx as cc
from chancecvx.examples.water_supply import Gauge, reservoir
from chancecvx.probability.arrays import Floats

DAY_OF_FLOW = 0.0864  # millions of cubic metres, at 1 m3/s
LEVELS = (0.9, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class FullCovariance(Gauge):
    """Still normal, but with the record's correlation between every two months."""

    runs: Floats

    def inflow(self, months: int) -> cc.Normal:
        return cc.Normal.fit(self.runs[:, :months])


def read_years(path: Path, column: str) -> tuple[int, Floats]:
    """The first year, and the inflows as a row a year. A year with a month missing is all NaN."""
    with path.open(newline="") as file:
        reader = csv.DictReader(file)
        if not {"month", column} <= set(reader.fieldnames or ()):
            raise ValueError(f"need the columns month and {column}; got {reader.fieldnames}")
        flows = {date.fromisoformat(row["month"]): float(row[column] or "nan") for row in reader}
    if not flows:
        raise ValueError("the file has no rows")
    first = min(flows).year
    years = np.full((max(flows).year - first + 1, 12), np.nan)
    for day, flow in flows.items():
        years[day.year - first, day.month - 1] = DAY_OF_FLOW * flow
    years[np.isnan(years).any(axis=1)] = np.nan
    return first, years


def windows(years: Floats, months: int) -> Floats:
    """Every unbroken run of this many months that starts in a January."""
    runs = [years.ravel()[start : start + months] for start in range(0, years.size, 12)]
    complete = [run for run in runs if len(run) == months and not np.isnan(run).any()]
    if len(complete) < 3:
        raise ValueError(f"need at least 3 unbroken runs of {months} months; got {len(complete)}")
    return np.array(complete)


def fit(years: Floats) -> Gauge:
    """Rounded as the example's figures are, so that the same record gives the same plan."""
    whole = windows(years, 12)
    within_year = np.diag(np.corrcoef(whole.T), k=1)
    new_year = np.diag(np.corrcoef(windows(years, 13)[:, 11:].T), k=1)
    figures = whole.mean(axis=0), whole.std(axis=0, ddof=1), np.append(within_year, new_year)
    return Gauge(*np.round(figures, 2))


def replay(problem: cp.Problem, inflows: Floats) -> tuple[int, int, int]:
    """How many of these runs the solved plan holds in, runs dry in, and spills in."""
    capacity, release = (problem.var_dict[name].value for name in ("capacity", "release"))
    storage = capacity / 2 + np.cumsum(inflows - release, axis=1)
    dry, spilt = storage.min(axis=1) < 0, storage.max(axis=1) > capacity
    return int(np.sum(~dry & ~spilt)), int(dry.sum()), int(spilt.sum())


def hindsight_cost(gauge: Gauge, inflows: Floats, held: int) -> float:
    """The least cost of any plan that holds in this many of the runs: a mixed-integer program."""
    example = reservoir(months=inflows.shape[1], gauge=gauge)
    capacity, release = (example.problem.var_dict[name] for name in ("capacity", "release"))
    totals = inflows.cumsum(axis=1)
    excused = cp.Variable(len(inflows), boolean=True)
    # Some run holds, so no other can miss a limit by more than the range of the totals.
    room = capacity / 2 + cp.outer(excused, np.ptp(totals, axis=0))
    change = totals - cp.outer(np.ones(len(inflows)), cp.cumsum(release))
    constraints = [one for one in example.problem.constraints if one is not example.constraint]
    constraints += [change <= room, -change <= room, cp.sum(excused) <= len(inflows) - held]
    return cp.Problem(example.problem.objective, constraints).solve(solver=cp.HIGHS)


def backtest(gauge: Gauge, inflows: Floats, p: float) -> str:
    """One row of the table."""
    runs, months = inflows.shape
    problem = reservoir(p, months, gauge).problem
    result = cc.solve(problem, "exact")
    if result.status != cp.OPTIMAL or result.value is None:
        return f"| {months} | {p} | {result.status} |"
    held, dry, spilt = replay(problem, inflows)
    same_share = hindsight_cost(gauge, inflows, held) if held else math.nan
    same_level = hindsight_cost(gauge, inflows, math.ceil(round(p * runs, 9)))
    refitted = reservoir(p, months, FullCovariance(**vars(gauge), runs=inflows)).problem
    held_refitted = replay(refitted, inflows)[0] if cc.solve(refitted).feasible else "no plan"
    return (
        f"| {months} | {p} | {held} of {runs} ({held / runs:.1%}) | {dry} | {spilt} "
        f"| {result.value:.1f} | {same_share:.1f} ({result.value / same_share - 1:+.1%}) "
        f"| {same_level:.1f} ({result.value / same_level - 1:+.1%}) | {held_refitted} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv_path", type=Path)
    parser.add_argument("--gauge", default="USGS-01440000", help="the column to fit")
    parser.add_argument("--months", type=int, nargs="+", default=[12, 24, 36])
    parser.add_argument("--p", type=float, nargs="+", default=LEVELS)
    arguments = parser.parse_args()
    try:
        first, years = read_years(arguments.csv_path, arguments.gauge)
        gauge = fit(years)
        skipped = (first + np.flatnonzero(np.isnan(years[:, 0]))).tolist()
        print(f"{arguments.gauge}, {first} to {first + len(years) - 1}; incomplete: {skipped}")
        for name, figures in vars(gauge).items():
            print(f"{name:13}", *(f"{figure:5.2f}" for figure in figures))

        print(
            "\n| Months | p | Held | Dry | Spilt | Cost | Best, same share | Best, share p "
            "| Held, full covariance |"
        )
        print("| --- " * 9 + "|")
        for months in arguments.months:
            for p in arguments.p:
                print(backtest(gauge, windows(years, months), p), flush=True)

        print("\n| Months | Sd of total inflow, model | Sd, record | Skewness, record |")
        print("| --- " * 4 + "|")
        for months in arguments.months:
            model = math.sqrt(gauge.inflow(months).covariance.sum())
            totals = windows(years, months).sum(axis=1)
            skewness = np.mean(((totals - totals.mean()) / totals.std()) ** 3)
            print(f"| {months} | {model:.1f} | {totals.std(ddof=1):.1f} | {skewness:.2f} |")
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()

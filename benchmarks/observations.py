"""What a promise on new days costs: on simulated records, and on real wind forecast errors.

python -m benchmarks.observations [FILE]

The file is a CSV with the columns ``date`` and ``hour``, and then each farm's real-time output less
its day-ahead forecast, from the RTS-GMLC test system.
"""

import argparse
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import stats

import chancecvx as cc
from benchmarks.meter import heading, row

LEVEL, CONFIDENCE, HOURS = 0.9, 0.95, 24
SPLITS, FITTED_DAYS = 20, 244
FIRST_SEED = 100
"""Lower ones were used in developing the method."""


def cheapest_cover(xi, prices: np.ndarray) -> np.ndarray:
    cover = cp.Variable(xi.size)
    safe = cc.prob(xi <= cover) >= LEVEL
    cc.solve(cp.Problem(cp.Minimize(prices @ cover), [safe]))
    return cover.value


def reserves_for(error) -> np.ndarray:
    """Each hour's upward reserve, and then each hour's downward one."""
    return cheapest_cover(cp.hstack([-error, error]), np.ones(2 * HOURS))


def calibrated_box(days: np.ndarray) -> np.ndarray:
    """The mean plus equal standard deviations, fitted on one half and sized on the other."""
    fitted, tested = np.array_split(days, 2)
    mean, std = fitted.mean(axis=0), fitted.std(axis=0)
    scores = np.sort(((tested - mean) / std).max(axis=1))[::-1]
    passes = stats.binom(len(tested), 1 - LEVEL).cdf(np.arange(len(tested))) <= 1 - CONFIDENCE
    return mean + scores[passes.sum() - 1] * std


def lognormal_records(records: int = 20) -> None:
    columns = "Observations", "Mean cost over the law's plan", "Highest", "Mean probability"
    heading(f"{HOURS} lognormal rows, {records} records of each length", *columns)
    for count in (100, 500, 5000):
        excesses, held = [], []
        for rng in map(np.random.default_rng, range(FIRST_SEED, FIRST_SEED + records)):
            laws, prices = stats.lognorm(rng.uniform(0.2, 0.5, HOURS)), rng.uniform(0.5, 1.5, HOURS)
            law = cc.GaussianCopula(laws, 0.7 ** np.abs(np.subtract.outer(*[range(HOURS)] * 2)))
            cover = cheapest_cover(cc.Samples(law.sample(count, rng)), prices)
            excesses.append(prices @ cover / (prices @ cheapest_cover(law, prices)) - 1)
            held.append(law.cdf(cover).value)
        row(
            f"{count:,}", f"{np.mean(excesses):.1%}", f"{max(excesses):.1%}", f"{np.mean(held):.3f}"
        )


def wind_reserves(file: Path) -> None:
    farms = np.genfromtxt(file, delimiter=",", skip_header=1)[:, 2:]
    errors = farms.sum(axis=1).reshape(-1, HOURS)
    plans = {
        "`Normal.fit`": lambda days: reserves_for(cc.Normal.fit(days)),
        "`Discrete`, the textbook's integer program": lambda days: reserves_for(cc.Discrete(days)),
        "A calibrated box": lambda days: calibrated_box(np.c_[-days, days]),
        "`Samples`": lambda days: reserves_for(cc.Samples(days)),
    }
    columns = "Plan", "Mean reserve, MW", "Held-out days covered", "Fewest in a split"
    heading(f"Reserves asked for {LEVEL:.0%}, over {SPLITS} splits", *columns)
    for name, plan in plans.items():
        reserves, held = [], []
        for rng in map(np.random.default_rng, range(FIRST_SEED, FIRST_SEED + SPLITS)):
            fitted, held_out = np.split(rng.permutation(errors), [FITTED_DAYS])
            reserves.append(plan(fitted))
            held.append(np.mean(np.all(np.c_[-held_out, held_out] <= reserves[-1], axis=1)))
        row(name, f"{np.mean(reserves):,.0f}", f"{np.mean(held):.1%}", f"{min(held):.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="the wind errors")
    warnings.simplefilter("ignore")
    if file := parser.parse_args().file:
        wind_reserves(file)
    else:
        lognormal_records()

"""Models under a finite law, each also written by hand in CVXPY in the textbook's two ways."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np

import chancecvx as cc


@dataclass
class ScenarioSet:
    name: str
    level: float
    outcomes: np.ndarray
    objective: cp.Minimize | cp.Maximize
    constraints: list[cp.Constraint]
    violations: Callable
    """Of one outcome, or of the random vector. A row holds where its entry is at most 0."""
    stacked: Callable[[], cp.Expression]
    """The same for all the outcomes, with one along the first axis."""
    big_m: np.ndarray | float
    """What the variables' bounds give."""
    optimum: float = np.nan

    def with_chances(self, formulation: str = "auto", **options) -> cc.Result:
        safe = cc.prob(self.violations(cc.Discrete(self.outcomes)) <= 0) >= self.level
        problem = cp.Problem(self.objective, [*self.constraints, safe])
        return cc.solve(problem, formulation, **options)

    def with_big_m(self, seconds: float) -> cp.Problem:
        fail = cp.Variable((len(self.outcomes), 1), boolean=True)
        allowed = np.floor((1 - self.level) * len(self.outcomes) + 1e-9)
        rows = [self.stacked() <= cp.multiply(self.big_m, fail), cp.sum(fail) <= allowed]
        problem = cp.Problem(self.objective, [*self.constraints, *rows])
        problem.solve(solver=cp.HIGHS, time_limit=seconds, mip_rel_gap=1e-6)
        return problem

    def with_cvar(self) -> cp.Problem:
        level, excess = cp.Variable(), cp.Variable((len(self.outcomes), 1), nonneg=True)
        tail = [self.stacked() <= level + excess, level + cp.mean(excess) / (1 - self.level) <= 0]
        problem = cp.Problem(self.objective, [*self.constraints, *tail])
        problem.solve(solver=cp.HIGHS)
        return problem

    def share_held(self) -> float:
        """At the variables' values, counted apart from the package."""
        return float(np.mean(self.stacked().value.max(axis=1) <= 1e-9 * np.max(self.big_m)))


def transport(folder: Path, rows: slice, level: float, optimum: float) -> ScenarioSet:
    data = np.load(folder / "transport_40_100_2000a.npz")
    demand, shipped = data["demand"][rows].astype(float), cp.Variable((40, 100), nonneg=True)
    # As a variable, so that the plain models do not repeat each sum for each outcome.
    arrived = cp.Variable(100)
    return ScenarioSet(
        f"Transport, {len(demand):,} outcomes, at {level}",
        level,
        demand,
        cp.Minimize(cp.sum(cp.multiply(data["cost"], shipped))),
        [cp.sum(shipped, axis=1) <= data["capacity"], arrived == cp.sum(shipped, axis=0)],
        lambda xi: xi - arrived,
        lambda: demand - arrived[None, :],
        demand,
        optimum,
    )


def knapsack(folder: Path) -> ScenarioSet:
    data = np.load(folder / "knapsack_1-7-1-500-1.npz")
    table, x = np.c_[data["weight"], -data["capacity"]], cp.Variable(50, bounds=[0, 1])
    return ScenarioSet(
        "Knapsack, 500 outcomes",
        0.9,
        table,
        cp.Maximize(data["profit"] @ x),
        [],
        lambda xi: xi[:-1] @ x + xi[-1],
        lambda: (table[:, :-1] @ x + table[:, -1])[:, None],
        table.sum(axis=1, keepdims=True),
        16_732.3291,
    )


def joint_knapsack(folder: Path, *, whole: bool) -> ScenarioSet:
    data = np.load(folder / "ccmknap_10-10-100-1.npz")
    weight, room = data["weight"].astype(float), data["capacity"]
    x = cp.Variable(10, boolean=True) if whole else cp.Variable(10, bounds=[0, 1])
    return ScenarioSet(
        f"{'Binary' if whole else 'Continuous'} knapsack of 10 rows, 100 outcomes",
        0.8,
        weight,
        cp.Maximize(data["profit"] @ x),
        [],
        lambda xi: xi @ x - room,
        lambda: cp.reshape(weight.reshape(-1, 10) @ x, (100, 10), order="C") - room,
        (weight.sum(axis=2) - room).clip(0),
        8_577.8 if whole else 8_952.991054,
    )


def portfolio(folder: Path) -> ScenarioSet:
    data = np.load(folder / "probportfolio.npz")
    returns, x = data["returns"], cp.Variable(20, nonneg=True)
    return ScenarioSet(
        "`probportfolio`, 300 outcomes",
        0.9,
        returns,
        cp.Minimize(data["cost"] @ x),
        [cp.sum(x) == 1],
        lambda xi: 1.1 - xi @ x,
        lambda: (1.1 - returns @ x)[:, None],
        (1.1 - returns.min(axis=1, keepdims=True)).clip(0),
        16.734246764,
    )


def wind_balance(folder: Path) -> ScenarioSet:
    with (folder / "mobook_nodes.csv").open() as file:
        lines = list(csv.DictReader(file))
    nodes = {
        k: np.array([float(one[k]) for one in lines]) for k in ("d", "p_min", "p_max", "c_var")
    }
    wind = np.loadtxt(folder / "mobook_wind.csv", delimiter=",", skiprows=1).sum(axis=1)
    output = cp.Variable(len(lines), bounds=[nodes["p_min"], nodes["p_max"]])
    surplus = cp.sum(output) - nodes["d"].sum()
    return ScenarioSet(
        "Wind balance, 500 outcomes",
        0.8,
        wind,
        cp.Minimize(nodes["c_var"] @ output),
        [],
        lambda xi: cp.abs(surplus + xi) - 1000,
        lambda: (cp.abs(surplus + wind) - 1000)[:, None],
        nodes["p_max"].sum() + wind.max(),
        7_850.601,
    )


def lognormal_rows(count: int, rows: int = 50, seed: int = 0) -> ScenarioSet:
    """Stocks that cover skewed demands, which share one factor."""
    rng = np.random.default_rng(seed)
    cost, spread = rng.uniform(0.5, 1.5, rows), rng.uniform(0.2, 0.7, rows)
    scores = 0.6 * rng.standard_normal((count, 1)) + 0.8 * rng.standard_normal((count, rows))
    demand, stock = np.exp(spread * scores), cp.Variable(rows, nonneg=True)
    return ScenarioSet(
        f"{rows} lognormal rows, {count:,} outcomes",
        0.95,
        demand,
        cp.Minimize(cost @ stock),
        [],
        lambda xi: xi - stock,
        lambda: demand - stock[None, :],
        demand,
    )

"""Wasserstein balls, beside the textbook models in CVXPY.

python -m benchmarks.balls
"""

import time
import warnings

import cvxpy as cp
import numpy as np

import chancecvx as cc
from benchmarks.meter import heading, measure, row, seconds

SECONDS = 30
"""For each integer program."""
PLANTS = 5


class Transport:
    """Plants of limited capacity ship to customers, whose demands are correlated and lognormal."""

    def __init__(self, count: int, rows: int, level: float, radius: float) -> None:
        rng = np.random.default_rng(0)
        scores = 0.8 * rng.normal(size=(count, rows)) + 0.6 * rng.normal(size=(count, 1))
        self.demands = rng.uniform(5, 15, rows) * np.exp(0.3 * scores)
        self.prices, shares = rng.uniform(1, 10, (PLANTS, rows)), rng.uniform(0.5, 1.5, PLANTS)
        self.capacities = 1.5 * self.demands.max(axis=0).sum() * shares / shares.sum()
        self.shipped = cp.Variable((PLANTS, rows), nonneg=True)
        self.risk, self.radius = 1 - level, radius
        self.name = f"{count:,} of {rows} rows at {level}, radius {radius}"

    def problem(self, *constraints: cp.Constraint) -> cp.Problem:
        cost = cp.sum(cp.multiply(self.prices, self.shipped))
        within = cp.sum(self.shipped, axis=1) <= self.capacities
        return cp.Problem(cp.Minimize(cost), [within, *constraints])

    def with_chances(self, formulation: str, **options: float) -> cc.Result:
        served = cc.prob(cc.Wasserstein(self.demands, self.radius) <= cp.sum(self.shipped, axis=0))
        return cc.solve(self.problem(served >= 1 - self.risk), formulation, **options)

    def slacks(self) -> cp.Expression:
        return cp.sum(self.shipped, axis=0, keepdims=True) - self.demands

    def textbook_cvar(self, solver: str) -> float:
        level, excess = cp.Variable(), cp.Variable((len(self.demands), 1), nonneg=True)
        tail = level + (self.radius + cp.mean(excess)) / self.risk
        return self.problem(-self.slacks() - level <= excess, tail <= 0).solve(solver)

    def textbook_big_m(self) -> tuple[float, float]:
        """Its value and its gap."""
        count, most = len(self.demands), np.ptp(self.demands) + self.radius * len(self.demands)
        fail, threshold = cp.Variable((count, 1), boolean=True), cp.Variable(nonneg=True)
        shortfall = cp.Variable((count, 1), nonneg=True)
        problem = self.problem(
            self.risk * threshold >= self.radius + cp.mean(shortfall),
            self.slacks() + most * fail >= threshold - shortfall,
            most * (1 - fail) >= threshold - shortfall,
        )
        value = problem.solve(cp.HIGHS, time_limit=SECONDS, mip_rel_gap=1e-6)
        return value, problem.solver_stats.extra_stats.mip_gap


def worst_case_cvar() -> None:
    columns = "Observations", "`cvar`", "Textbook, Clarabel", "Textbook, HiGHS", "Ratio"
    heading("Worst-case CVaR", *columns, "Difference in cost")
    for level, radius in ((0.95, 0.01), (0.9, 0.1)):
        model = Transport(2000, 100, level, radius)
        ours = measure(lambda model=model: model.with_chances("cvar"))
        rivals = [measure(lambda m=model, s=s: m.textbook_cvar(s)) for s in (cp.CLARABEL, cp.HIGHS)]
        ratio = min(rival.seconds for rival in rivals) / ours.seconds
        difference = max(abs(ours.result.value / rival.result - 1) for rival in rivals)
        row(model.name, *map(seconds, (ours, *rivals)), f"{ratio:.0f}", f"{difference:.0e}")


def integer_programs() -> None:
    columns = "Observations", "`exact`", "Textbook big-M", "`trimmed_cvar`", "`cvar`"
    heading(f"Time or the gap after {SECONDS} s; then the cost over `exact`'s, and time", *columns)
    for size in ((100, 50, 0.9), (400, 20, 0.95)):
        for model in (Transport(*size, radius) for radius in (0.001, 0.02, 0.2)):
            ours, start = model.with_chances("exact", time_limit=SECONDS), time.perf_counter()
            gap = model.textbook_big_m()[1]
            ends = (ours.solve_time, ours.gap), (time.perf_counter() - start, gap)
            cells = (f"{took:.1f} s" if gap < 1e-5 else f"{gap:.1%}" for took, gap in ends)
            others = (model.with_chances(name) for name in ("trimmed_cvar", "cvar"))
            costs = (f"{one.value / ours.value - 1:.1%}, {one.solve_time:.2f} s" for one in others)
            row(model.name, *cells, *costs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    worst_case_cvar()
    integer_programs()

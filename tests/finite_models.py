"""Seeded models under small finite laws, against plain CVXPY on every choice of the failures.

python tests/finite_models.py COUNT FIRST_SEED
"""

from contextlib import nullcontext
from itertools import combinations, product
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import tally

import chancecvx as cc
from chancecvx.solving.scenarios import programs

VALUE = 2e-6
"""Of the cost's terms: a result's promise, and as much again for the reference."""
ROW = 1e-7
"""Of a row's unit, in counting outcomes."""
SIDES = {"individual": -1, "bonferroni": 1, "boole": 1, "scenario": 1, "cvar": 1, "trimmed_cvar": 1}


class FiniteModel:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.kind = rng.choice(["additive", "additive", "affine", "affine", "norm", "exp", "band"])
        self.joint, self.is_whole = rng.random() < 0.8, rng.random() < 0.3
        self.is_whole &= self.kind not in ("norm", "exp")
        count, size = rng.integers(3, 9 if self.joint else 6), rng.integers(1, 4)
        rows = rng.integers(1, 4 if self.joint else 3)
        self.level = rng.choice([0.5, 0.6, 0.75, 0.8, 0.9, 1 - 1 / count, 1 - 2 / count])
        self.weights = np.full(count, 1 / count)
        if rng.random() < 0.5:
            shares = rng.integers(0, 6, count) + np.eye(count)[0] if seed % 3 else rng.random(count)
            self.weights = shares / shares.sum()
        self.table = rng.normal(1, 1, (count, rows, size + 1))
        if rng.random() < 0.4:  # ties, zeros and repeated outcomes
            self.table = self.table.round()[rng.integers(count, size=count)]
        self.unit, self.cover = (
            10.0 ** rng.choice([0, 0, -3, 4]),
            rng.uniform(-0.2, 1, (rows, size)),
        )
        self.prices = rng.uniform(0.2, 2, size) * 10.0 ** rng.choice([0, 0, -2, 3])
        self.curvature = rng.choice([0, 0, 0.1]) * self.prices.max() * (not self.is_whole)
        self.most = rng.choice([1, 4, 10, np.inf]) if not self.is_whole else rng.choice([1, 6])
        self.least = -np.inf if self.kind in ("additive", "exp") and rng.random() < 0.3 else 0
        self.x = cp.Variable(size, integer=bool(self.is_whole))

    def violations(self, outcome):
        a, b, x = outcome[:, :-1], outcome[:, -1], self.x
        if self.kind == "additive":
            return self.unit * (b - self.cover @ x)
        if self.kind == "affine":
            return self.unit * (b - a @ x)
        if self.kind == "band":
            return self.unit * (cp.abs(b - a @ x) - 1.5)
        if self.kind == "exp":
            return self.unit * (cp.exp(b - self.cover @ x) - 1)
        return self.unit * (cp.norm(a - x[None, :], axis=1) - 0.6 * cp.sum(x) - 0.5)

    def problem(self, *constraints):
        cost = self.prices @ self.x + (self.curvature and self.curvature * cp.sum_squares(self.x))
        floors = [self.x >= 0] if self.least == 0 or self.is_whole else []
        caps = [self.x <= self.most] if np.isfinite(self.most) else []
        return cp.Problem(cp.Minimize(cost), [*floors, *caps, *constraints])

    def with_chances(self):
        violations = self.violations(cc.Discrete(self.table, self.weights))
        return self.problem(cc.prob(violations <= 0, joint=bool(self.joint)) >= self.level)

    def optimum(self):
        everyone = range(len(self.weights))
        subsets = (set(c) for k in everyone for c in combinations(everyone, k))
        allowed = [s for s in subsets if self.weights[list(s)].sum() <= 1 - self.level + 1e-12]
        largest = [one for one in allowed if not any(one < other for other in allowed)]
        each = [self.violations(outcome) / self.unit for outcome in self.table]
        parts, best = [slice(None)] if self.joint else range(self.table.shape[1]), np.inf
        for failing in product(largest, repeat=len(parts)):
            pairs = zip(parts, failing, strict=True)
            held = [each[k][own] <= 0 for own, out in pairs for k in everyone if k not in out]
            best = min(best, self.plainly(held))
        return best

    def plainly(self, constraints):
        if not self.is_whole:
            return self.problem(*constraints).solve(cp.CLARABEL, tol_gap_abs=1e-10)
        with np.errstate(invalid="ignore"):  # CVXPY multiplies infinite bounds by zero
            return self.problem(*constraints).solve(cp.HIGHS, mip_rel_gap=0)

    def convex_optima(self):
        possible = self.weights > 0
        table = cp.vstack([self.violations(one) / self.unit for one in self.table[possible]])
        losses = cp.max(table, axis=1, keepdims=True) if self.joint else table
        level = cp.Variable((1, losses.shape[1]))
        tail = level[0] + self.weights[possible] @ cp.pos(losses - level) / (1 - self.level)
        return {"scenario": self.plainly([table <= 0]), "cvar": self.plainly([tail <= 0])}

    def is_safe(self):
        holds = np.array([self.violations(one).value <= ROW * self.unit for one in self.table])
        shares = self.weights @ (holds.all(axis=1) if self.joint else holds)
        return bool(np.all(shares >= self.level - 1e-9))


def faults(seed):
    """Each false verdict, as a sentence."""
    model = FiniteModel(seed)
    right, problem = model.optimum(), model.with_chances()
    optima = {"auto": right, **model.convex_optima()}
    error = VALUE * (model.prices.sum() + (abs(right) if np.isfinite(right) else 0))
    for name in ["auto", *(name for name in SIDES if cc.explain(problem)[name].applies)]:
        # On odd seeds the outcomes are generated one by one, as those of a long table are.
        with patch.multiple(programs, _FEW_PAIRS=1, _LEAST_SEEDS=1) if seed % 2 else nullcontext():
            result = cc.solve(problem, name)
        value = np.inf if result.value is None else result.value
        if not result.lower_bound - error <= right <= result.upper_bound + error:
            yield f"{name}: {right} is outside [{result.lower_bound}, {result.upper_bound}]"
        if np.isfinite(value) and result.feasible and not model.is_safe():
            yield f"{name}: an unsafe plan is called safe"
        if SIDES.get(name, 1) > 0 and np.isfinite(value) and not result.feasible:
            yield f"{name}: the plan is not shown to be safe"
        if SIDES.get(name, 1) * np.sign(value - right if value != right else 0) < 0 and (
            abs(value - right) > error
        ):
            yield f"{name}: {value} is on the wrong side of {right}"
        if (own := optima.get(name)) is not None:
            if result.status != {np.inf: cp.INFEASIBLE, -np.inf: cp.UNBOUNDED}.get(own, cp.OPTIMAL):
                yield f"{name}: {result.status}, where its optimum is {own}"
            elif value != own and abs(value - own) > error + VALUE * abs(own):
                yield f"{name}: {value} is not {own}"


if __name__ == "__main__":
    tally.main(finite=faults)

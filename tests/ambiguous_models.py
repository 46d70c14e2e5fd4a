"""Seeded models over Wasserstein balls and under two moments, against plain CVXPY.

python tests/ambiguous_models.py COUNT FIRST_SEED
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
RISK = 2e-7
"""Of the risk: what a plan may pass it by where there is no room, and as much again."""
DUAL = {1: np.inf, 2: 2, np.inf: 1}


def worst_risk(distances, radius):
    """The observations are moved to failure one by one, nearest first, while the radius lasts."""
    left, moved = radius * len(distances), 0.0
    for distance in sorted(np.maximum(distances, 0)):
        if distance > left:
            return (moved + left / distance) / len(distances)
        left, moved = left - distance, moved + 1
    return 1.0


class Model:
    """Row ``j`` is ``coefficients(j) @ noise <= limit(j)``."""

    def __init__(self, rng, kind, rows):
        self.kind, self.joint = kind, bool(rng.random() < 0.8)
        self.is_whole, size, self.width = rng.random() < 0.25, *rng.integers(1, 4, 2)
        self.x = cp.Variable(size, integer=bool(self.is_whole))
        self.mixing = rng.normal(size=(rows, self.width))
        self.slopes = rng.normal(0, 0.3, (rows, self.width, size)) * (kind == "scaled")
        self.cover, self.constants = rng.uniform(0.1, 1, (rows, size)), rng.normal(size=rows)
        if rng.random() < 0.3:  # ties and whole boundaries
            self.mixing, self.cover = np.sign(self.mixing), np.ceil(self.cover)
            self.constants = self.constants.round()
        if rng.random() < 0.2:  # a row whose noise can vanish
            self.mixing *= kind != "scaled"
        self.units = 10.0 ** rng.choice([0, 0, -3, 4], 1 if kind == "scaled" else rows)
        self.noise_unit, self.offset = 10.0 ** rng.choice([0, 0, -4, 5]), rng.choice([0, 0, 1e3])
        self.prices = rng.uniform(0.2, 2, size) * 10.0 ** rng.choice([0, 0, -2, 3])
        self.prices[0] *= rng.choice([1, 1, 1, 1, -1])
        self.curvature = rng.choice([0, 0, 0.1]) * np.abs(self.prices).max() * (not self.is_whole)
        self.most = rng.choice([8, 100, 100] if self.is_whole else [8, 100, np.inf])

    def make_a_band(self, rng):
        """Every row is a multiple of the first, with either sign."""
        multiples = rng.choice([1, 1, 0.5, 3], len(self.mixing)) * (-1) ** np.arange(
            len(self.mixing)
        )
        self.mixing = multiples[:, None] * self.mixing[0]
        self.slopes, self.joint = multiples[:, None, None] * self.slopes[0], True

    def coefficients(self, row):
        return self.mixing[row] + self.slopes[row] @ self.x

    def limit(self, row):
        return self.cover[row] @ self.x + self.constants[row]

    @property
    def events(self):
        rows = list(range(len(self.mixing)))
        return [rows] if self.joint else [[row] for row in rows]

    def problem(self, *constraints):
        cost = self.prices @ self.x + (self.curvature and self.curvature * cp.sum_squares(self.x))
        caps = [self.x <= self.most] if np.isfinite(self.most) else []
        return cp.Problem(cp.Minimize(cost), [self.x >= 0, *caps, *constraints])

    def with_chances(self):
        noise = self.vector() / self.noise_unit - self.offset
        sides = self.mixing @ noise
        if self.kind == "scaled":
            sides = cp.hstack([self.coefficients(j) @ noise for j in range(len(self.mixing))])
        violations = cp.multiply(self.units, sides - self.cover @ self.x - self.constants)
        return self.problem(cc.prob(violations <= 0, joint=self.joint) >= 1 - self.risk)

    def plainly(self, constraints):
        self.x.value = None  # CVXPY checks an old value against bounds that it gets wrong
        problem = self.problem(*constraints)
        if not self.is_whole:
            return problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        with np.errstate(invalid="ignore"):  # CVXPY multiplies infinite bounds by zero
            return problem.solve(cp.SCIP, scip_params={"numerics/feastol": 1e-9})

    def is_safe(self):
        return max(map(self.true_risk, self.events)) <= self.risk * (1 + RISK)

    def margin_and_size(self, row, centre, size):
        """A row whose noise has vanished is an ordinary constraint."""
        margin = self.limit(row).value - centre @ self.coefficients(row).value
        return (margin, size) if size > 1e-7 else (np.where(margin > -1e-6, np.inf, -1), 1)


class BallModel(Model):
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        super().__init__(rng, rng.choice(["additive", "additive", "scaled"]), rng.integers(1, 4))
        if rng.random() < 0.15:
            self.make_a_band(rng)
        count = rng.integers(1, 9 if self.joint else 5)
        self.data = rng.normal(size=(count, self.width))
        if rng.random() < 0.4:
            self.data = self.data.round()[rng.integers(count, size=count)]
        self.risk = rng.choice([0.1, 0.25, 0.4, 0.5, 0.250001, 2 / max(count, 3)])
        self.radius, self.norm = rng.choice([1e-5, 1e-3, 0.02, 0.1, 0.5]), [*DUAL][seed % 3]

    def vector(self):
        data, radius = (self.data + self.offset) * self.noise_unit, self.radius * self.noise_unit
        return cc.Wasserstein(data, radius, norm=self.norm)

    def true_risk(self, rows):
        sizes = (np.linalg.norm(self.coefficients(j).value, DUAL[self.norm]) for j in rows)
        pairs = (self.margin_and_size(j, self.data, s) for j, s in zip(rows, sizes, strict=True))
        return worst_risk(np.min([margin / size for margin, size in pairs], axis=0), self.radius)

    def distances(self, rows):
        each = [self.limit(j) - self.data @ self.mixing[j] for j in rows]
        sizes = np.linalg.norm(self.mixing[rows], DUAL[self.norm], axis=1)
        return cp.min(cp.vstack(each) / sizes[:, None], axis=0)

    def by_enumeration(self, events, risk):
        """Over the sets of observations that fail. The nearest of the rest must cost the radius."""
        count = len(self.data)

        def choices(rows):
            for failed in range(int(np.ceil(risk * count - 1e-9))):
                for kept in combinations(range(count), count - failed):
                    rest, level = self.distances(rows)[list(kept)], cp.Variable()
                    paid = (risk * count - failed) * level - cp.sum(cp.pos(level - rest))
                    yield paid >= self.radius * count

        if len(events[0]) == 1:  # a single row fails on its largest values
            return self.plainly([self.alone(row, risk) for (row,) in events])
        return min(self.plainly(one) for one in product(*map(choices, events)))

    def alone(self, row, risk):
        values, size = (
            self.data @ self.mixing[row],
            np.linalg.norm(self.mixing[row], DUAL[self.norm]),
        )
        low, high = values.min(), values.max() + 2 * size * self.radius / risk
        for _ in range(100):
            is_safe = (
                worst_risk(((middle := (low + high) / 2) - values) / size, self.radius) <= risk
            )
            low, high = (low, middle) if is_safe else (middle, high)
        return self.limit(row) >= high

    def by_textbook_cvar(self):
        constraints = []
        for rows in self.events:
            level, price, excess = cp.Variable(), cp.Variable(), cp.Variable(len(self.data))
            constraints += [
                excess >= 0,
                level + (self.radius * price + cp.mean(excess)) / self.risk <= 0,
            ]
            for j in rows:
                size = (
                    np.linalg.norm(self.mixing[j], DUAL[self.norm]) if self.kind != "scaled" else 1
                )
                own = self.coefficients(j) / size
                constraints += [self.data @ own - self.limit(j) / size - level <= excess]
                if self.norm == 1:  # CVXPY gives norm_inf false bounds, which SCIP would take
                    constraints += [own <= price, -own <= price]
                else:
                    constraints += [cp.norm(own, DUAL[self.norm]) <= price]
        return self.plainly(constraints)

    def optima(self):
        if self.kind == "scaled":
            return dict.fromkeys(["auto", "cvar"], self.by_textbook_cvar()) | {"trimmed_cvar": None}
        alone = [[row] for row in range(len(self.mixing))]
        return dict.fromkeys(["auto", "exact"], self.by_enumeration(self.events, self.risk)) | {
            "cvar": self.by_textbook_cvar(),
            "trimmed_cvar": None,
            "individual": self.by_enumeration(alone, self.risk),
            "bonferroni": self.by_enumeration(alone, self.risk / len(self.events[0])),
        }


class MomentModel(Model):
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        super().__init__(rng, rng.choice(["additive", "scaled"]), rng.integers(1, 5))
        self.is_band = rng.random() < 0.4
        if self.is_band:
            self.make_a_band(rng)
        self.mean = rng.normal(size=self.width)
        self.factor = rng.normal(0, 0.3, (self.width, rng.integers(1, self.width + 2)))
        self.risk = rng.choice([0.7, 0.5, 0.3, 0.1, 0.05, 0.01, 1e-4])
        self.factor *= np.sqrt(self.risk) if rng.random() < 0.7 else 1

    def vector(self):
        mean = (self.mean + self.offset) * self.noise_unit
        return cc.MeanCovariance(mean, factor=self.factor * self.noise_unit)

    def margin(self, row):
        return self.limit(row) - self.mean @ self.coefficients(row)

    def scale(self, row):
        return cp.norm(self.factor.T @ self.coefficients(row))

    def true_risk(self, rows):
        """Of a band, Chebyshev's bound about the best centre. Of other rows, Boole's sum."""
        pairs = [self.margin_and_size(j, self.mean, self.scale(j).value) for j in rows]
        z = np.array([margin / scale for margin, scale in pairs], dtype=float).clip(1e-9, 1e12)
        noise = np.array([self.factor.T @ self.coefficients(j).value for j in rows])
        first = noise[z.argmin()]
        if len(rows) == 1 or np.linalg.matrix_rank(noise[z < 1e12], 1e-7 * np.abs(first).max()) > 1:
            return np.sum(1 / (1 + z**2))
        near, far = z.min(), z[noise @ first < 0].min(initial=1e13)
        centre = min(1 / near, (far - near) / 2)
        return (1 + centre**2) / (near + centre) ** 2

    def row_by_row(self, risk):
        rows = range(len(self.mixing))
        return self.plainly([self.margin(j) >= np.sqrt(1 / risk - 1) * self.scale(j) for j in rows])

    def by_xie_and_ahmed(self):
        sizes = np.linalg.norm(self.mixing, axis=1) + np.linalg.norm(self.slopes, axis=(1, 2))
        half, shift, v, q = cp.Variable(), cp.Variable(), *cp.Variable(2, nonneg=True)
        ends = [self.margin(j) / s >= half - (-1) ** j * shift for j, s in enumerate(sizes)]
        cone = cp.norm(cp.hstack([v, self.scale(0) / sizes[0]])) / np.sqrt(self.risk) <= half - q
        return self.plainly([*ends, cone, cp.abs(shift) <= v + q])

    def optima(self):
        rows = len(self.events[0])
        found = {"individual": self.row_by_row(self.risk)}
        found["bonferroni"] = self.row_by_row(self.risk / rows)
        if rows == 1:
            return found | dict.fromkeys(["auto", "exact", "boole"], found["individual"])
        if self.is_band:
            found |= dict.fromkeys(["auto", "exact"], self.by_xie_and_ahmed())
        return {"auto": None, "boole": None} | found


def faults(model, *, is_generated=False):
    """Each false verdict, as a sentence."""
    optima, problem = model.optima(), model.with_chances()
    low, high = optima.get("individual", -np.inf), optima.get("bonferroni", optima["auto"])
    low, high = [optima["exact"]] * 2 if "exact" in optima else (low, high)
    for name, own in optima.items():
        # The observations may be generated one by one, as those of a long table are.
        generated = patch.multiple(programs, _FEW_PAIRS=1, _LEAST_SEEDS=1)
        with generated if is_generated else nullcontext():
            result = cc.solve(problem, name)
        value = np.inf if result.value is None else result.value
        terms = np.abs(model.prices) @ (1 + np.abs(model.x.value)) if np.isfinite(value) else 0
        error = VALUE * (terms + np.abs(model.prices).sum())
        if result.lower_bound - error > high or result.upper_bound + error < low:
            yield f"{name}: [{result.lower_bound}, {result.upper_bound}] misses [{low}, {high}]"
        if np.isfinite(value) and result.feasible and not model.is_safe():
            yield f"{name}: an unsafe plan is called safe"
        if np.isfinite(value) and name != "individual" and not result.feasible:
            yield f"{name}: the plan is not shown to be safe"
        if own is None:  # a search, which is never worse than its start
            start = optima["cvar" if name == "trimmed_cvar" else "bonferroni"]
            if value > start + error or result.status == cp.OPTIMAL_INACCURATE:
                yield f"{name}: {result.status} at {value}, from {start}"
        elif result.status != {np.inf: cp.INFEASIBLE, -np.inf: cp.UNBOUNDED}.get(own, cp.OPTIMAL):
            yield f"{name}: {result.status}, where its optimum is {own}"
        elif value != own and abs(value - own) > error + VALUE * abs(own):
            yield f"{name}: {value} is not {own}"


if __name__ == "__main__":
    tally.main(
        ball=lambda seed: faults(BallModel(seed), is_generated=seed % 2),
        moments=lambda seed: faults(MomentModel(seed), is_generated=seed % 2),
    )

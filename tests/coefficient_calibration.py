"""Seeded models with random coefficients, whose true risk has a closed form or a quadrature.

``python tests/coefficient_calibration.py COUNT FIRST_SEED`` counts the promises that are broken.
"""

import sys
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import optimize, special, stats

import chancecvx as cc

UNUSED = 0.01
"""Of the risk: what ``2 * rtol`` allows."""
ROUNDING = 1e-6
"""Of the risk, for the quadratures below; and of the cost, for a bound."""
IMPROVABLE = 0.03
"""Of the risk's cost: the unused part, and the gap that is still called optimal."""


@dataclass
class Model:
    """Row ``i`` holds when ``(slopes[i] @ x + constants[i]) @ e <= limits[i] - means[i] @ x``."""

    family: str
    slopes: np.ndarray
    constants: np.ndarray
    means: np.ndarray
    limits: np.ndarray
    cost: np.ndarray
    curvature: float
    box: np.ndarray
    level: float
    df: float = np.inf
    common: np.ndarray = None
    """For one scale, each row's loading on the common factor."""
    is_untidy: bool = False
    """Its variables and rows are written in units from 1e-4 to 1e6, beside an idle cap."""

    def objective(self, x):
        return self.cost @ x + self.curvature * (x @ x)

    def problem(self, level=None, whole=0):
        """With the first ``whole`` decisions as integers. Returns x too, in the model's units."""
        rows, width, size = self.slopes.shape
        rng = np.random.default_rng(rows)
        units, row_units = (
            10 ** rng.uniform(-4, 6, n) if self.is_untidy else np.ones(n) for n in (size, rows)
        )
        units[:whole] = 1
        parts = [
            cp.Variable(integer=k < whole, bounds=list(self.box[:, k] * units[k]))
            for k in range(size)
        ]
        x, e = cp.hstack(parts) / units, cc.StudentT(np.zeros(width), np.eye(width), self.df)
        loadings = cp.reshape(self.slopes.reshape(-1, size) @ x, (rows, width), order="C")
        sides = (loadings + self.constants) @ e + self.means @ x
        event = cc.prob(cp.multiply(row_units, sides) <= row_units * self.limits)
        cost = self.cost @ x + (self.curvature * cp.sum_squares(x) if self.curvature else 0)
        chance = event >= (self.level if level is None else level)
        return cp.Problem(cp.Minimize(cost), [chance, *[cp.sum(x) <= 1e9] * self.is_untidy]), x

    def risk(self, x):
        loadings, margins = self.slopes @ x + self.constants, self.limits - self.means @ x
        scales = np.linalg.norm(loadings, axis=1)
        scales[scales < 1e-14] = 0  # what rounding leaves of noise that cancels
        if np.any(margins[scales == 0] < 0):
            return 1.0
        if self.family == "two dimensions":
            return polar_risk(loadings[scales > 0], margins[scales > 0], self.df)
        z = np.divide(margins, scales, out=np.full(len(scales), 40.0), where=scales > 0)
        if self.family == "independent rows":
            return -np.expm1(special.log_ndtr(z).sum())
        factor = np.linspace(-9, 9, 1201)
        given = (z - np.outer(factor, self.common)) / np.sqrt(1 - self.common**2)
        return -stats.norm.pdf(factor) @ np.expm1(special.log_ndtr(given).sum(axis=1)) * 0.015


def polar_risk(loadings, margins, df):
    """Along each ray from the origin the rows hold up to a radius, whose law is known."""
    if not len(margins) or margins.min() <= 0:
        return 1.0 * bool(len(margins))
    points = loadings / margins[:, None]
    # The nearest row changes only where two rows cross, or where one turns away.
    near = points[np.argsort(-np.linalg.norm(points, axis=1))[:16]]
    edges = np.vstack([near, *(near[:k] - near[k] for k in range(len(near)))])
    turns = np.arctan2(edges[:, 1], edges[:, 0])
    ends = np.sort(
        np.r_[turns + np.pi / 2, turns - np.pi / 2, np.arange(24) * np.pi / 12] % (2 * np.pi)
    )
    ends = np.r_[ends, 2 * np.pi]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    angles = ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2
    reach = (np.stack([np.cos(angles), np.sin(angles)], -1) @ points.T).max(axis=-1).clip(1e-9)
    beyond = np.exp(-0.5 / reach**2) if df == np.inf else (1 + 1 / (df * reach**2)) ** (-df / 2)
    return np.diff(ends) @ (beyond @ weights) / (4 * np.pi)


def draw(seed):
    rng = np.random.default_rng(seed)
    family = ("independent rows", "one scale", "two dimensions")[seed % 3]
    size, rows = rng.integers(2, 7), rng.integers(2, 9)
    level, df, common = rng.choice([0.6, 0.8, 0.9, 0.95, 0.99, 0.9999]), np.inf, None
    spread = rng.choice([0.03, 0.2, 0.6])
    if family == "independent rows":
        rows = rng.choice([rows, 40], p=[0.85, 0.15])
        own = spread * rng.random((rows, size)) * (rng.random((rows, size)) < 0.8)
        slopes = np.einsum("ij,ik,jl->ikjl", own, np.eye(rows), np.eye(size)).reshape(
            rows, -1, size
        )
        constants = np.kron(
            np.diag(spread * (rng.random(rows) < 0.3) + ~own.any(axis=1)), np.eye(size)[0]
        )
    elif family == "one scale":
        common = rng.uniform(rng.choice([-0.9, 0.3]), 0.95, rows)
        mixing = rng.uniform(0.5, 2, (rows, 1)) * np.c_[common, np.diag(np.sqrt(1 - common**2))]
        root = spread * (np.eye(size) + 0.3 * rng.normal(size=(size, size)))
        slopes = np.einsum("ik,jl->ikjl", mixing, root).reshape(rows, -1, size)
        constants = np.kron(mixing, spread * rng.normal(size=size) * (rng.random() < 0.4))
    else:
        df = rng.choice([np.inf, np.inf, 3, 8])
        slopes = spread * rng.normal(size=(rows, 2, size)) * (rng.random((rows, 1, size)) < 0.7)
        constants = spread * rng.normal(size=(rows, 2)) * (rng.random((rows, 1)) < 0.6)
        for row in range(rows):
            if (kind := rng.random()) < 0.3:  # a share of the total, which may vanish
                slopes[row], constants[row] = spread * np.eye(size)[rng.integers(size)], 0
            elif kind < 0.45 or not slopes[row].any():  # additive
                slopes[row], constants[row] = 0, spread * rng.normal(size=2)
            elif kind < 0.6 and row:  # the other limit of the last row
                slopes[row], constants[row] = -slopes[row - 1], -constants[row - 1]
        slopes[0, :, 0] += spread * ~slopes.any()
        if rng.random() < 0.15:  # hundreds that stay slack
            slopes = np.r_[slopes, 1e-2 * spread * rng.normal(size=(200, 2, size))]
            constants = np.r_[constants, np.zeros((200, 2))]
    count = len(slopes)
    means = rng.uniform(rng.choice([-1, 0]), 1, (count, size)) * (rng.random() < 0.85)
    means[rows:] = 0
    box = np.array([np.full(size, rng.choice([0.0, -3.0])), np.full(size, 3.0)])
    cost, curvature = rng.uniform(-1, 0.3, size), rng.choice([0, 0.1])
    model = Model(
        family, slopes, constants, means, np.zeros(count), cost, curvature, box, level, df, common
    )
    # A point that is safe with little to spare, so that Bonferroni may have none.
    model.known = known = rng.uniform(0.2, 1.5, size)
    scales = np.linalg.norm(slopes @ known + constants, axis=1) * rng.uniform(1, 1.5, count)
    scales[rows:] = spread

    def excess(score):
        model.limits = means @ known + score * scales
        return model.risk(known) - 0.9 * (1 - level)

    excess(optimize.brentq(excess, 1e-3, 1e3) if excess(1e-3) > 0 else 1e-3)
    if rng.random() < 0.3:
        model.box = np.array([known - 0.05, known + 0.05])
    model.is_untidy = bool(rng.random() < 0.3)
    return model


def polished(model, start, part=1.0):
    """The least cost that SLSQP reaches from here on the true risk, with this part of it."""
    allowed = part * (1 - model.level)

    def room(x):
        return np.log(allowed) - np.log(max(model.risk(x), 1e-300))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = optimize.minimize(
            model.objective, start, method="SLSQP", bounds=model.box.T,
            constraints={"type": "ineq", "fun": room}, options={"ftol": 1e-10, "maxiter": 60},
        )  # fmt: skip
    return found.fun if room(found.x) > -1e-8 else np.inf


def faults(seed, formulation="auto"):
    model = draw(seed)
    problem, x = model.problem()
    result = cc.solve(problem, formulation)
    if result.status != cp.OPTIMAL:
        found = {"stalls": result.status + ": " + result.message[:60]}
        if x.value is None:
            return model, found | (
                {"false bounds": "infeasible"} if result.lower_bound == np.inf else {}
            )
    else:
        found = {}
    used, slack = model.risk(x.value) / (1 - model.level), ROUNDING * (1 + abs(result.value))
    if used > 1 + ROUNDING:
        found["unsafe"] = used
    nearby = polished(model, x.value)
    best = min(nearby, polished(model, model.known), model.objective(model.known))
    if not -np.inf < result.lower_bound <= best + slack:
        found["false bounds"] = result.lower_bound, best
    # With less risk allowed, SLSQP should do no better than the plan did with all of it.
    if nearby < result.value - slack and not found:
        if used < 1 - UNUSED:
            found["unused"] = used, result.value, nearby
        elif (better := polished(model, x.value, 1 - IMPROVABLE)) < result.value - slack:
            found["improvable"] = result.value, better
    return model, found


def main(count, first):
    columns = "models", "unsafe", "false bounds", "unused", "improvable", "stalls"
    tallies = defaultdict(Counter)
    for seed in range(first, first + count):
        model, found = faults(seed)
        tallies[model.family].update(["models", *found])
        if found:
            print(f"seed {seed}, {model.family}: {found}", flush=True)
    for row in [("Family", *columns), *((k, *(v[c] for c in columns)) for k, v in tallies.items())]:
        print("|", " | ".join(map(str, row)), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

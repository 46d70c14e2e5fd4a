"""Seeded covering problems: ``min cost @ x`` with ``P(T x >= xi) >= p`` and ``x >= 0``."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import chancecvx as cc


def _autoregressive(rows, rng):
    return np.linalg.cholesky(0.9 ** np.abs(np.subtract.outer(np.arange(rows), np.arange(rows))))


def _two_sided(rows, rng):
    half = _autoregressive(rows // 2, rng)
    return np.vstack([half, -half])


def _dense(rows, rng):
    """Every pair is correlated, with either sign, and the spectrum falls off slowly."""
    return rng.normal(size=(rows, rows)) / np.sqrt(np.arange(1, rows + 1))


FACTORS = {
    "autoregressive": _autoregressive,
    "random walk": lambda rows, rng: np.tri(rows),
    "one factor": lambda rows, rng: np.c_[rng.uniform(0.5, 2, rows), np.eye(rows)],
    "dense": _dense,
    "low rank": lambda rows, rng: rng.normal(size=(rows, 5)),
    "two-sided": _two_sided,
    "sparse": lambda rows, rng: sp.diags_array(
        [1, 0.6, 0.3], offsets=[0, 1, 2], shape=(rows, rows)
    ),
}
CORRELATED = [name for name in FACTORS if name != "sparse"]


@dataclass(frozen=True)
class Case:
    """``xi`` has mean 5 and variance 1; each decision covers three neighbouring rows."""

    family: str
    rows: int
    level: float = 0.95
    seed: int = 0

    mean = 5.0

    def __str__(self):
        return f"{self.family}, {self.rows} rows, p = {self.level}"

    @cached_property
    def factor(self):
        factor = FACTORS[self.family](self.rows, np.random.default_rng([self.seed, 0]))
        return sp.diags_array(1 / np.sqrt((factor * factor).sum(axis=1))) @ factor

    @cached_property
    def corr(self):
        product = self.factor @ self.factor.T
        return product.toarray() if sp.issparse(product) else product

    @cached_property
    def matrix(self):
        rng = np.random.default_rng([self.seed, 1])
        bands = [rng.uniform(*ends, self.rows) for ends in ((0.8, 1.2), (0, 0.4), (0, 0.4))]
        return sp.dia_array((bands, [0, 1, -1]), shape=(self.rows,) * 2).tocsr()

    @cached_property
    def cost(self):
        return np.random.default_rng([self.seed, 2]).uniform(1, 2, self.rows)

    def build(self):
        """A fresh problem, and its variable."""
        x = cp.Variable(self.rows, nonneg=True)
        xi = cc.Normal(self.mean, factor=self.factor)
        return cp.Problem(
            cp.Minimize(self.cost @ x), [cc.prob(self.matrix @ x >= xi) >= self.level]
        ), x

    def solve(self, formulation="exact", **options):
        """Modelling is timed with the solve, as it is for the rivals."""
        problem, x = self.build()
        return cc.solve(problem, formulation, **options), x.value

    def true_probability(self, plan):
        problem, x = self.build()
        x.value = np.maximum(plan, 0)
        return cc.verify(problem, points=50_000)[0]

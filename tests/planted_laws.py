"""The laws under which an optimum can be planted. Each is built on a normal oracle.

A law has an ``oracle`` for its standard form, gives the ``limits`` that are as likely as some
normal scores, and states its ``vector`` for chancecvx. Under each the feasible set is convex.
"""

import numpy as np
from oracles import Copula, Student
from scipy import stats

import chancecvx as cc


class NormalLaw:
    SIZES = (1, 2, 3, 4, 6, 10, 20, 40)
    STRENGTHS = (0.3, 0.7, 0.9, 0.99, 0.9999)
    LEVELS = (0.05, 0.2, 0.5, 0.8, 0.9, 0.95, 0.95, 0.99, 0.9999, 1 - 1e-6, 1 - 1e-8)
    TWO_SIDED = True

    def __init__(self, normal, rng):
        self.oracle = normal

    def limits(self, scores):
        return scores

    def vector(self, location, scale):
        return cc.Normal(location, std=scale, corr=self.oracle.corr)


class StudentLaw:
    """Its density is (-1 / (df + n))-concave, so a box's probability is quasi-concave (Borell)."""

    # One risk takes about a hundred normal quadratures, so these are kept cheap.
    SIZES = (1, 2, 3, 4, 6)
    STRENGTHS = (0.3, 0.7, 0.9)
    LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99, 0.9999)
    TWO_SIDED = True

    def __init__(self, normal, rng):
        self.oracle = Student(normal, rng.choice([2.5, 4, 8, 30]))

    def limits(self, scores):
        return stats.t.isf(stats.norm.sf(scores), self.oracle.df)

    def vector(self, location, scale):
        scatter = np.outer(scale, scale) * self.oracle.normal.corr
        return cc.StudentT(location, scatter, self.oracle.df)


class CopulaLaw:
    """Each marginal is a convex function of a normal, so an upper limit's score is concave."""

    SIZES = (2, 3, 4, 6, 10, 20)
    STRENGTHS = (0.3, 0.7, 0.9, 0.99)
    LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99, 0.9999, 1 - 1e-6)
    TWO_SIDED = False
    MARGINALS = (
        stats.norm(),
        stats.expon(),
        stats.gamma(3),
        stats.lognorm(0.25),
        stats.lognorm(0.6),
        stats.gumbel_r(),
        stats.weibull_min(1.5),
    )

    def __init__(self, normal, rng):
        self.oracle = Copula(normal, list(rng.choice(self.MARGINALS, len(normal.corr))))

    def limits(self, scores):
        pairs = zip(self.oracle.marginals, stats.norm.sf(scores), strict=True)
        return np.array([law.isf(tail) for law, tail in pairs])

    def vector(self, location, scale):
        parts = zip(self.oracle.marginals, location, scale, strict=True)
        marginals = [law.dist(*law.args, loc=at, scale=by) for law, at, by in parts]
        return cc.GaussianCopula(marginals, self.oracle.normal.corr)

"""Box probabilities by quadrature, written apart from the product and sharing none of its code."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi, norm

FAR = 9.5


def panels(low, high, width):
    """Composite Gauss-Legendre nodes and weights."""
    edges = np.linspace(low, high, max(int(np.ceil((high - low) / width)), 1) + 1)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def differences(function, point, step=1e-5):
    """Central finite differences, with the direction last."""
    steps = step * np.eye(len(point))
    return np.stack([function(point + h) - function(point - h) for h in steps], -1) / (2 * step)


@dataclass
class OneFactor:
    """Standard normals with correlation ``loadings[i] * loadings[j]``."""

    loadings: np.ndarray

    @property
    def corr(self):
        return np.outer(self.loadings, self.loadings) + np.diag(1 - self.loadings**2)

    def risk(self, upper, lower=-np.inf):
        """The chance of leaving the box, and the box probability's slopes in upper and -lower."""
        own = np.sqrt(1 - self.loadings**2)
        factor, weights = panels(-FAR, FAR, min(own.min(), 0.5))
        weights = weights * norm.pdf(factor)
        top, bottom = ((limit - np.outer(factor, self.loadings)) / own for limit in (upper, lower))
        outside = np.minimum(norm.sf(top) + norm.cdf(bottom), 1 - 1e-16)
        logs = np.log1p(-outside)
        others = weights[:, None] * np.exp(logs.sum(axis=1, keepdims=True) - logs) / own
        slopes = [(others * norm.pdf(end)).sum(axis=0) for end in (top, bottom)]
        return -weights @ np.expm1(logs.sum(axis=1)), *slopes


@dataclass
class Chain:
    """A Markov chain of standard normals, with correlation ``links[i]`` between i and i + 1."""

    links: np.ndarray

    @property
    def corr(self):
        size = len(self.links) + 1
        upper = np.eye(size)
        for i in range(size - 1):
            upper[i, i + 1 :] = np.cumprod(self.links[i:])
        return upper + np.triu(upper, 1).T

    def risk(self, upper, lower=-np.inf):
        size = len(self.links) + 1
        upper, lower = np.broadcast_to(upper, size), np.broadcast_to(lower, size)
        own = np.sqrt(1 - self.links**2)
        # Each grid ends with its two limits, at no weight: the slopes are read off there.
        grids, weights = [], []
        for top, bottom in zip(upper.clip(-FAR, FAR), lower.clip(-FAR, FAR), strict=True):
            nodes, weight = panels(bottom, max(top, bottom), min(3 * own.min(), 1.5))
            grids.append(np.r_[nodes, top, bottom])
            weights.append(np.r_[weight, 0, 0])

        def transition(i):
            steps = (grids[i + 1] - self.links[i] * grids[i][:, None]) / own[i]
            return np.exp(-(steps**2) / 2) / (own[i] * np.sqrt(2 * np.pi))

        forward, risk = [norm.pdf(grids[0])], norm.sf(upper[0]) + norm.cdf(lower[0])
        for i in range(size - 1):
            mass, mean = forward[i] * weights[i], self.links[i] * grids[i]
            leaves = norm.sf(upper[i + 1], mean, own[i]) + norm.cdf(lower[i + 1], mean, own[i])
            risk += mass @ leaves
            forward.append(mass @ transition(i))
        survives, slopes = np.ones(len(grids[-1])), np.zeros((size, 2))
        for i in reversed(range(size)):
            slopes[i] = (forward[i] * survives)[-2:]
            if i:
                survives = transition(i - 1) @ (weights[i] * survives)
        return risk, *slopes.T


@dataclass
class Student:
    """A normal oracle's vector over ``sqrt(chi-square / df)``, which is multivariate t."""

    normal: OneFactor | Chain
    df: float

    def risk(self, upper, lower=-np.inf):
        # The integrand is smooth and dies away in the divisor's logarithm, so the trapezoid rule
        # converges geometrically. These steps, narrower as the divisor's law is, leave 1e-10.
        divisor, step = chi(self.df, scale=self.df**-0.5), min(0.35 * self.df**-0.5, 0.16)
        scales = np.exp(np.arange(*np.log([divisor.ppf(1e-14), divisor.isf(1e-14)]), step))
        weights = step * scales * divisor.pdf(scales)
        risks, ups, downs = zip(
            *(self.normal.risk(scale * upper, scale * lower) for scale in scales), strict=True
        )
        return weights @ risks, weights * scales @ ups, weights * scales @ downs


@dataclass
class Copula:
    """SciPy's frozen laws, tied by a normal oracle's correlation. It takes upper limits only."""

    normal: OneFactor | Chain
    marginals: list

    def risk(self, upper, lower=-np.inf):
        assert np.all(lower == -np.inf)
        pairs = list(zip(self.marginals, upper, strict=True))
        scores = norm.isf([law.sf(limit) for law, limit in pairs]).clip(-FAR, FAR)
        risk, up, down = self.normal.risk(scores)
        return risk, up * [law.pdf(limit) for law, limit in pairs] / norm.pdf(scores), down


def autoregressive(size, rho):
    return Chain(np.full(size - 1, rho))


def random_walk(size):
    return Chain(np.sqrt(np.arange(1, size) / np.arange(2, size + 1)))


def equicorrelated(size, rho):
    return OneFactor(np.full(size, np.sqrt(rho)))

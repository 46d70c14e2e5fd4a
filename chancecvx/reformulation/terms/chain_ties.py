"""A sparse model of a Markov chain's Hessian.

The true one is dense: rows ``d`` steps apart in a random walk are *tied* as ``d^-1.5``. The model
ties neighbouring rows, and then the means of ever longer *runs*, which is right to a factor of two.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Indices, Mask, Sparse, scale_rows
from chancecvx.probability.quadrature import bivariate, univariate
from chancecvx.probability.quadrature.chain import Chain

_STIFFENING = 1.8
"""A tie between runs stands for many between their rows. This centres the model on the truth."""
_HIDING = 2
"""Spreads of the step between two rows. A limit that is higher by this much is hidden."""
_LEAST_SLOPE = 1e-6
"""Of the largest: a row that is slacker than this is tied to no other."""


def sparse_hessian(
    chain: Chain, limits: Floats, slopes: Floats, ties: Floats
) -> tuple[Sparse, Floats]:
    """A factor and a diagonal, from the rows' slopes and the true sums of their ties."""
    size, positions = len(limits), chain.positions[chain.states]
    factors, diagonal = [sp.csr_array((0, size))], np.zeros(size)
    for side in (chain.is_upper, ~chain.is_upper):
        rows = np.flatnonzero(side & (slopes > _LEAST_SLOPE * slopes.max()))
        rows, missing = rows[np.argsort(positions[rows])], ties.copy()
        for means, masses, is_new in _runs(rows, slopes):
            weights, links = _ties(masses, means @ limits, means @ positions)
            weights, squares = weights * is_new, means * means
            factors.append(
                scale_rows(means[:-1] - means[1:], np.sqrt(_STIFFENING * weights))[is_new]
            )
            diagonal -= (weights * (1 - links)) @ (means[:-1] + means[1:])
            missing -= _STIFFENING * np.array([weights @ squares[1:], weights @ squares[:-1]])
        # A row that others hide is tied far more tightly than its own small slope shows.
        for ordered, own in zip((rows, rows[::-1]), missing, strict=True):
            factors.append(_to_steeper_rows(ordered, slopes, own))
        factors.append(_across_kinks(np.flatnonzero(side), positions, limits, slopes))
    return sp.csr_array(sp.vstack(factors, format="csr")), diagonal


def _across_kinks(rows: Indices, positions: Floats, limits: Floats, slopes: Floats) -> Sparse:
    """A row that a neighbour hides has no curvature, and then takes over that neighbour's slope.

    The parabola that touches such a kink on both sides keeps a step from going far past it.
    """
    rows = rows[np.argsort(positions[rows])]
    first, second = rows[:-1], rows[1:]
    apart, spreads = np.abs(np.diff(limits[rows])), np.sqrt(2 * np.diff(positions[rows]))
    kinks = np.flatnonzero((apart > _HIDING * spreads) & (spreads > 0))
    weights = np.maximum(slopes[first], slopes[second])[kinks] / (2 * apart[kinks])
    return _differences(first[kinks], second[kinks], weights, len(slopes))


def _differences(first: Indices, second: Indices, weights: Floats, size: int) -> Sparse:
    roots, each = np.sqrt(weights), np.tile(np.arange(len(first)), 2)
    return sp.csr_array((np.r_[roots, -roots], (each, np.r_[first, second])), (len(first), size))


def _runs(rows: Indices, slopes: Floats) -> Iterator[tuple[Sparse, Floats, Mask]]:
    """Ever fewer: the matrix of their means, their slopes, and which neighbours are newly so.

    The lighter runs join the one before, so that tight rows meet across the slack ones between.
    """
    run = np.arange(len(rows))
    is_new = np.ones(max(len(rows) - 1, 0), dtype=bool)
    while is_new.size:
        masses = np.bincount(run, slopes[rows]).astype(float)
        layout = slopes[rows] / masses[run], (run, rows)
        yield sp.csr_array(layout, (len(masses), len(slopes))), masses, is_new
        # Among runs that are alike, every second one goes.
        ranks = np.r_[np.inf, masses * 3.0 ** (np.arange(len(masses)) % 2 == 0), np.inf]
        stays = (ranks[1:-1] > ranks[:-2]) | (ranks[1:-1] > ranks[2:])
        run, is_new = (np.cumsum(stays) - 1).clip(0)[run], np.diff(np.flatnonzero(stays)) > 1


def _ties(masses: Floats, limits: Floats, positions: Floats) -> tuple[Floats, Floats]:
    """Between neighbours: the density where both are tight, and their correlation.

    By the ballot theorem, the rows between two tight ones hold in inverse proportion to their mass.
    """
    links = np.exp(-np.maximum(np.diff(positions), 1e-10))
    apart = univariate.density(limits[:-1]) * univariate.density(limits[1:])
    together = (bivariate.pdf(limits[:-1], limits[1:], links, np.inf) - apart).clip(0)
    harmonic = 2 / (1 / masses[:-1] + 1 / masses[1:])
    return harmonic * together / np.sqrt(apart + 1e-300), links


def _to_steeper_rows(rows: Indices, slopes: Floats, weights: Floats) -> Sparse:
    """Ties each row to the nearest before it that has a larger slope, or else to its neighbour."""
    own, partners, steeper = slopes[rows].tolist(), np.arange(len(rows)) - 1, [0]
    for k in range(1, len(rows)):
        while steeper and own[steeper[-1]] < own[k]:
            steeper.pop()
        partners[k] = steeper[-1] if steeper else k - 1
        steeper.append(k)
    tied = np.flatnonzero((partners >= 0) & (weights[rows] > 0))
    return _differences(rows[tied], rows[partners[tied]], weights[rows[tied]], len(slopes))

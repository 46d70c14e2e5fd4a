"""The bounds on ``P(xi <= upper)`` under a law with atoms."""

import numpy as np
from scipy.special import comb

from chancecvx.probability.arrays import Floats
from chancecvx.probability.bounds.catalogue import MOST_PAIRED_ROWS, bounds_from_moments
from chancecvx.probability.laws.data_laws import FiniteLaw
from chancecvx.probability.laws.vector_law import CopulaLaw, ShapedLaw, VectorLaw


def bounds_with_atoms(law: VectorLaw, upper: Floats, order: int) -> dict[str, tuple[float, float]]:
    """Of SciPy's discrete laws that are not independent, only those that need no pairs."""
    orders, overlaps = np.arange(1, min(order, len(upper)) + 1), None
    counts: Floats
    is_small = len(upper) <= MOST_PAIRED_ROWS
    are_independent = isinstance(law, CopulaLaw) and law.are_independent
    if isinstance(law, FiniteLaw):
        failing = law.values > upper
        tails, counts = (
            law.weights @ failing,
            np.bincount(failing.sum(axis=1), law.weights).astype(float),
        )
        overlaps = (failing.T * law.weights) @ failing if is_small else None
    else:
        assert isinstance(law, ShapedLaw)
        tails, counts = np.array([law.steps(k, 1).tail(z) for k, z in enumerate(upper)]), np.ones(1)
        if are_independent and is_small:
            overlaps = np.outer(tails, tails)
            for tail in tails:
                counts = np.convolve(counts, [1 - tail, tail])
    if overlaps is not None:
        np.fill_diagonal(overlaps, 0)
    moments = counts @ comb(np.arange(len(counts))[:, None], orders)
    return bounds_from_moments(tails.clip(0, 1), overlaps, moments, are_independent=are_independent)

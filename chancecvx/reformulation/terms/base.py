"""What a method asks of a term."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from chancecvx.probability.arrays import Floats, Indices, Sparse
from chancecvx.probability.quadrature.orthants import Taylor
from chancecvx.probability.quadrature.univariate import NORMAL
from chancecvx.reformulation.cuts import Minorant
from chancecvx.reformulation.shares import TailShares


class LocalModel(NamedTuple):
    """``n`` functions of ``k`` rows each, to second order in the latent limits."""

    rows: Indices
    """(n, k)"""
    taylor: Taylor
    error: float = 0.0
    """Of a sampled value, at 99.9% confidence."""
    gradient_error: float = 0.0
    """The norm of the same for its gradient."""
    turning: Sparse | None = None
    """(all rows, noise): the gradient of the functions' sum in the rows' directions."""
    factor: Sparse | None = None
    """Of a single function. Its Hessian is ``factor.T @ factor`` and a (1, k) diagonal."""


class Term(ABC):
    """Some functions of the rows' limits, which a risk constraint adds up or limits one by one."""

    is_sampled = has_shares = False

    @property
    def is_separable(self) -> bool:
        """Whether each function is of a single row."""
        return False

    def tie_twins(self, risk: float) -> tuple[Indices, Indices]:
        """Leaders and followers that it cannot tell apart, so that a step would stall between them.

        The caller keeps each leader's limit within its followers', and the cuts allow for that.
        """
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)

    def facing(self, directions: Sparse | None) -> Self:
        """For rows with these unit loadings, from now on."""
        return self

    @abstractmethod
    def expand(self, limits: Floats) -> LocalModel:
        """Values, gradients and Hessians."""

    def cut_heights(self, model: LocalModel, right_side: float) -> Floats:
        """How high each function's cut may pass here. For a convex one, that is its value."""
        return model.taylor.value

    def take_minorant(self, lowest: Floats) -> Minorant | None:
        """Of the risk, for limits from ``lowest`` up: from the latest measurement, and once."""
        return None

    def shares(self, model: LocalModel, limits: Floats) -> TailShares | None:
        """Of its one function, and tight where the model was made. It may have none there."""
        return None

    def inherit(self, earlier: "Term") -> None:
        """Take over whatever a term of an earlier solve learnt that still holds."""
        return None

    def adapt(self, limits: Floats) -> bool:
        """Choose the functions that matter at this point. True if they changed."""
        return False

    def refine(self, limits: Floats, tolerance: float) -> bool:
        """Measure a sampled value on fresh points, to ``tolerance``. True if it changed."""
        return False

    def enlarge(self) -> bool:
        """Steer by more sample points from now on. False if there are no more to be had."""
        return False


def block_cut_heights(values: Floats, right_side: float, df: float) -> Floats:
    """For ``-log F`` of a block of several rows, which under Student t must be the only term.

    There it is ``F^(-1/df)`` that is convex. Its tangent is scaled to meet the same right side.
    """
    return values if df == NORMAL else right_side - df * np.expm1((right_side - values) / df)

"""What the solver asks of a term."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.qmc.sample import Profile
from chancecvx.probability.quadrature.orthants import Taylor


class Patch(NamedTuple):
    """``n`` functions of ``k`` rows each, to second order in the latent limits."""

    rows: Indices
    """(n, k)"""
    taylor: Taylor
    error: float = 0.0
    """Of a sampled value, at 99.9% confidence."""
    gradient_error: float = 0.0
    """The norm of the same for its gradient."""


class Split(NamedTuple):
    """A separable minorant of a block's risk: the sum of its rows' shares, less ``error``."""

    rows: Indices
    profile: Profile
    error: float
    load: float
    """``-log F`` where it was measured, which is where it is tight."""


class Term(ABC):
    """Some functions of the rows' limits, which a ``Budget`` adds up or limits one by one."""

    is_sampled = False
    adapts = False

    @abstractmethod
    def expand(self, limits: Floats) -> Patch:
        """Values, gradients and Hessians."""

    def adapt(self, limits: Floats) -> bool:
        """Choose the functions that matter at this point. True if they changed."""
        return False

    def sharpen(self, limits: Floats, tolerance: float, deadline: float = np.inf) -> bool:
        """Measure a sampled value on fresh points, to ``tolerance``. True if it changed."""
        return False

    def redouble(self) -> bool:
        """Steer by more sample points from now on. False if there are no more to be had."""
        return False

    def take_split(self) -> Split | None:
        """The minorant from the latest measurement, once."""
        return None

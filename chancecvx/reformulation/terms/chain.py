"""``-log F`` of a block whose rows limit a Markov chain."""

from dataclasses import dataclass

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.quadrature import univariate
from chancecvx.probability.quadrature.chain import ERROR, LOWEST, Chain
from chancecvx.probability.quadrature.orthants import Taylor
from chancecvx.reformulation.shares import TailShares
from chancecvx.reformulation.terms.base import LocalModel, Term
from chancecvx.reformulation.terms.chain_ties import sparse_hessian

_CUT_ERRORS = 4
"""Times the value's error: once for each side of it, and twice for the gradient's."""
_DROP = 1.0
"""How far below its limit a row's share is followed. By then it is many times what it was."""
_HIDDEN = 1e-9
"""The chance that the others hold when a row is tight, below which that is only rounding."""
_MOST_CANCELLED = 10
"""Times the value. At a low level the shares are far more, and a tangent is the better bound."""
_OVERFLOW = 600.0


@dataclass(eq=False)
class ChainBlock(Term):
    rows: Indices
    chain: Chain

    has_shares = True

    def expand(self, limits: Floats) -> LocalModel:
        own = np.maximum(limits[self.rows], LOWEST)
        risk, holds, gradient, ties = self.chain.chances(own)
        # The value errs on the safe side, and the cuts on the other.
        doubt, holds = min(ERROR * risk, holds / 2), max(holds, 1e-300)
        value = -np.log1p(-risk - doubt) if risk < 0.5 else -np.log(holds - doubt)
        factor, diagonal = sparse_hessian(self.chain, own, gradient / holds, ties / holds)
        taylor = Taylor(np.array([value]), -gradient[None] / holds, diagonal[None])
        return LocalModel(self.rows[None], taylor, factor=factor)

    def cut_heights(self, model: LocalModel, right_side: float) -> Floats:
        value = model.taylor.value
        return value - _CUT_ERRORS * ERROR * np.expm1(np.minimum(value, 30))

    def shares(self, model: LocalModel, limits: Floats) -> TailShares | None:
        """A row's share is the chance that it fails and is the worst, as ranked at these limits.

        Its slope is the density times the chance that the others hold, with all limits moved alike.
        That is log-concave in the move, so its chord is below it within and above it beyond.
        """
        own, value = np.maximum(limits[self.rows], LOWEST), model.taylor.value[0]
        densities = univariate.density(np.array([own, own - _DROP])) + 1e-300
        slopes = (
            -model.taylor.gradient[0] * np.exp(-value),
            self.chain.chances(own - _DROP).gradient,
        )
        here, below = slopes / densities
        shifts = (
            np.log(here.clip(_HIDDEN) / below.clip(_HIDDEN**2)).clip(0) / _DROP * (here > _HIDDEN)
        )
        # The tangent of -log(1 - risk) turns a share of the risk into one of the value.
        exponents = np.minimum(value + shifts * (shifts / 2 - own), _OVERFLOW)
        sizes = (here > _HIDDEN) * here * np.exp(exponents)
        if (total := sizes @ univariate.tail(own - shifts)) > _MOST_CANCELLED * value:
            return None
        rest = self.cut_heights(model, 0)[0] - total
        return TailShares(self.rows, float(rest), sizes, shifts, own - _DROP)

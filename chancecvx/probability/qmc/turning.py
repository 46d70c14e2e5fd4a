"""Sampling a block whose rows turn, on points that stay comparable from one law to the next."""

from dataclasses import replace

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.qmc.conditioning import ConditioningRun
from chancecvx.probability.qmc.sample import Sample
from chancecvx.probability.qmc.sampler import Sampler, Sampling
from chancecvx.probability.qmc.splitting import SplitRun


class TurningSampler(Sampler):
    """Its samples also have the gradient in the rows' directions."""

    _turns = True

    def __init__(self, law: RowLaw, sampling: Sampling, unlikely: float) -> None:
        self._reference: Floats | None = None
        super().__init__(law, sampling, unlikely)

    def turn(self, directions: Floats) -> None:
        """The first directions set the axes, and later ones get the axes nearest to those."""
        self.factor = self._factor_of(directions)
        if self._reference is None:
            self._reference = self.factor

    def _factor_of(self, directions: Floats) -> Floats:
        rows, columns = directions.shape
        span = np.linalg.qr(directions.T)[0] if columns > rows else np.eye(columns)
        within = directions @ span
        if self._reference is None:
            rotation = np.linalg.eigh(within.T @ within)[1][:, ::-1]
        else:  # the orthogonal Procrustes problem
            left, _, right = np.linalg.svd(within.T @ self._reference)
            rotation = left @ right
        self._axes = span @ rotation
        return np.ascontiguousarray(within @ rotation)

    def _extend(self, run: SplitRun | ConditioningRun, count: int) -> Sample:
        sample = super()._extend(run, count)
        if sample.turning is None:
            return sample
        return replace(sample, turning=sample.turning @ self._axes.T)

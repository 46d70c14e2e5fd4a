"""The split estimator: the risk of a correlated block, its gradient and curvature in one pass.

Split the sample space by which row has the largest excess ``u = eta - z``, and integrate that
row out. Row ``i`` leads exactly when ``eta_i`` exceeds

    tau_i = eta_i + max over j != i of (u_j - u_i) / (1 - R_ij),

which does not depend on ``eta_i``. So ``1 - F = sum_i E[Q(max(z_i, tau_i))]`` and
``dF/dz_i = phi(z_i) P(tau_i <= z_i)``. The relative error stays bounded as the risk shrinks.
"""

from typing import Any

import numpy as np

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.qmc.points import (
    REPLICATES,
    Bits,
    for_each_replicate,
    student_scales,
    uniforms,
)
from chancecvx.probability.qmc.sample import Profile, Sample
from chancecvx.probability.quadrature import bivariate, univariate
from chancecvx.probability.quadrature.univariate import NORMAL
from chancecvx.waiting.clock import paused

_HALF_KNOTS = np.array([0.015, 0.04, 0.08, 0.15, 0.25, 0.4, 0.7, 1.2])
PROFILE_KNOTS = np.r_[-_HALF_KNOTS[::-1], 0, _HALF_KNOTS]
_INDISTINCT = 1e-7
"""Float32 cannot tell apart two rows whose correlation is this close to 1."""
_LARGEST = 1e15
"""Its square fits in a float32."""
_NOTHING = np.zeros((0, 0), np.float32)


class SplitRun:
    """The running sums of the estimator at one vector of limits."""

    def __init__(
        self,
        factor: Floats,
        limits: Floats,
        df: float,
        *,
        negligible: float,
        curvature: bool = False,
        profile: bool = False,
        turning: bool = False,
    ) -> None:
        """Rows are left out, and charged in full, while their tails sum to ``negligible``."""
        tails = univariate.tail(limits, df)
        order = np.argsort(tails, kind="stable")
        slack = min(np.searchsorted(np.cumsum(tails[order]), negligible), len(order) - 1)
        rows = np.sort(order[slack:])
        distance = 1 - factor[rows] @ factor[rows].T
        np.fill_diagonal(distance, 1)
        keep, twin_charge = _drop_twins(distance, limits[rows], df)
        if not keep.all():
            rows, distance = rows[keep], distance[np.ix_(keep, keep)]

        self._charge = float(tails[order[:slack]].sum()) + twin_charge
        self._rows, self._df, self._limits = rows, df, limits[rows]
        self._factor = np.ascontiguousarray(factor[rows], dtype=np.float32)
        self._leverage = (1 / distance).astype(np.float32)
        self._tilt = float(univariate.quantile(np.clip(tails.sum(), 1e-30, 0.5), df))

        size = len(rows)
        scores = univariate.quantile(tails[rows]).clip(-8, 12)
        self._scores = scores + (PROFILE_KNOTS if profile else np.zeros(0))[:, None]
        knots = univariate.tail(self._scores.T)
        knots = knots if df == NORMAL else univariate.quantile(knots, df).clip(-_LARGEST, _LARGEST)
        self._knots = np.ascontiguousarray(knots, dtype=np.float32)
        self._count, self._curvature = 0, curvature
        self._risk, self._holds = np.zeros((2, REPLICATES, size))
        self._profile = np.zeros((REPLICATES, *self._knots.shape))
        self._edges = np.zeros((size, size) if curvature else (0, 0))
        self._turning = np.zeros((REPLICATES, size, factor.shape[1] * turning))

    @property
    def work(self) -> int:
        """The cost of one sample, in pairs of rows."""
        size, rank = self._factor.shape
        return size * (size + rank // 2 + 40) + (0 if self._df == NORMAL else 10_000)

    def add(self, bits: Bits, shifts: Bits) -> None:
        """Take in a batch of points, once under each replicate's shift."""
        with paused():
            from chancecvx.probability.qmc import kernel

        skip = int(self._df != NORMAL)  # the first, best coordinate draws the t scale
        blocks = bits[:, skip:].reshape(-1, kernel.WIDTH, bits.shape[1] - skip)
        points = np.ascontiguousarray(blocks.transpose(0, 2, 1))
        limits = self._limits.clip(-_LARGEST, _LARGEST).astype(np.float32)
        counted: dict[int, Any] = {}

        def run(replicates: range) -> None:
            # Whole counts add exactly, so the result does not depend on the number of threads.
            edges = counted[replicates.start] = np.zeros(self._edges.shape)
            for k in replicates:
                scales = weights = _NOTHING
                if skip:
                    drawn = student_scales(uniforms(bits[:, 0], shifts[k, 0]), self._df, self._tilt)
                    scales, weights = (
                        a.astype(np.float32).reshape(-1, kernel.WIDTH) for a in drawn
                    )
                kernel.accumulate(
                    *(points, shifts[k, skip:], self._factor, self._leverage, limits),
                    *(scales, weights, self._knots),
                    *(self._risk[k], self._holds[k], self._profile[k], edges, self._turning[k]),
                )

        for_each_replicate(run, self.work * len(bits) * REPLICATES)
        for start in sorted(counted):
            self._edges += counted[start]
        self._count += len(bits)

    def sample(self) -> Sample:
        from chancecvx.probability.qmc.kernel import EDGE_WINDOW

        count = self._count * REPLICATES
        risk = self._risk.sum(axis=1) / self._count
        # Events too rare to have been seen, float32 rounding, and ties that rounding makes.
        shared = 7 / count + 1e-5 + 1e-7 * np.sqrt(float(self._leverage.max()))
        bias = shared * risk.mean() + self._charge / 2
        held = self._limits.clip(-_LARGEST, _LARGEST)
        floor = univariate.mass_between(self._limits, held, self._df)
        risk += self._charge / 2
        density = univariate.density(self._limits * (self._df == NORMAL))

        mixed = correlation = profile = None
        if self._curvature:
            faces = self._edges * self._leverage * (density / (2 * EDGE_WINDOW * count))[:, None]
            np.fill_diagonal(faces, 0)
            mixed, correlation = (faces + faces.T) / 2, 1 - 1 / self._leverage
        if self._scores.size:
            profile = Profile(self._scores, self._profile.sum(axis=0).T / count)
        turning = -density[:, None] * self._turning.sum(axis=0) / count
        gradient = density * self._holds / self._count
        return Sample(
            *(count, self._rows, risk, 1 - risk, bias + floor),
            *(gradient, mixed, correlation, profile, floor),
            turning=turning if turning.size else None,
        )


def _drop_twins(distance: Floats, limits: Floats, df: float) -> tuple[Any, float]:
    """Keep the tighter row of each indistinct pair. Returns a mask, and the most risk lost."""
    keep = np.ones(len(limits), dtype=bool)
    if distance.min() >= _INDISTINCT:
        return keep, 0.0
    pairs: list[Indices] = []
    for row in np.argsort(limits, kind="stable"):
        if keep[row]:
            twins = np.flatnonzero(keep & (distance[row] < _INDISTINCT))
            keep[twins] = False
            pairs.append(np.stack([np.full(len(twins), row), twins]))
    kept, dropped = np.hstack(pairs)
    rho = np.minimum(1 - distance[kept, dropped], 1)
    return keep, float(bivariate.cdf(limits[kept], -limits[dropped], -rho, df).sum())

"""An event at fixed decisions whose probability is found by counting outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import cvxpy as cp
import numpy as np

from chancecvx.modeling.draws import outcomes
from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.draws.gauge import gauge
from chancecvx.modeling.draws.marginals import RowSteps, row_steps
from chancecvx.modeling.draws.outcomes import Draws, Outcomes
from chancecvx.modeling.draws.rows import worst_by_owner
from chancecvx.modeling.expressions import Values
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.probability.arrays import Floats, Indices, group_maximum
from chancecvx.probability.binomial import share_held
from chancecvx.probability.estimate import TIE, Estimate
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL
from chancecvx.probability.streams import count_failures

_STREAM = 2
"""Keeps these draws apart from those that steer a solve (0) and those that certify it (1)."""
_ROUNDING = 1e-13
"""Of a sum of many weights, and of the tails that a table of atoms leaves out."""
_ROUGH_RTOL = 0.02


@dataclass(frozen=True, eq=False)
class DrawnEvent:
    """It holds only numbers and laws, which outlive changes to the model."""

    function: DrawFunction
    allowed: Floats
    """Each row's violation that counts as none."""
    owners: Indices
    """The entry of the user's inequalities behind each row, in order."""

    excess: ClassVar[float] = 2 * TIE
    """The part of a risk by which a count may pass it."""

    @classmethod
    def at(cls, violations: cp.Expression, owners: Indices, values: Values) -> Self:
        probes = outcomes.probes(random_vectors_in(violations))
        return cls(
            DrawFunction(violations, values), gauge(violations, values, probes).allowed, owners
        )

    @property
    def is_observed(self) -> bool:
        return outcomes.confidence_of(self.function.vectors) is not None

    @property
    def leaves_dependence_open(self) -> bool:
        return not outcomes.can_draw(self.function.vectors)

    @property
    def positions(self) -> Indices:
        """Those of the random rows."""
        return np.flatnonzero(self.function.random_entries())

    @property
    def row_risks(self) -> Floats:
        alone = replace(self, owners=np.arange(len(self.owners)))
        return 1 - alone.measure(False, (-1,), _ROUGH_RTOL).value

    def measure(
        self, joint: bool, shape: tuple[int, ...], rtol: float = DEFAULT_RTOL, seed: int = 0
    ) -> Estimate:
        """Of observations it is their share. Its error assumes they did not set the point."""
        rng, vectors = np.random.default_rng([seed, _STREAM]), self.function.vectors
        if self.is_observed:
            return self.share_on(outcomes.observed(vectors, rng), joint, shape)
        if not self.needs_draws(joint):
            least, most = self.risk_range(joint)
            half = float(np.max(most - least)) / 2  # so that every lower end is guaranteed
            return Estimate(_shaped((1 - most).clip(0) + half, shape), half + _ROUNDING)
        work = outcomes.sampling_work(vectors) + self.function.work
        failures, count = count_failures(
            lambda n: self._fail(outcomes.drawn(vectors, n, rng), joint).sum(axis=0), work, rtol
        )
        return share_held(failures.reshape(shape), count)

    def needs_draws(self, joint: bool) -> bool:
        if self.is_observed or self.leaves_dependence_open or self._listed is not None:
            return False
        return not np.array_equal(*self.risk_range(joint))

    def sampled(
        self, joint: bool, shape: tuple[int, ...], count: int, rng: np.random.Generator
    ) -> Estimate:
        batches = outcomes.stream(self.function.vectors, count, rng)
        failures = np.sum([self._fail(batch, joint).sum(axis=0) for batch in batches], axis=0)
        return share_held(failures.reshape(shape), count)

    def risk_range(self, joint: bool) -> tuple[Floats, Floats]:
        """What is proved of each event's risk, with no draw."""
        owners = self.owners * (not joint)
        if self.is_observed or (self._listed is None and self._steps is None):
            return np.zeros(owners[-1] + 1), np.ones(owners[-1] + 1)
        if self._listed is not None:
            return (risks := self._listed.weights @ self._fail(self._listed.draws, joint)), risks
        assert self._steps is not None
        pairs = zip(self._steps.steps, self.allowed, strict=True)
        tails = np.array([own.tail(limit) for own, limit in pairs])
        if self._steps.are_independent:
            with np.errstate(divide="ignore"):
                return (risks := -np.expm1(np.bincount(owners, np.log1p(-tails.clip(0, 1))))), risks
        return group_maximum(tails, owners), np.minimum(np.bincount(owners, tails), 1)

    def share_on(self, table: Outcomes, joint: bool, shape: tuple[int, ...]) -> Estimate:
        """With the error that independent draws would have."""
        return share_held(self._fail(table.draws, joint).sum(axis=0).reshape(shape), len(table))

    def _fail(self, draws: Draws, joint: bool) -> Any:
        """(outcomes, events). A row outside its domain fails."""
        return worst_by_owner(~(self.function(draws) <= self.allowed), self.owners * (not joint))

    @cached_property
    def _listed(self) -> Outcomes | None:
        return outcomes.listed(self.function.vectors)

    @cached_property
    def _steps(self) -> RowSteps | None:
        return row_steps(self.function)


def _shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else float(values[0])

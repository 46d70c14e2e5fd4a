"""One step, and what it is worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chancecvx.probability.arrays import Floats
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.master.units import Units
from chancecvx.solving.sqp.step_model import excess
from chancecvx.solving.sqp.step_problem import Proposal, violation_at
from chancecvx.solving.sqp.trust_region import TrustRegion

_WORST_OVERSHOOT = 3
"""Times the risk ratio: a step that ends above this has left its model's range."""


@dataclass(frozen=True, eq=False)
class Step:
    """From ``here`` to ``trial``: for a lower cost or, if it is restoring, for less violation."""

    here: Iterate
    trial: Iterate
    proposal: Proposal
    units: Units
    backoff: float
    rtol: float

    @property
    def solution(self) -> MasterSolution:
        return self.proposal.solution

    @property
    def is_restoring(self) -> bool:
        return self.proposal.violation is not None

    def has_converged(self, bound: float) -> bool:
        """Whether the model sees nothing more to gain, inside the trust region or beyond it."""
        here, trial = self.here, self.trial
        withheld = sum(price.region for price in self.solution.prices)
        if (left := self.proposal.violation) is not None:
            before = violation_at(here, self.backoff)
            return before - left + withheld <= tol.LEAST_RESTORATION * before + tol.SOLVER_ERROR
        if trial.is_feasible and trial.point.cost <= bound + self.units.noise:
            return True
        gain = here.point.cost - self._promised + self._value_prices @ self._excesses(here)
        complete = not (here.shifted or self._overshoots or any(self.proposal.reliefs))
        return complete and bool(abs(gain) + withheld <= self._least_gain)

    def is_accepted(self, region: TrustRegion) -> bool:
        """Compare the fall in an exact penalty function with the model's. Resizes the region."""
        if (left := self.proposal.violation) is not None:
            expected = violation_at(self.here, self.backoff) - left
            return region.judge(expected, self.here.risk_ratio - self.trial.risk_ratio, 0)
        penalties = region.penalties(self._value_prices)
        if self._overshoots:
            region.shrink()  # whatever the penalty, which is zero while the model sees no limit
            return False
        if self.here.shifted:
            return True
        before, after = (self._excesses(it).clip(0) for it in (self.here, self.trial))
        saving = self.here.point.cost - self.trial.point.cost + penalties @ before
        expected = saving - penalties @ np.array(self.proposal.reliefs)
        expected += max(self.trial.point.cost - self._promised, 0)
        return region.judge(expected, saving - penalties @ after, self._least_gain)

    @cached_property
    def misses(self) -> Floats:
        """How far each value ended above its target."""
        return np.array([excess(at, self.backoff, at.error) for at in self.trial.evaluations])

    def is_on_target(self, *, closely: bool) -> bool:
        """Whether the trial point is safe, and spends the risk that has a price."""
        allowed = [
            tol.allowed_slack(at.ratio_error, self.rtol, closely=closely)
            if at.error
            else max(tol.UNSPENT, 2 * self.backoff)
            for at in self.trial.evaluations
        ]
        unspent = self._value_prices @ (-self.misses).clip(0)
        half_a_gain = self._cost_of([tol.LEAST_GAIN / 2] * len(allowed))
        trifle = min(tol.LAST_DIGIT * abs(self.trial.point.cost), half_a_gain)
        return self.trial.is_feasible and bool(unspent <= max(self._cost_of(allowed), trifle))

    @property
    def _promised(self) -> float:
        """The lower of the model's cost and the trial point's."""
        promised = self.proposal.promised
        return min(self.trial.point.cost, np.inf if promised is None else promised)

    @cached_property
    def _value_prices(self) -> Floats:
        return np.array([price.value for price in self.solution.prices])

    def _excesses(self, iterate: Iterate) -> Floats:
        """Over this step's target, which allows for the sampling error as it was at the outset."""
        pairs = zip(iterate.evaluations, self.here.evaluations, strict=True)
        return np.array([excess(at, self.backoff, before.error) for at, before in pairs])

    def _cost_of(self, parts: list[float]) -> float:
        """Of these parts of each constraint's risk, or at least of the solver's noise."""
        prices = [price.whole for price in self.solution.prices]
        given_up = sum(price.given_up for price in self.solution.prices)
        return self.units.noise + 2 * given_up + float(np.dot(prices, parts))

    @cached_property
    def _least_gain(self) -> float:
        by_rule, sampled = max(tol.LEAST_GAIN, 2 * self.backoff), tol.LEAST_SAMPLED_GAIN * self.rtol
        errors = [at.ratio_error for at in self.here.evaluations]
        return self._cost_of([max(sampled, tol.CLOSE_SLACK * e) if e else by_rule for e in errors])

    @property
    def _overshoots(self) -> bool:
        return self.trial.risk_ratio > _WORST_OVERSHOOT * max(self.here.risk_ratio, 1)

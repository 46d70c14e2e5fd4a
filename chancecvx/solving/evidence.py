"""What shows that a point meets one chance constraint."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from chancecvx.formulations.shared.choice import Choice
from chancecvx.modeling.draws.event import DrawnEvent
from chancecvx.modeling.expressions import Values
from chancecvx.modeling.reduced import StatedConstraint
from chancecvx.modeling.views import STANDARDISED, Snapshot, snapshot_of
from chancecvx.probability.arrays import Floats
from chancecvx.probability.estimate import CONFIDENCE, Estimate
from chancecvx.reformulation import Evaluation
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.tracker import Certificate, Incumbent


@dataclass(frozen=True, eq=False)
class Outcome:
    """One chance constraint at a result's point."""

    snapshot: Snapshot | DrawnEvent
    risk: Floats
    """What it allows there."""
    joint: bool
    shape: tuple[int, ...]
    confidence: float | None
    """That the point meets it, by all the evidence short of a further measurement."""
    estimate: Estimate | None = None
    """Where no further measurement is needed, or none would be fair."""

    @property
    def unused_risk(self) -> float | None:
        """The part of the risk that a tested plan left, on the entry that left least."""
        if self.estimate is None or self.estimate._confidence == 1:
            return None
        return float(np.min(1 - (1 - np.ravel(self.estimate.value)) / self.risk))

    def shown_by(self, estimate: Estimate) -> float:
        """The confidence that a fresh measurement gives, or 0."""
        clears = np.all(np.ravel(estimate.value) - estimate.error >= 1 - self.risk)
        return estimate._confidence if clears else 0.0

    @classmethod
    def of(
        cls, choice: Choice, values: Values, best: Incumbent, evaluations: list[Evaluation]
    ) -> Self:
        """``evaluations`` are the method's own, of this choice's risk constraints at the point."""
        stated, joint = choice.stated, choice.chance.joint
        snapshot = snapshot_of(stated.views, values)
        own = (best.certificates.get(c.rows) for c in choice.reformulation.scenario_constraints)
        certificate = next(own, None)
        if isinstance(snapshot, DrawnEvent):
            return cls._by_counting(choice, snapshot, certificate)
        risks, allowed = snapshot.row_risks, stated.level.at(values, len(snapshot.z))
        if evaluations:
            allowed = evaluations[0].constraint.scale.allowed_risk(allowed)
        confidence = certificate.confidence if certificate else choice.reformulation.guarantee
        # Rows with no randomness, and those at the edge of a domain, passed the check on a point.
        telling = snapshot.positions[snapshot.z > -np.inf]
        events = snapshot.owners * (not joint)
        most = (allowed[events] if allowed.size > 1 else allowed) * (1 + tol.REFUTING_EXCESS)
        if np.any((risks > most + np.finfo(float).eps)[telling]):
            confidence = None  # one row alone takes more, whatever the formulation says
        elif np.all(np.bincount(events, risks) <= allowed):
            confidence = 1.0  # by Boole's inequality, whatever the dependence
        elif choice.chance.has_random_coefficients and _has_missed_noise(snapshot, evaluations):
            confidence = None
        elif confidence is not None and any(at.error for at in evaluations):
            confidence = min(confidence, CONFIDENCE)
        return cls(snapshot, allowed, joint, stated.source.shape, confidence)

    @classmethod
    def _by_counting(
        cls, choice: Choice, event: DrawnEvent, certificate: Certificate | None
    ) -> Self:
        """On the user's own rows. No guarantee is taken on trust."""
        stated, joint, shape = choice.stated, choice.chance.joint, choice.stated.source.shape
        allowed, (_, most) = stated.level.largest, event.risk_range(joint)
        confidence, estimate = certificate or (None, None)
        if np.all(most <= allowed * (1 + event.excess)) or not choice.chance.rows.size:
            confidence = 1.0
        if estimate is not None:  # entries with no random row always hold
            held = np.ones(stated.source.size)
            held[[0] if joint else choice.chance.rows.positions] = estimate.value
            estimate = replace(estimate, value=held.reshape(shape) if shape else float(held[0]))
        elif event.is_observed:  # they shaped the point, so their share shows nothing of the law
            share = event.measure(joint, shape).value
            estimate = Estimate(share, float(np.max(np.maximum(share, 1 - share))))
        return cls(event, allowed, joint, shape, confidence, estimate)


def _has_missed_noise(snapshot: Snapshot, evaluations: list[Evaluation]) -> bool:
    """Whether the rows are riskier than the method saw, as when it took real data for round-off."""
    true = snapshot.law.marginals.tail(snapshot.z).sum()
    return any(
        true > at.constraint.marginals.tail(at.limits).sum() + tol.REFUTING_EXCESS * at.risk.sum()
        for at in evaluations
    )


def of_each_constraint(
    constraints: list[StatedConstraint], parts: list[tuple[Choice, Outcome]], values: Values
) -> list[Outcome]:
    """The user's constraints' outcomes, from those of the groups that they were solved in."""
    found: dict[int, list[Outcome]] = defaultdict(list)
    for choice, outcome in parts:
        members = choice.stated.members
        for member, entries in choice.stated.rows_by_member():
            own = outcome
            if len(members) > 1:
                assert isinstance(outcome.snapshot, Snapshot)
                rows = np.arange(
                    *outcome.snapshot.owners.searchsorted([entries[0], entries[-1] + 1])
                )
                own = replace(
                    outcome, snapshot=outcome.snapshot.take(rows), risk=outcome.risk[entries]
                )
            found[member.place].append(own)

    outcomes = []
    for stated in constraints:
        first, *others = own_parts = found[stated.members[0].place]
        if others or (first.joint and not stated.joint):
            snapshot = stated.views.get(*STANDARDISED).at(values)
            confidence = min(part.confidence or 0 for part in own_parts) or None
            risk = stated.level.at(values, len(snapshot.z))
            first = replace(first, snapshot=snapshot, risk=risk, confidence=confidence)
        outcomes.append(replace(first, joint=stated.joint, shape=stated.source.shape))
    return outcomes

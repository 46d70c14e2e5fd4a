"""The owner of the terms' state: their samples, and their choice of trees, pairs or forms."""

from dataclasses import dataclass

from chancecvx.reformulation import Evaluation, RiskConstraint
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, Point
from chancecvx.solving.core.progress import Progress


@dataclass(frozen=True, eq=False)
class Oracle:
    """What may change the terms returns the point evaluated afresh, or None if nothing changed."""

    constraints: list[RiskConstraint]
    progress: Progress

    def evaluate(self, point: Point) -> Iterate:
        self.progress.evaluations += 1
        parts = zip(self.constraints, point.limits, point.risks, strict=True)
        evaluations = [
            Evaluation.at(own, limits, risk, own.limits.directions(point.values))
            for own, limits, risk in parts
        ]
        return Iterate(point, evaluations)

    def visit(self, point: Point) -> Iterate:
        """Evaluate, with the terms adapted to the point."""
        here = self.evaluate(point)
        return self.adapt(here) or here

    def adapt(self, here: Iterate) -> Iterate | None:
        changes = [t.adapt(one.latent) for one in here.evaluations for t in one.constraint.terms]
        return self.evaluate(here.point) if any(changes) else None

    def refine(self, here: Iterate, error: float) -> Iterate | None:
        """Measure on fresh sample points: to this part of the risk, or until its side is plain."""
        changes = []
        for one in (one for one in here.evaluations if one.error):
            wanted = max(abs(one.risk_ratio - 1) / tol.ERRORS_FROM_BOUNDARY, error)
            # Each term gets the part of the tolerance that it has of the error.
            changes += [
                term.refine(one.latent, model.error * wanted / one.ratio_error)
                for term, model in zip(one.terms, one.models, strict=True)
            ]
        return self.evaluate(here.point) if any(changes) else None

    def enlarge(self, here: Iterate) -> Iterate | None:
        """Steer by more sample points."""
        changes = [term.enlarge() for one in self.constraints for term in one.terms]
        return self.evaluate(here.point) if any(changes) else None

"""The base of the paper's formulations, which bound the risk of standardised rows."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.conditions import judge_cones, judge_rows
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk, MinimisedRisk
from chancecvx.modeling.views import STANDARDISED, CoefficientRows, Snapshot
from chancecvx.reformulation import Properties, Reformulation, SeparateConstraint, Side
from chancecvx.reformulation.terms.orthant import tails


class RowFormulation(Formulation):
    """All agree, exactly, on a single row and with ``joint=False``. The hooks are for the rest."""

    _views = STANDARDISED
    _pools_rows = True
    _most_rows: ClassVar[float] = np.inf
    _merges_rows: ClassVar[bool] = True
    """Rows that move as one count as one, with the tightest of their limits."""

    @abstractmethod
    def _judge(self, chance: ReducedConstraint) -> Properties:
        """For two or more joint additive rows."""

    def _judge_cones(self, chance: ReducedConstraint) -> Properties:
        """For two or more joint rows with random coefficients."""
        raise NotApplicable("it has no form for random coefficients in several rows")

    @abstractmethod
    def _build(self, chance: ReducedConstraint) -> Reformulation:
        """For rows that either has accepted."""

    def _report(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        """``Result.details``, for joint additive rows."""
        return {}

    def _assess(self, chance: ReducedConstraint) -> Properties:
        if not chance.rows.size:
            return Properties("exact", True, "no row is random")
        chance = self._merged(chance)
        if isinstance(chance.rows, CoefficientRows):
            return self._judge_cones(chance) if _is_joint(chance) else judge_cones(chance, "exact")
        if not _is_joint(chance):
            return judge_rows(chance, "exact")
        if chance.law.size > self._most_rows:
            raise NotApplicable(
                f"it takes up to {self._most_rows:,} rows, and this event has {chance.law.size:,}"
            )
        return self._judge(chance)

    def _reformulate(self, chance: ReducedConstraint, properties: Properties) -> Reformulation:
        if not chance.rows.size:
            return Reformulation(guarantee=1.0)
        chance = self._merged(chance)
        built = self._build(chance) if _is_joint(chance) else _row_by_row(chance, 1)
        # Correlations of the other sign turn Slepian's inequality round, and so prove nothing.
        return replace(built, guarantee=None) if properties.side == "outer" else built

    def _details(self, chance: ReducedConstraint, snapshot: Snapshot) -> dict[str, Any]:
        if isinstance(chance.rows, CoefficientRows) or not (chance.joint and chance.rows.size):
            return {}
        return self._report(self._merged(chance), snapshot)

    def _merged(self, chance: ReducedConstraint) -> ReducedConstraint:
        return chance.merged() if self._merges_rows and chance.joint else chance


class EqualShares(RowFormulation):
    """The same part of the risk for each row alone."""

    _side: ClassVar[Side]
    _merges_rows = False

    @abstractmethod
    def _share(self, rows: int) -> float: ...

    def _judge(self, chance: ReducedConstraint) -> Properties:
        return judge_rows(chance, self._side, self._share(chance.rows.size))

    def _judge_cones(self, chance: ReducedConstraint) -> Properties:
        return judge_cones(chance, self._side)

    def _build(self, chance: ReducedConstraint) -> Reformulation:
        return _row_by_row(chance, self._share(chance.rows.size))


def _is_joint(chance: ReducedConstraint) -> bool:
    return chance.joint and chance.law.size > 1


def _row_by_row(chance: ReducedConstraint, share: float) -> Reformulation:
    terms = tails(chance.law, weight=1 / share) if isinstance(chance.level, DecidedRisk) else []
    bound_share = 1 if isinstance(chance.level, MinimisedRisk) else share
    own = SeparateConstraint.of(chance, terms, share=bound_share)
    shares_add_up = not chance.joint or share <= 1 / chance.law.size
    return Reformulation.proved(own) if shares_add_up else Reformulation([own])

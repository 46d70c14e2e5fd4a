"""The base of the formulations that take an event outcome by outcome."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.formulation import Formulation
from chancecvx.modeling.draws import outcomes
from chancecvx.modeling.draws.outcomes import Outcomes
from chancecvx.modeling.draws.rows import RandomRows
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import DecidedRisk
from chancecvx.modeling.vectors.tables import MOST_ENTRIES
from chancecvx.modeling.views import ScenarioRows
from chancecvx.probability.streams import planning_draws
from chancecvx.reformulation import Properties, Reformulation
from chancecvx.reformulation.scenarios import ScenarioConstraint


class OutcomeFormulation(Formulation):
    _views = (ScenarioRows,)

    @abstractmethod
    def _judge(self, chance: ReducedConstraint) -> Properties:
        """As if the outcomes that it uses were the whole law."""

    @abstractmethod
    def _build(self, chance: ReducedConstraint) -> ScenarioConstraint: ...

    def _is_in_sample(self, chance: ReducedConstraint) -> bool:
        """Whether it meets the constraint only on some draws from the law."""
        return chance.rows.confidence is not None

    def _guarantee(self, chance: ReducedConstraint) -> float:
        """That of an inner or exact side."""
        return 1.0

    def _assess(self, chance: ReducedConstraint) -> Properties:
        if not chance.rows.size:
            return Properties("exact", True, "no row is random")
        if isinstance(chance.level, DecidedRisk):
            raise NotApplicable(
                "without a known continuous law the level cannot be a decision; fix it, and "
                "compare levels with frontier"
            )
        table, size = chance.rows.table, rows_of(chance).size
        if table is not None and len(table) * size > MOST_ENTRIES:
            raise NotApplicable(
                f"it takes up to {MOST_ENTRIES:,} rows times outcomes, and this event has "
                f"{size:,} rows on {len(table):,} outcomes; use fewer outcomes"
            )
        found = self._judge(chance)
        return found._replace(side="unknown") if self._is_in_sample(chance) else found

    def _reformulate(self, chance: ReducedConstraint, properties: Properties) -> Reformulation:
        if not chance.rows.size:
            return Reformulation(guarantee=1.0)
        built = Reformulation(scenario_constraints=[self._build(chance)])
        is_safe = properties.side in ("inner", "exact")
        return replace(built, guarantee=self._guarantee(chance)) if is_safe else built


class TableFormulation(OutcomeFormulation):
    """It works on one table: the whole law, the observations, or else seeded draws."""

    def _is_in_sample(self, chance: ReducedConstraint) -> bool:
        return super()._is_in_sample(chance) or chance.rows.table is None

    def _assess(self, chance: ReducedConstraint) -> Properties:
        if chance.rows.size:
            require_joint_law(chance)
        return super()._assess(chance)

    def _table(self, chance: ReducedConstraint) -> Outcomes:
        if chance.rows.table is not None:
            return chance.rows.table
        rng = np.random.default_rng([chance.sampling.seed, 0])
        draws = outcomes.drawn(rows_of(chance).vectors, self._draws(chance), rng)
        return Outcomes.equally_likely(draws)

    def _draws(self, chance: ReducedConstraint) -> int:
        return planning_draws(
            chance.level.largest.min(), rows_of(chance).width, chance.sampling.rtol
        )


def rows_of(chance: ReducedConstraint) -> RandomRows:
    return chance.rows.jointly if chance.joint else chance.rows.by_entry


def require_joint_law(chance: ReducedConstraint) -> None:
    if chance.rows.table is None and (found := outcomes.first_ambiguous(rows_of(chance).vectors)):
        kind = type(found.vector).__name__
        raise NotApplicable(f"it needs one law, and {kind} leaves {found.law.unknown} unknown")

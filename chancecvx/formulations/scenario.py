"""Every outcome at once."""

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.outcome_formulation import TableFormulation, rows_of
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.vectors.tables import MOST_ENTRIES
from chancecvx.probability.binomial import fewest_draws
from chancecvx.probability.estimate import CONFIDENCE
from chancecvx.reformulation import Properties
from chancecvx.reformulation.scenarios import EveryOutcome


class Scenario(TableFormulation):
    """Every row holds on every outcome.

    Side: inner for a finite law. On ``N`` draws, a convex problem keeps its level if
    ``BinomCDF(d - 1; N, 1 - p) <= 1 - confidence``, where ``d`` counts the variables in the event,
    or its rows if they are additive and fewer. A law that can be sampled is drawn that often.
    Convex. Source: Campi and Garatti (2008).

    Example:
        >>> demand, stock = cc.Discrete(np.arange(1, 11)), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.8])
        >>> round(cc.solve(problem, cc.formulations.Scenario()).value, 1)
        10.0
    """

    name = "scenario"
    _requires = "the rows hold on every outcome"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if chance.rows.table is None and self._draws(chance) * rows_of(chance).width > MOST_ENTRIES:
            raise NotApplicable(f"it would need {self._draws(chance):,} draws, which is too many")
        return Properties("inner", True, "each outcome's rows are convex")

    def _build(self, chance: ReducedConstraint) -> EveryOutcome:
        confidence = CONFIDENCE if chance.rows.table is None else chance.rows.confidence
        return EveryOutcome(rows_of(chance), chance.level.largest, self._table(chance), confidence)

    def _draws(self, chance: ReducedConstraint) -> int:
        supports = rows_of(chance).most_supports(is_convex=True).max()
        return fewest_draws(chance.level.largest.min(), 1 - CONFIDENCE, int(supports) - 1)

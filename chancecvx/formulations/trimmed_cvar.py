"""The conditional value at risk, with the worst outcomes given up."""

from dataclasses import replace

from chancecvx.formulations.shared.outcome_formulation import TableFormulation, rows_of
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.reformulation import Properties, Reformulation
from chancecvx.reformulation.scenarios import TrimmedTail


class TrimmedCVaR(TableFormulation):
    """The rows hold on all but ``1 - p`` of the outcomes, which a sequence of CVaRs picks.

    Each drops some of the worst outcomes, and averages a narrower band of the next.

    Side: inner for a finite law, with a bound from a relaxation, and unknown on draws. Not convex.

    Example:
        >>> demand, stock = cc.Discrete(np.arange(1, 11)), cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(stock), [cc.prob(demand <= stock) >= 0.8])
        >>> round(cc.solve(problem, cc.formulations.TrimmedCVaR()).value, 1)
        8.0
    """

    name = "trimmed_cvar"
    _requires = "the rows hold on a share p of the outcomes"

    def _judge(self, chance: ReducedConstraint) -> Properties:
        if rows_of(chance).are_single_and_additive:
            return Properties("exact", True, "it is linear, with one quantile for each row")
        return Properties("inner", False, "a local search picks the outcomes that may fail")

    def _build(self, chance: ReducedConstraint) -> TrimmedTail:
        return TrimmedTail(rows_of(chance), chance.level.largest, self._table(chance))

    def _reformulate(self, chance: ReducedConstraint, properties: Properties) -> Reformulation:
        built = super()._reformulate(chance, properties)
        return replace(built, has_true_bound=properties.side != "unknown")

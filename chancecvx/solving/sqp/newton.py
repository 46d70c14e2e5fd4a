"""Cheap steps for long sums, whose curvature goes in the cost at the last step's price.

Such a master is a quadratic program, and takes a third of the time of one with a cone. Its point
misses the target by the square of the step, so it only shows where the true steps should go on.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.reformulation.curvature import curvature
from chancecvx.reformulation.cutting import is_priceable
from chancecvx.solving import tolerances as tol
from chancecvx.solving.core.iterate import Iterate, MasterSolution
from chancecvx.solving.master.links import Link, Terms
from chancecvx.solving.master.master import Master
from chancecvx.solving.master.oracle import Oracle
from chancecvx.solving.sqp.step_model import StepModel, excess
from chancecvx.solving.sqp.step_problem import StepProblem

_FEWEST_ROWS = 200
"""With fewer, a master's time is not the solver's."""
_MOST_STEPS = 8
_NEAR = 0.2
"""Of the risk. Further from the boundary the price changes too much from step to step."""
_RADIUS = 1.0
"""In scores. The curvature in the cost holds the step back, so it is seldom reached."""
_LAST_GAIN = 8 * tol.LEAST_GAIN
"""Each step gains about an eighth of the one before, so the next may be the last."""


def suits(master: Master) -> bool:
    """Of a convex problem."""
    sums = [one for one in master.constraints if one.terms]
    are_smooth = all(is_priceable(c) and c.is_separable and not c.may_have_kinks for c in sums)
    is_plain = are_smooth and not any(master.model.other_columns)
    return is_plain and sum(one.size for one in sums) >= _FEWEST_ROWS


def is_near(here: Iterate) -> bool:
    """To every sum's boundary. Inside it a step's price is zero, and leaves no curvature."""
    return all(abs(at.risk_ratio - 1) < _NEAR for at in here.evaluations if at.models)


def steps(
    master: Master, oracle: Oracle, here: Iterate, last: MasterSolution
) -> Iterator[tuple[Iterate, MasterSolution]]:
    """From the point of the ``last`` master, for as long as each lowers the Lagrangian."""
    prices = _first_prices(master, here, last)
    for _ in range(_MOST_STEPS):
        problem = _PricedStep(master, here, _RADIUS, tol.BACKOFF, curved=True, prices=prices)
        if (point := (solution := problem.solve().solution).point) is None or not point.accurate:
            return
        trial, prices = oracle.evaluate(point), [price.value for price in solution.prices]
        gain = _lagrangian(here, prices) - _lagrangian(trial, prices)
        if not (gain > 0 and is_near(trial)):
            return
        yield (here := trial), solution
        if gain <= _LAST_GAIN * solution.risk_cost:
            return


def _first_prices(master: Master, here: Iterate, last: MasterSolution) -> list[float]:
    """What raising all of a sum's limits costs, over what it takes off the sum."""
    assert last.multipliers is not None
    slopes = master.program.combine(last.multipliers).clip(0)
    pairs = zip(here.evaluations, master.model.limit_columns, strict=True)
    return [slopes[u].sum() / -at.gradients.sum() if at.models else 0.0 for at, u in pairs]


def _lagrangian(iterate: Iterate, prices: Sequence[float]) -> float:
    return iterate.point.cost + np.dot(prices, [excess(at, 0, 0) for at in iterate.evaluations])


@dataclass(frozen=True, eq=False)
class _PricedStep(StepProblem):
    prices: Sequence[float] = field(kw_only=True)

    def _model(self, builder: ProgramBuilder, k: int, link: Link) -> StepModel:
        at = self.here.evaluations[k]
        return _PricedModel(builder, at, link, self.radius, self.backoff, price=self.prices[k])


@dataclass
class _PricedModel(StepModel):
    price: float = 0.0

    def _add_curvature(self) -> Terms:
        diagonal = curvature(self.at).factor.power(2).sum(axis=0)
        self.builder.add_to_cost(self.limit_columns, self.price * diagonal)
        return []

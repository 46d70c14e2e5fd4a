"""What the answer must be, from plain CVXPY on the clean model."""

from dataclasses import dataclass

import numpy as np

from differential import plain

UNUSED = 0.01
"""The share of the risk that a sampled constraint may leave unused, by docs/guarantees.md."""
MOST_SHARING_ROWS = 16
"""Beyond this the lines under each row's load take longer than the solve that they judge."""


@dataclass(frozen=True)
class Reference:
    """Intervals for a minimum, which is infinity if infeasible and minus infinity if unbounded."""

    value: tuple[float, float]
    """For the formulation's optimum."""
    truth: tuple[float, float]
    """For the optimum of the true problem."""
    terms: float
    """The size of the cost's terms."""
    reach: float
    """The largest entry of the solutions behind the intervals."""


def bonferroni(model, risk):
    rows = model.event.random.sum() if model.event.joint else 1
    return plain.optimum(model, plain.each_row(risk / rows))


def bracket(model, formulation, level):
    """For a model that is feasible and bounded."""
    event, risk = model.event, 1 - level
    outer = plain.optimum(model, plain.each_row(risk))
    rows = event.random.sum() if event.joint else 1
    inner = bonferroni(model, risk) if rows > 1 else outer
    if not np.isfinite([outer.value, inner.value]).all():
        raise plain.Inaccurate("the clean model has no optimum")
    solved = [outer, inner]

    def shared(risk, **kind):
        solved.append(plain.optimum(model, plain.shared(risk, **kind)))
        return solved[-1].value

    truth = value = (outer.value, inner.value)
    if formulation in ("individual", "bonferroni"):
        value = 2 * (outer.value if formulation == "individual" else inner.value,)
    elif rows > 1 and not event.spreads:
        exact, few = formulation in ("exact", "auto"), rows <= MOST_SHARING_ROWS
        if exact and not event.independent:
            spent = (1 - UNUSED) * risk
            solved.append(bonferroni(model, spent))
            high = solved[-1].value
            value = (
                outer.value,
                min(high, shared(spent, product=False, inner=True) if few else high),
            )
            truth = (outer.value, min(inner.value, value[1]))
        elif few:
            product = formulation != "boole"
            low, high = (shared(risk, product=product, inner=side) for side in (False, True))
            value = (low, min(high, inner.value))
            truth = (low if product and event.independent else outer.value, value[1])
    reach = max(np.abs(one.x).max() for one in solved if one.x is not None)
    return Reference(value, truth, inner.terms, max(reach, 1))


def least_risk(model, level):
    """A budget for the cost, and the least risk within it; None if the two are barely related.

    The budget is Bonferroni's optimum, so the risk can be ``1 - level``. If that optimum rises
    with the level, no point within the budget has every row safer than Bonferroni asks.
    """
    risk, rows = 1 - level, model.event.random.sum()
    optimum, looser = bonferroni(model, risk), bonferroni(model, (1 + UNUSED) * risk)
    # A budget holds to 1e-6 of its terms. That must buy only a small part of the margin below.
    if optimum.value - looser.value < 2e-5 * optimum.terms:
        return None
    value = ((1 - UNUSED) * risk / rows, (1 + 2 * UNUSED) * risk)
    truth = ((1 - UNUSED) * risk / rows, risk)
    return optimum.value, Reference(value, truth, 1.0, max(np.abs(optimum.x).max(), 1))

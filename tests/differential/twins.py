"""Additions that make a solvable model infeasible or unbounded, by a clear margin.

Each takes the model, a generator, and the optimum under ``individual``, which no formulation beats.
"""

from dataclasses import replace

import numpy as np

from differential.algebra import NORM_2, SQUARES, Curve


def over_budget(model, rng, optimum):
    """Infeasible: the cost must beat its optimum by 5% to 30% of its terms."""
    budget = optimum.value - rng.uniform(0.05, 0.3) * optimum.terms
    model.at_most(model.cost.affine, budget, *model.cost.curves)


def contradicted(model, rng, optimum):
    """Infeasible: one random row must fail on average, by 5% of its terms."""
    row = rng.choice(np.flatnonzero(model.event.random))
    model.at_most(0.05 * model.event.terms(optimum.x)[row], model.event.affine[row])


def arbitrage(model, rng, optimum):
    """Unbounded: something sells for twice its price, and what is bought covers a few decisions."""
    covered = model.entries(model.variables[0])[:3]
    bought = model.variable("bought", 1, "nonneg", on_ray=True)
    sold = model.variable("sold", 1, on_ray=True)
    model.at_most(sold, rng.uniform(0.7, 1) * bought)
    if model.by_column("whole").any() or rng.random() < 0.5:
        model.at_most(covered.sum(), bought)
    else:
        model.at_most(0, bought, Curve(0.1, rng.choice([NORM_2, SQUARES]), covered))
    model.cost = replace(model.cost, affine=model.cost.affine + bought - 2 * sold)


OPTIMA = {over_budget: np.inf, contradicted: np.inf, arbitrage: -np.inf}

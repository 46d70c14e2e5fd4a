"""Changes to a model that must not change its answer.

Each alters the model in place, and returns False if it found nothing that it may alter.
"""

from dataclasses import dataclass, replace

import numpy as np

from differential.algebra import Affine


@dataclass(frozen=True)
class Leeway:
    """What a disguise must know to leave the answer alone."""

    reach: float
    """The largest entry of any reference solution."""
    counts_rows: bool
    """Whether the answer depends on the number of random rows, as Bonferroni's does."""
    parallel_rows: bool
    """Whether infeasibility rests on two parallel rows, which would meet if either were tilted."""


def round_off(model, rng, leeway):
    """Entries of 1e-17 to 1e-15 of a row's largest, where it had zeros."""
    if leeway.parallel_rows:
        return False
    density, whole = rng.choice([0.02, 0.2, 1]), model.by_column("whole")
    bounded = ~model.by_column("on_ray")  # along a ray the least entry would tell in the end

    def dust(matrix):
        tiny = rng.choice([-1, 1], matrix.shape) * 10 ** rng.uniform(-17, -15, matrix.shape)
        return tiny * (matrix == 0) * (rng.random(matrix.shape) < density)

    def soiled(function):
        matrix, offset = function.affine.padded(model.width), function.affine.offset
        largest = np.abs(matrix).max(axis=1)
        matrix = matrix + largest[:, None] * dust(matrix) * bounded
        return replace(function, affine=Affine(matrix, offset + largest * dust(offset)))

    def can_give(constraint):
        """A closed site's row and its flows' signs leave no room between them, not even 1e-17."""
        used = constraint.affine.padded(model.width) != 0
        is_sign = not constraint.equal and used.sum(axis=1).max() == 1
        return not is_sign and not used[:, whole].any()

    model.constraints = [soiled(c) if can_give(c) else c for c in model.constraints]
    model.cost, event = soiled(model.cost), soiled(model.event)
    noise = np.abs(event.factor).max() * dust(event.factor)
    if leeway.counts_rows:
        noise[~event.random] = 0
    model.event = replace(event, factor=event.factor + noise)
    return True


def unrelated(model, rng, leeway):
    """Variables with constraints of their own, which add nothing to the optimal cost."""
    size = rng.integers(1, 4)
    if rng.random() < 0.5:
        unwanted = model.variable("unwanted", size)
        model.at_most(0, unwanted)
        prices = 10 ** rng.uniform(0, 4, size)
        model.cost = replace(model.cost, affine=model.cost.affine + prices @ unwanted)
    else:
        free, tied = model.variable("free", size), model.variable("tied", size)
        model.at_most(1, free)
        model.equal(tied, 3 * free)
        if rng.random() < 0.5:
            model.at_most(free, 5)
    return True


def big_m(model, rng, leeway):
    """An M of up to 1e9, where the clean one was already large enough."""
    marked, whole = any(c.big_m for c in model.constraints), model.by_column("whole")

    def enlarged(constraint):
        matrix = constraint.affine.padded(model.width)
        matrix[:, whole] *= max(10 ** rng.uniform(4, 9) / np.abs(matrix).max(), 1)
        return replace(constraint, affine=Affine(matrix, constraint.affine.offset))

    model.constraints = [enlarged(c) if c.big_m else c for c in model.constraints]
    return marked


def random_unit(rng, size=1):
    """One unit from 1e-6 to 1e9, or now and then one for each of ``size`` entries."""
    return 10 ** rng.uniform(-6, 9, size if size > 1 and rng.random() < 0.2 else None)


def variable_units(model, rng, leeway):
    model.variables = [
        v if v.whole else replace(v, unit=random_unit(rng, len(v.columns))) for v in model.variables
    ]
    units = model.by_column("unit")

    def rewritten(curve):
        """Users write both ``norm(x / unit)`` and ``norm(x) / unit``."""
        if curve.atom.degree is None or rng.random() < 0.5:
            return curve
        return replace(curve, unit=units[np.abs(curve.argument.matrix).sum(axis=0).argmax()])

    model.cost, *model.constraints = (
        replace(function, curves=tuple(map(rewritten, function.curves)))
        for function in (model.cost, *model.constraints)
    )
    return True


def row_units(model, rng, leeway):
    model.event, *model.constraints = (
        replace(rows, unit=random_unit(rng, len(rows.affine)))
        for rows in (model.event, *model.constraints)
    )
    return True


def cost_unit(model, rng, leeway):
    model.cost = replace(model.cost, unit=random_unit(rng))
    return True


def constant(model, rng, leeway):
    """Up to 1e9, which still leaves a double two digits beyond the judge's tolerance."""
    model.constant = rng.choice([-1, 1]) * 10 ** rng.uniform(2, 9)
    return True


def idle_caps(model, rng, leeway):
    """Limits of 1e4 to 1e20 as written, and at least 100 times any reference solution."""
    wanted, style = 10 ** rng.uniform(4, 20), rng.choice(["upper", "box", "bounds", "total"])
    for k, variable in enumerate(model.variables):
        if variable.on_ray or variable.attribute == "boolean":
            continue
        written = variable.unit * model.entries(variable)
        cap = max(wanted, 100 * leeway.reach * np.max(variable.unit) * len(written))
        if style == "bounds":
            model.variables[k] = replace(variable, cap=cap)
            continue
        # The rows are stored as shares of the cap, so that a violation is relative to it.
        model.at_most(1 / cap * (written.sum() if style == "total" else written), 1, unit=cap)
        if style == "box":
            model.at_most(-1 / cap * written, 1, unit=cap)
    return True


def select(rows, chosen):
    unit = np.broadcast_to(rows.unit, len(rows.affine))[chosen]
    return rows if rows.curves else replace(rows, affine=rows.affine[chosen], unit=unit)


def select_random(event, chosen):
    spreads = tuple(event.spreads[row] for row in chosen) if event.spreads else ()
    return replace(select(event, chosen), factor=event.factor[chosen], spreads=spreads)


def duplicates(model, rng, leeway):
    """Exact copies: two equalities that differed in the last digit would be two constraints."""

    def some(rows):
        return rng.integers(len(rows.affine), size=rng.integers(1, 4))

    model.constraints += [select(c, some(c)) for c in model.constraints if rng.random() < 0.6]
    event = model.event
    # A copied row of random coefficients would be written with noise of its own.
    if not leeway.counts_rows and not event.spreads:
        model.event = select_random(event, np.r_[np.arange(len(event.affine)), some(event)])
    return True


def shuffled(model, rng, leeway):
    model.constraints = [select(c, rng.permutation(len(c.affine))) for c in model.constraints]
    rng.shuffle(model.constraints)
    model.event = select_random(model.event, rng.permutation(len(model.event.affine)))
    return True


CHANCES = {
    round_off: 0.35,  # first, so that it never meets a costless variable or a huge coefficient
    unrelated: 0.25,
    big_m: 0.7,
    variable_units: 0.35,
    row_units: 0.3,
    cost_unit: 0.25,
    constant: 0.2,
    idle_caps: 0.4,  # after the units, in which the caps are written
    duplicates: 0.2,
    shuffled: 0.3,
}
"""How often each is applied, in the order in which they are."""

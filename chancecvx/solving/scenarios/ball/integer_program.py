"""Additive rows over a Wasserstein ball, with a binary variable for each observation that fails.

Each observation's distance to failure is at least ``threshold - shortfall``, or else 0, and
``risk * threshold - mean shortfall`` pays the radius. Source: Ho-Nguyen and others.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from chancecvx.modeling.affine.atoms import summation
from chancecvx.probability.arrays import Floats, Indices, spans
from chancecvx.reformulation.ball import OverABall, WorstCase
from chancecvx.solving.scenarios.integer_programs import Failures, extended, tamed_noise
from chancecvx.solving.scenarios.table import ScenarioTable


def with_fewer_failures(own: OverABall, table: ScenarioTable) -> ScenarioTable:
    """What a safe point meets under the observations' own law."""
    return replace(table, risks=(own.most_failures + 0.5) / len(table))


def strengthened(own: WorstCase, table: ScenarioTable) -> tuple[Failures, list[cp.Constraint]]:
    count, owners, events = len(table), own.rows.owners, own.rows.events
    table = with_fewer_failures(own, table)
    # The same observations fail under their own law, whose program is tight for a small radius.
    failures, stated = extended(table)
    stated.append(failures.budget(0))
    threshold, room = cp.Variable(events), cp.Variable(own.rows.size)
    stated += [(table.decided + table.quantiles) / own.units + room <= 0, threshold[owners] <= room]

    # In observations: the radius, and the risk.
    budget, shares = float(own.radius.value) * count, own.risks * count
    above = (tamed_noise(table) - table.quantiles) / own.units
    if not (above > 0).any():
        return failures, [*stated, threshold >= budget / shares]
    outcome, row = np.nonzero(above > 0)
    cell = np.searchsorted(failures.cells, outcome * events + owners[row])
    event, fail = failures.cells % events, failures.fail
    shortfall, totals = cp.Variable(len(event)), cp.Constant(summation(event, events))
    # The lowest threshold that pays leaves a part of the risk unspent, so no big M is needed.
    lowest, highest = budget / shares, budget / (shares - own.most_failures)
    distances = room[row] - cp.multiply(above[outcome, row], 1 - fail[cell])
    return failures, [
        *stated,
        threshold[owners[row]] - shortfall[cell] <= distances,
        threshold[event] - shortfall <= cp.multiply(highest[event], 1 - fail),
        shortfall >= cp.multiply(lowest[event], fail),
        totals @ shortfall + budget <= cp.multiply(shares, threshold),
        *_chords(threshold, totals @ fail, budget, shares, own.most_failures),
    ]


def _chords(
    threshold: cp.Variable, failed: cp.Expression, budget: float, shares: Floats, most: Indices
) -> list[cp.Constraint]:
    """Of ``threshold >= budget / (shares - failed)``. They halve the gap of the relaxation."""
    starts, counted = np.r_[0, np.cumsum(most)], cp.Variable(len(most))
    event, place = spans(starts, np.arange(len(most)))
    before = place - starts[event]
    here, ahead = (budget / (shares[event] - before - step) for step in (0, 1))
    chords = here + cp.multiply(ahead - here, counted[event] - before)
    return [counted == failed, threshold[event] >= chords]

"""Holding an event's reduction to the inequalities that the user wrote."""

import numpy as np

from chancecvx.errors import SolverError
from chancecvx.modeling.draws.ball import counted_event
from chancecvx.modeling.draws.event import DrawnEvent
from chancecvx.modeling.draws.rows import worst_by_owner
from chancecvx.modeling.event import Probability
from chancecvx.modeling.expressions import Values, abbreviate, evaluate, sensitivity
from chancecvx.modeling.structure import random_vectors_in
from chancecvx.modeling.views import STANDARDISED, DrawnRows, Snapshot
from chancecvx.modeling.views.standardised import StandardisedRows
from chancecvx.probability.arrays import Indices, Mask
from chancecvx.probability.laws.vector_law import LatentLaw

_DRAWS = 2
"""Rows are affine in the noise, so a wrong one is wrong on almost every draw."""
_AGREEMENT = 1e-3
"""Of a row's scale. SciPy inverts some laws' CDFs to only a few digits."""
_ROUNDING = 1e-9
"""Of the largest number met in evaluating the rows, with room for long sums and products."""
_JITTER = 1e-6
"""Of each draw. What it moves a row by is far more than is left where the row's noise cancels."""


def checked_snapshot(event: Probability, values: Values) -> Snapshot:
    """The reduced event, if each of its rows has the same slack as the user's on a few draws."""
    views = event._views_at(values)
    rows = views.get(*STANDARDISED)
    snapshot = rows.at(values)
    with np.errstate(all="ignore"):  # what is not finite is not compared
        wrong = np.flatnonzero(_differs(snapshot, rows, views.get(DrawnRows), values))
    _require_none(wrong, event)
    return snapshot


def checked_count(event: Probability, values: Values) -> DrawnEvent:
    """The event for counting, if it has the same slack as the user's rows on a few outcomes."""
    views, rng = event._views_at(values), np.random.default_rng(0)
    counted = counted_event(*views.convex_rows, values)
    draws = {v: v._law.outcomes(_DRAWS, rng) for v in counted.function.vectors}
    violations, largest = views.get(DrawnRows).at(values, draws)
    with np.errstate(all="ignore"):
        errors = np.abs(worst_by_owner(counted.function(draws), counted.owners) - violations)
    _require_none(np.flatnonzero(np.any(errors > _ROUNDING * largest, axis=0)), event)
    return counted


def _require_none(wrong: Indices, event: Probability) -> None:
    if wrong.size:
        raise SolverError(
            f"Row {wrong[0]} of {abbreviate(event)} was reduced to something other than what you "
            "wrote, so no result for it can be trusted. Please report this."
        )


def _differs(snapshot: Snapshot, rows: StandardisedRows, drawn: DrawnRows, values: Values) -> Mask:
    """For each entry of the user's inequalities."""
    rng = np.random.default_rng(0)
    vectors = list(dict.fromkeys([*rows.vectors, *random_vectors_in(drawn.violations)]))
    laws = {v: law for v in vectors if isinstance(law := v._law, LatentLaw)}
    normals = {v: rng.standard_normal((_DRAWS, law.loadings.shape[1])) for v, law in laws.items()}
    draws = {v: law.location + law.noise(normals[v]) for v, law in laws.items()}
    violations, largest = drawn.at(values, draws)
    latent = snapshot.law.on(np.hstack([normals[v] for v in rows.vectors]).T).T
    zeta = snapshot.law.marginals.from_latent(latent)

    expected = np.tile(-evaluate(rows.margins, values), (_DRAWS, 1))
    allowed = np.zeros(expected.shape)
    expected[:, snapshot.positions] = snapshot.scale * (zeta - snapshot.z)
    allowed[:, snapshot.positions] = _AGREEMENT * snapshot.scale * (1 + np.abs(zeta))
    firsts = np.flatnonzero(np.diff(snapshot.owners, prepend=-1))
    expected, allowed = (np.maximum.reduceat(own, firsts, axis=1) for own in (expected, allowed))
    excess = np.abs(violations - expected) - allowed - _ROUNDING * largest
    excess = np.where(np.isfinite(excess), excess, 0).max(axis=0)
    if excess.max() > 0:
        outcome = {**values, **{v.id: draws[v][0].reshape(v.shape) for v in vectors}}
        excess -= sensitivity(drawn.violations, outcome, vectors, _JITTER)
    return excess > 0

"""Holding an event's reduction to the inequalities that the user wrote."""

import numpy as np

from chancecvx.errors import SolverError
from chancecvx.modeling.event import Probability
from chancecvx.modeling.expressions import Values, abbreviate
from chancecvx.modeling.views import STANDARDISED, DrawnRows, Snapshot

_DRAWS = 2
"""Rows are affine in the noise, so a wrong one is wrong on almost every draw."""
_AGREEMENT = 1e-3
"""Of a row's scale. SciPy inverts some laws' CDFs to only a few digits."""
_ROUNDING = 1e-9
"""Of the largest number met in evaluating the rows, with room for long sums and products."""


def checked_snapshot(event: Probability, values: Values) -> Snapshot:
    """The reduced event, if each of its rows has the same slack as the user's on a few draws."""
    views, rng = event._views(), np.random.default_rng(0)
    rows = views.get(*STANDARDISED)
    snapshot, laws = rows.at(values), {vector: vector._law for vector in rows.vectors}
    normals = {v: rng.standard_normal((_DRAWS, law.loadings.shape[1])) for v, law in laws.items()}
    draws = {v: law.location + law.noise(normals[v]) for v, law in laws.items()}
    violations, largest = views.get(DrawnRows).at(values, draws)

    latent = np.hstack([*normals.values()]) @ snapshot.law.loadings.T
    zeta = snapshot.law.marginals.from_latent(latent)
    # A row that the reduction found to have no noise must at least be the same on every draw.
    expected, allowed = np.tile(violations[0], (_DRAWS, 1)), np.zeros(violations.shape)
    with np.errstate(invalid="ignore", over="ignore"):  # infinite limits are not compared
        expected[:, snapshot.positions] = snapshot.scale * (zeta - snapshot.z)
        allowed[:, snapshot.positions] = _AGREEMENT * snapshot.scale * (1 + np.abs(zeta))
        wrong = np.abs(violations - expected) > allowed + _ROUNDING * largest
    if (wrong & np.isfinite(expected)).any():
        raise SolverError(
            f"Row {wrong.any(axis=0).argmax()} of {abbreviate(event)} was reduced to something "
            "other than what you wrote, so no result for it can be trusted. Please report this."
        )
    return snapshot

"""A constraint on observations, restated under a normal law that is fitted to them.

It only shapes a plan, so nothing here has to be true of the real law.
"""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from chancecvx.formulations.bonferroni import Bonferroni
from chancecvx.formulations.exact import Exact
from chancecvx.modeling.draws.outcomes import Outcomes
from chancecvx.modeling.draws.rows import RandomRows
from chancecvx.modeling.expressions import substitute
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.modeling.risk_level import RiskLevel
from chancecvx.modeling.structure import Noise, random_vectors_in, structure_of
from chancecvx.modeling.vectors.elliptical import Normal
from chancecvx.modeling.views import STANDARDISED, Views
from chancecvx.probability.arrays import Floats
from chancecvx.probability.outliers import without_outliers
from chancecvx.reformulation import Reformulation

_LARGEST_RISK = 0.3
"""At a half, a row's limit would not move with the spread."""
_MOST_JOINT_ROWS = 200
"""With more, a dozen exact solves take minutes."""
_RTOL = 0.05
"""The test sets the level, so the shape needs it only roughly."""
_MOST_COMPONENTS = 1000
_ENOUGH_TAIL = 6
"""Observations within the risk. With fewer, a column that has not moved may yet move that often."""


def applies(rows: RandomRows) -> bool:
    if rows.parts is not None:
        return rows.size <= _MOST_COMPONENTS
    is_small = sum(vector.size for vector in rows.vectors) <= _MOST_COMPONENTS
    return is_small and structure_of(rows.violations).noise <= Noise.SCALED


def reformulation(
    chance: ReducedConstraint, rows: RandomRows, table: Outcomes, stretch: float
) -> Reformulation:
    """Exact for one event of additive rows. Any other rows get equal shares of the risk."""
    fitted = partial(
        _fitted, risk=chance.level.largest.min(), stretch=stretch, are_rows=rows.parts is not None
    )
    if rows.parts is not None:
        violations = rows.parts.decided + fitted(rows.parts.noise(table.draws))
    else:
        normals = {
            id(v): cp.reshape(fitted(table.draws[v]), v.shape, order="C") for v in rows.vectors
        }
        violations = substitute(rows.violations, normals, random_vectors_in)
    view = Views([violations <= 0]).get(*STANDARDISED)
    risks = np.minimum(chance.level.largest, _LARGEST_RISK)
    is_joint = rows.parts is not None and rows.events == 1 and rows.size <= _MOST_JOINT_ROWS
    if not (is_joint := is_joint and not chance.has_integers):
        risks = (risks / np.bincount(rows.owners))[rows.owners][view.positions]
    sampling = chance.sampling._replace(rtol=max(_RTOL, chance.sampling.rtol))
    reduced = ReducedConstraint(view, RiskLevel(risks), is_joint, sampling)
    formulation = Exact() if is_joint else Bonferroni()
    built = formulation._reformulate(reduced, formulation._assess(reduced))
    return replace(built, constraints=view.constraints + built.constraints)


def _fitted(draws: Floats, risk: float, stretch: float, are_rows: bool) -> Normal:
    """With few draws for its size, the covariance is moved towards its diagonal."""
    count, size = draws.shape
    draws = without_outliers(draws, np.full(count, 1 / count), risk, are_rows=are_rows)
    centred, moved = draws - draws[0], size / (size + 4 * count)
    covariance = np.atleast_2d(np.cov(centred, rowvar=False))
    covariance = (1 - moved) * covariance + moved * np.diag(covariance.diagonal())
    if count * risk < _ENOUGH_TAIL and (is_constant := covariance.diagonal() == 0).any():
        others = covariance.diagonal()[~is_constant]
        usual = np.median(others) if others.size else max(np.abs(draws).max(), 1) ** 2
        covariance += np.diag(is_constant * usual * min(1, 1 / (count * risk)))
    return Normal(draws[0] + centred.mean(axis=0), stretch**2 * covariance)

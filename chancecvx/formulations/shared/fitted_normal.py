"""A constraint on observations, restated under a normal law that is fitted to them.

It only shapes a plan, so nothing here has to be true of the real law.
"""

from dataclasses import replace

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
from chancecvx.reformulation import Reformulation

_LARGEST_RISK = 0.3
"""At a half, a row's limit would not move with the spread."""
_MOST_JOINT_ROWS = 200
"""With more, a dozen exact solves take minutes."""
_RTOL = 0.05
"""The test sets the level, so the shape needs it only roughly."""
_MOST_COMPONENTS = 1000


def applies(rows: RandomRows) -> bool:
    if rows.parts is not None:
        return rows.size <= _MOST_COMPONENTS
    is_small = sum(vector.size for vector in rows.vectors) <= _MOST_COMPONENTS
    return is_small and structure_of(rows.violations).noise <= Noise.SCALED


def reformulation(
    chance: ReducedConstraint, rows: RandomRows, table: Outcomes, stretch: float
) -> Reformulation:
    """Exact for one event of additive rows. Any other rows get equal shares of the risk."""
    if rows.parts is not None:
        violations = rows.parts.decided + _fitted(rows.parts.noise(table.draws), stretch)
    else:
        normals = {
            id(v): cp.reshape(_fitted(table.draws[v], stretch), v.shape, order="C")
            for v in rows.vectors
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


def _fitted(draws: Floats, stretch: float) -> Normal:
    """With few draws for its size, the covariance is moved towards its diagonal."""
    count, size = draws.shape
    centred, moved = draws - draws[0], size / (size + 4 * count)
    covariance = np.atleast_2d(np.cov(centred, rowvar=False))
    covariance = (1 - moved) * covariance + moved * np.diag(covariance.diagonal())
    return Normal(draws[0] + centred.mean(axis=0), stretch**2 * covariance)

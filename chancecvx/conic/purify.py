"""Second tries at a ray or a certificate that failed its check.

Where a cone takes no part in one, an interior-point solver leaves the square root of its usual
dust. That is too much to sweep away, so the part is removed and the solver is asked again.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.backends import Backend
from chancecvx.conic.checks import unbalanced
from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.program import Claim, ConeProgram
from chancecvx.conic.scaling import Scaling
from chancecvx.probability.arrays import Floats

_SMALL = 1e-3
"""Of a ray's largest entry: ten times the root of dust."""


def purified(
    program: ConeProgram, claim: Claim, backend: Backend, scaling: Scaling, seconds: float
) -> Claim | None:
    """Other evidence for the same claim, if there is any to be had."""
    if claim.status == "unbounded" and claim.v is not None:
        again = _ray(program, claim.v, backend, scaling, seconds)
    elif claim.status == "infeasible" and claim.dual is not None and not program.cones.is_linear:
        again = _certificate(program, claim.dual, backend, scaling, seconds)
    else:
        return None
    return again if again.status == claim.status else None


def _ray(
    program: ConeProgram, ray: Floats, backend: Backend, scaling: Scaling, seconds: float
) -> Claim:
    """With its small entries held at zero."""
    shares = np.abs(ray) / np.where(scaling.columns > 0, scaling.columns, 1)
    columns = scaling.columns * (shares > _SMALL * shares.max())
    return Scaling(columns, scaling.cost).solve(replace(program, b=0 * program.b), backend, seconds)


def _certificate(
    program: ConeProgram, dual: Floats, backend: Backend, scaling: Scaling, seconds: float
) -> Claim:
    """Without the cost, or the cones that hold a variable which it failed to cancel."""
    cones = program.cones
    dropped = cones.largest(program.magnitudes @ unbalanced(program, dual) > 0) & ~cones.linear
    fewer = ProductCone(
        Cone("nonneg", c.size) if dropped[k] else c
        for c, k in zip(cones.members, cones.starts, strict=True)
    )
    A = sp.csr_array(sp.diags_array(1.0 * ~dropped) @ program.A)
    rest = ConeProgram(0 * program.P, 0 * program.q, 0.0, A, np.where(dropped, 1, program.b), fewer)
    return replace(scaling, centre=None).solve(rest, backend, seconds)

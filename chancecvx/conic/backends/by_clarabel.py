"""Clarabel, called directly."""

from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from chancecvx.conic.backends.settings import Settings
from chancecvx.conic.cones import Cone
from chancecvx.conic.program import Claim, ConeProgram
from chancecvx.errors import ModelError
from chancecvx.probability.arrays import Sparse

_TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-10, "tol_infeas_rel": 1e-11}
"""Well inside the checks, which are stricter than a solver's norms."""
_QUICK = {
    "iterative_refinement_reltol": 1e-8,
    "iterative_refinement_abstol": 1e-8,
    "tol_gap_rel": 1e-7,
    "tol_feas": 1e-9,
}
"""Saves a third of the time of a large program."""
_LARGE = 5000
_STATUSES: dict[str, Any] = {
    "Solved": "solved",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxIterations": "limit",
    "MaxTime": "limit",
}


def solve(program: ConeProgram, settings: Settings, seconds: float) -> Claim:
    # More threads are slower at these sizes, and do not survive a fork.
    options: dict[str, Any] = {"verbose": settings.verbose, "max_threads": 1, "time_limit": seconds}
    if settings.tuned:
        options |= _TIGHT | (_QUICK if len(program.b) > _LARGE else {})
    native = clarabel.DefaultSettings()
    for key, value in (options | dict(settings.options)).items():
        try:
            setattr(native, key, value)
        except (AttributeError, TypeError):
            raise ModelError(
                f"{key}={value!r} is neither an argument of solve nor a setting of Clarabel."
            ) from None
    P, cones = _upper_triangle(program.P), [_state(cone) for cone in program.cones.members]
    try:
        solver = clarabel.DefaultSolver(P, program.q, program.A.tocsc(), program.b, cones, native)
        found = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        return Claim("failed", note=f"Clarabel panicked ({error})")

    name = str(found.status)
    status = _STATUSES.get(name.removeprefix("Almost"), "failed")
    # Clarabel often gives up a hair short of tolerances as tight as ours.
    if max(found.r_prim, found.r_dual) < 1e-6 and abs(found.obj_val - found.obj_val_dual) < 1e-6:
        status = "solved"
    v = None if status == "infeasible" else np.array(found.x)
    return Claim(status, v, np.array(found.z), note=f"Clarabel stopped with {name}")


def _upper_triangle(P: Sparse) -> Any:
    """By columns, which is the lower triangle by rows. SciPy's ``triu`` goes by way of triplets."""
    is_kept = P.indices <= np.repeat(np.arange(P.shape[0]), np.diff(P.indptr))
    starts = np.append(0, np.cumsum(is_kept))[P.indptr]
    return sp.csc_array((P.data[is_kept], P.indices[is_kept], starts), P.shape)


def _state(cone: Cone) -> Any:
    if cone.kind == "pow":
        if cone.size == 3:
            return clarabel.PowerConeT(cone.parameter[0])
        return clarabel.GenPowerConeT(cone.parameter, 1)
    if cone.kind == "psd":
        return clarabel.PSDTriangleConeT(cone.parameter)
    if cone.kind == "exp":
        return clarabel.ExponentialConeT()
    if cone.kind == "soc":
        return clarabel.SecondOrderConeT(cone.size)
    return (clarabel.ZeroConeT if cone.kind == "zero" else clarabel.NonnegativeConeT)(cone.size)

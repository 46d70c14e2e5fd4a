"""HiGHS, called directly, which gives its rays and its dual bound, and lets Ctrl-C stop it."""

from dataclasses import replace
from threading import Event
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from chancecvx.conic.backends.settings import Settings
from chancecvx.conic.backends.worker import run_in_thread
from chancecvx.conic.program import Claim, ConeProgram
from chancecvx.errors import ModelError

_TUNED = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
"""Well inside the checks."""
_UNTUNED = {"presolve": "off", "mip_max_nodes": 1000}
"""HiGHS's rare false verdicts come from its presolve, so a second try goes some way without."""
_QP_ITERATIONS_A_ROW = 20
"""Its active-set method can cycle."""
_STATUSES: dict[str, Any] = {
    "kOptimal": "solved",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit"), "limit"),
    **dict.fromkeys(("kObjectiveBound", "kObjectiveTarget"), "limit"),
}


def solve(program: ConeProgram, settings: Settings, seconds: float) -> Claim:
    highs, stop = highspy.Highs(), Event()
    for key, value in _options(program, settings, seconds).items():
        if highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise ModelError(
                f"{key}={value!r} is neither an argument of solve nor a setting of HiGHS."
            )
    if highs.passModel(_model(program)) == highspy.HighsStatus.kError:
        return Claim("failed", note="HiGHS refused the size of the program's coefficients")
    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.subscribe(lambda event: event.interrupt(stop.is_set()))

    def run() -> Claim:
        try:
            highs.run()
            return _claim(highs, program, interrupted=stop.is_set())
        finally:
            highs.resetGlobalScheduler(True)

    claim = run_in_thread(run, stop)
    if not settings.tuned and claim.note.endswith("kSolutionLimit") and not stop.is_set():
        return solve(program, replace(settings, tuned=True), seconds - highs.getRunTime())
    return Claim("interrupted", claim.v, bound=claim.bound) if stop.is_set() else claim


def _options(program: ConeProgram, settings: Settings, seconds: float) -> dict[str, Any]:
    given = dict(settings.options)
    given |= given.pop("highs_options", {})
    ours = {
        "output_flag": settings.verbose,
        "time_limit": max(float(seconds), 1e-3),
        "mip_rel_gap": settings.gap,
        "mip_abs_gap": 1e-8,
        "qp_iteration_limit": 1000 + _QP_ITERATIONS_A_ROW * len(program.b),
    }
    if settings.nodes is not None:
        ours["mip_max_nodes"] = settings.nodes
    return ours | (_TUNED if settings.tuned else _UNTUNED) | given


def _model(program: ConeProgram) -> Any:
    model, (height, width), A = highspy.HighsModel(), program.A.shape, program.A.tocsc()
    lp = model.lp_
    lp.num_row_, lp.num_col_, lp.col_cost_, lp.offset_ = height, width, program.q, program.offset
    lp.col_lower_, lp.col_upper_ = np.full(width, -np.inf), np.full(width, np.inf)
    lp.row_lower_, lp.row_upper_ = np.where(program.cones.equalities, program.b, -np.inf), program.b
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if program.integer.size:
        kinds = np.full(width, highspy.HighsVarType.kContinuous)
        kinds[program.integer] = highspy.HighsVarType.kInteger
        lp.integrality_ = list(kinds)
        # Without presolve, HiGHS knows a binary variable only by its bounds.
        lp.col_lower_, lp.col_upper_ = program.bounds
    if program.P.nnz:
        lower, hessian = sp.tril(program.P, format="csc"), model.hessian_
        hessian.dim_, hessian.format_ = width, highspy.HessianFormat.kTriangular
        hessian.start_, hessian.index_, hessian.value_ = lower.indptr, lower.indices, lower.data
    return model


def _claim(highs: Any, program: ConeProgram, *, interrupted: bool) -> Claim:
    name, solution, info = highs.getModelStatus().name, highs.getSolution(), highs.getInfo()
    status, note = _STATUSES.get(name, "failed"), f"HiGHS stopped with {name}"
    v = np.array(solution.col_value) if solution.value_valid else None
    if program.integer.size:
        has_bound = status in ("solved", "limit") or interrupted
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        bound = info.mip_dual_bound if has_bound else -np.inf
        return Claim(status, v if has_point or status == "solved" else None, bound=bound, note=note)
    if status == "infeasible":
        _, found, ray = highs.getDualRay()
        return Claim(status, dual=-np.array(ray) if found else None, note=note)
    if status == "unbounded":
        _, found, ray = highs.getPrimalRay()
        return Claim(status, np.array(ray) if found else None, note=note)
    dual = -np.array(solution.row_dual) if solution.dual_valid else None
    return Claim(status, v, dual, note=note)

"""All contact with CVXPY's compiler and solver interfaces. ``test_cvxpy_contract`` pins it."""

from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.eval_params import EvalParams
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.defines import (
    INSTALLED_MI_SOLVERS,
    INSTALLED_SOLVERS,
    SOLVER_MAP_CONIC,
)
from cvxpy.reductions.solvers.solver_inverse_data import SolverInverseData

from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.probability.arrays import Floats, Sparse

_KINDS = {
    "SOC": ("soc", "rotated"),
    "ExpCone": ("exp",),
    "PowCone3D": ("pow",),
    "PSD": ("psd",),
    "SvecPSD": ("psd",),
}


class _ConicForm(CLARABEL):
    """Asks CVXPY for Clarabel's matrices, integer variables allowed."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "CHANCECVX"


class Reductions:
    """CVXPY's reductions of a DCP problem to Clarabel's matrices, and the way back."""

    def __init__(self, problem: cp.Problem, *, ignore_dpp: bool, **keywords: Any) -> None:
        """Unless ``ignore_dpp``, the caller has seen that the problem ``is_dpp``."""
        for variable in problem.variables():
            # A deep copy has a new id, but keeps a form cached under the old one, and CVXPY aborts.
            vars(variable).pop("_lazy_canonical_form", None)
        backend = keywords.pop("canon_backend", None)
        chain = partial(
            problem._construct_chain, _ConicForm(), canon_backend=backend, solver_opts=keywords
        )
        try:
            self._chain = chain(ignore_dpp=ignore_dpp, enforce_dpp=not ignore_dpp)
        except cp.error.DPPError:  # for quad_form(x - p, Q), though is_dpp rightly passes it
            self._chain = chain(ignore_dpp=True)
            self._chain.reductions.remove(self._chain.get(EvalParams))
        # A perspective compiles its function for the solver of this name.
        self._chain.solver_context.solver_name = cp.CLARABEL
        self.data, self._inverse = self._chain.apply(problem)
        self._inverse[-1] = SolverInverseData(self._inverse[-1], self._chain.solver, {})
        self.constant = float(self._inverse[-1]["offset"])
        self._stuffed, dims = self.data["param_prob"], self.data["dims"]
        self.columns: dict[int, int] = self._stuffed.var_id_to_col
        self._whole = [x for x in problem.variables() if x.id in self.columns and _is_rounded(x)]
        self.boolean, integer = (
            np.array(indices, dtype=int).ravel()
            for indices in (self._stuffed.x.boolean_idx, self._stuffed.x.integer_idx)
        )
        self.integer = np.union1d(self.boolean, integer)
        cones = [
            Cone("zero", dims.zero),
            Cone("nonneg", dims.nonneg),
            *(Cone("soc" if size > 1 else "nonneg", size) for size in dims.soc),
            *(Cone("psd", order * (order + 1) // 2, order) for order in dims.psd),
            *[Cone("exp", 3)] * dims.exp,
            *(Cone("pow", 3, np.array([alpha, 1 - alpha])) for alpha in dims.p3d),
            *(Cone("pow", len(alpha) + 1, np.array(alpha)) for alpha in dims.pnd),
            Cone("nonneg", 2 * len(self.boolean)),
        ]
        self.cones = ProductCone(cones)
        """The last is for a box round the booleans, whose rows are not in the data."""

    def tensors(self) -> tuple[Sparse | None, Sparse, Sparse]:
        """Of ``P``, ``[q, constant]`` and ``[-A, b]``: a row for each entry, in column order.

        Their columns are the parameters' entries, and lastly 1.
        """
        return self._stuffed.P, self._stuffed.q, self._stuffed.A

    def first_column(self, parameter: cp.Parameter) -> int | None:
        """In those tensors, if it is still in the problem."""
        return self._stuffed.param_id_to_col.get(parameter.id)

    def invert(self, v: Floats, dual: Floats | None) -> tuple[dict[int, Any], dict[int, Any]]:
        z = None if dual is None else dual[: len(self.data["b"])]
        raw = SimpleNamespace(status="Solved", x=v, z=z, obj_val=0.0, solve_time=0.0, iterations=0)
        solution = self._chain.invert(raw, self._inverse)
        # CVXPY may round these, which would move a relaxation's point.
        own = ((x, v[self.columns[x.id] :][: x.size].copy()) for x in self._whole)
        raw_values = {x.id: value.reshape(x.shape, order="F") for x, value in own}
        return solution.primal_vars | raw_values, {} if dual is None else solution.dual_vars


def _is_rounded(variable: cp.Variable) -> bool:
    """CVXPY projects a value only onto a variable's sole attribute."""
    is_whole = variable.attributes["boolean"] or variable.attributes["integer"]
    return bool(is_whole) and variable.num_attributes == 1


def solve_raw(
    problem: cp.Problem, solver: str, options: dict[str, Any], *, verbose: bool
) -> tuple[Any, Callable[[], Any]]:
    """The solver's own result, and a function that makes CVXPY's ``Solution`` of it.

    Neither warns about accuracy, which we judge ourselves.
    """
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=_copied(options))
    raw = chain.solve_via_data(problem, data, verbose=verbose, solver_opts=_copied(options))
    return raw, lambda: chain.invert(raw, inverse)


def _copied(options: Mapping[str, Any]) -> dict[str, Any]:
    """CVXPY's interfaces take options out of the dictionaries that they are given."""
    return {k: _copied(v) if isinstance(v, Mapping) else v for k, v in options.items()}


def cones_taken(solver: str, *, integer: bool) -> set[str]:
    """The kinds of cone that CVXPY can hand to this solver exactly."""
    interface = SOLVER_MAP_CONIC.get(solver)
    supported = "MI_SUPPORTED_CONSTRAINTS" if integer else "SUPPORTED_CONSTRAINTS"
    names = (constraint.__name__ for constraint in getattr(interface, supported, ()))
    return {"zero", "nonneg"}.union(*(_KINDS.get(name, ()) for name in names))


def installed_solvers(*, integer: bool = False) -> list[str]:
    return list(INSTALLED_MI_SOLVERS if integer else INSTALLED_SOLVERS)


def has_integers(problem: cp.Problem) -> bool:
    """Unlike ``is_mixed_integer``, this sees the booleans that a ``FiniteSet`` brings."""
    waiting, seen = [problem.objective, *problem.constraints], set()
    while waiting:
        if isinstance(node := waiting.pop(), cp.FiniteSet):
            return True
        if id(node) not in seen:
            seen.add(id(node))
            waiting += getattr(node, "args", ())
    return problem.is_mixed_integer()


def write_back(
    problem: cp.Problem,
    status: str,
    value: float | None,
    values: Mapping[int, Any],
    duals: Mapping[int, Any],
    statistics: dict[str, Any],
) -> None:
    """Set the status, value, variables, duals and ``solver_stats`` as ``problem.solve`` would."""
    # A constraint left out of the duals would keep those of an earlier solve.
    for constraint in problem.constraints:
        for holder in constraint.dual_variables:
            holder.save_value(None)
    primal = {variable.id: values.get(variable.id) for variable in problem.variables()}
    problem.unpack(Solution(status, value, primal, dict(duals), statistics))
    problem._solver_stats = SolverStats.from_dict(statistics, "CHANCECVX")


def reserve_ids(items: list[Any]) -> None:
    """Keep new objects from reusing the ids of these, which may come from another process."""
    highest = max((getattr(item, "id", 0) for item in items), default=0)
    if lin_utils.ID_COUNTER.count <= highest:
        lin_utils.ID_COUNTER.count = highest + 1

"""All contact with the parts of CVXPY that are not public. ``test_cvxpy_contract`` pins them."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.lin_ops import lin_utils
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from chancecvx.probability.arrays import Floats, Indices
from chancecvx.solving.cone_program import Cone, ConeProgram


class _ConicForm(CLARABEL):
    """Asks CVXPY for Clarabel's matrices, integer variables allowed."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "CHANCECVX"


class Compilation:
    """A DCP problem as a ``ConeProgram``, and the way back to its variables and constraints."""

    def __init__(self, problem: cp.Problem) -> None:
        data, self._chain, self._inverse = problem.get_problem_data(
            _ConicForm(), ignore_dpp=True, solver_opts={}
        )
        stuffed, dims, width = data["param_prob"], data["dims"], len(data["c"])
        self._columns = stuffed.var_id_to_col
        cones = [
            Cone("zero", dims.zero),
            Cone("nonneg", dims.nonneg),
            *(Cone("soc", size) for size in dims.soc),
            *(Cone("psd", order * (order + 1) // 2, order) for order in dims.psd),
            *[Cone("exp", 3)] * dims.exp,
            *(Cone("pow", 3, alpha) for alpha in dims.p3d),
            *(Cone("genpow", len(alpha) + 1, alpha) for alpha in dims.pnd),
        ]
        boolean, integer = (
            np.array(indices, dtype=int).ravel()
            for indices in (stuffed.x.boolean_idx, stuffed.x.integer_idx)
        )
        self._own_rows = len(data["b"])
        unit_box = sp.eye_array(width, format="csr")[boolean]
        self.program = ConeProgram(
            P=sp.csr_array(data.get("P", (width, width))),
            q=data["c"],
            offset=float(self._inverse[-1]["offset"]),
            A=sp.vstack([sp.csr_array(data["A"]), unit_box, -unit_box], format="csr"),
            b=np.r_[data["b"], np.ones(len(boolean)), np.zeros(len(boolean))],
            cones=[*cones, Cone("nonneg", 2 * len(boolean))],
            integer=np.union1d(boolean, integer),
        )

    def columns_of(self, variable: cp.Variable) -> Indices:
        return self._columns[variable.id] + np.arange(variable.size)

    def invert(
        self, v: Floats, dual: Floats | None = None
    ) -> tuple[dict[int, Any], dict[int, Any]]:
        """Values by variable id, and duals by constraint id. No variable is touched."""
        multipliers = np.zeros(self._own_rows) if dual is None else dual[: self._own_rows]
        raw = SimpleNamespace(
            status="Solved", x=v, z=multipliers, obj_val=0.0, solve_time=0.0, iterations=0
        )
        solution = self._chain.invert(raw, self._inverse)
        return solution.primal_vars, {} if dual is None else solution.dual_vars


def solve_quietly(problem: cp.Problem, solver: str, options: Mapping[str, Any]) -> Any:
    """CVXPY's ``Solution``, without its warnings about accuracy, which we judge ourselves."""
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(options))
    return chain.invert(chain.solve_via_data(problem, data, solver_opts=dict(options)), inverse)


def takes_cones(solver: str, *, integer: bool) -> bool:
    interface = SOLVER_MAP_CONIC.get(solver)
    supported = "MI_SUPPORTED_CONSTRAINTS" if integer else "SUPPORTED_CONSTRAINTS"
    return cp.SOC in getattr(interface, supported, ())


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
    solution = Solution(status, value, primal, dict(duals), statistics)
    chain = SimpleNamespace(
        invert=lambda solution, _: solution, solver=SimpleNamespace(name=lambda: "CHANCECVX")
    )
    problem.unpack_results(solution, chain, None)


def reserve_ids(items: list[Any]) -> None:
    """Keep new objects from reusing the ids of these, which may come from another process."""
    leaves = [leaf for item in items for leaf in item.variables() + item.parameters()]
    highest = max((getattr(part, "id", 0) for part in items + leaves), default=0)
    if lin_utils.ID_COUNTER.count <= highest:
        lin_utils.ID_COUNTER.count = highest + 1

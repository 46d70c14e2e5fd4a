"""All contact with CVXPY's compiler and solver interfaces. ``test_cvxpy_contract`` pins it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.lin_ops import lin_utils
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.defines import (
    INSTALLED_MI_SOLVERS,
    INSTALLED_SOLVERS,
    SOLVER_MAP_CONIC,
)
from cvxpy.reductions.solvers.solver_inverse_data import SolverInverseData

from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.parametric import ParametricMatrix, split_last_column
from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats, Indices, Sparse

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


class _Chain:
    """CVXPY's reductions of a DCP problem to Clarabel's matrices, and the way back."""

    def __init__(self, problem: cp.Problem, *, ignore_dpp: bool, **keywords: Any) -> None:
        for variable in problem.variables():
            # A deep copy has a new id, but keeps a form cached under the old one, and CVXPY aborts.
            vars(variable).pop("_lazy_canonical_form", None)
        backend = keywords.pop("canon_backend", None)
        self._chain = problem._construct_chain(
            _ConicForm(), ignore_dpp=ignore_dpp, canon_backend=backend, solver_opts=keywords
        )
        # A perspective compiles its function for the solver of this name.
        self._chain.solver_context.solver_name = cp.CLARABEL
        self.data, self._inverse = self._chain.apply(problem)
        self._inverse[-1] = SolverInverseData(self._inverse[-1], self._chain.solver, {})
        self.constant = float(self._inverse[-1]["offset"])
        self.stuffed, dims = self.data["param_prob"], self.data["dims"]
        self.columns: dict[int, int] = self.stuffed.var_id_to_col
        self._whole = [x for x in problem.variables() if x.id in self.columns and _is_rounded(x)]
        self._boolean, integer = (
            np.array(indices, dtype=int).ravel()
            for indices in (self.stuffed.x.boolean_idx, self.stuffed.x.integer_idx)
        )
        self._integer = np.union1d(self._boolean, integer)
        cones = [
            Cone("zero", dims.zero),
            Cone("nonneg", dims.nonneg),
            *(Cone("soc" if size > 1 else "nonneg", size) for size in dims.soc),
            *(Cone("psd", order * (order + 1) // 2, order) for order in dims.psd),
            *[Cone("exp", 3)] * dims.exp,
            *(Cone("pow", 3, np.array([alpha, 1 - alpha])) for alpha in dims.p3d),
            *(Cone("pow", len(alpha) + 1, np.array(alpha)) for alpha in dims.pnd),
            Cone("nonneg", 2 * len(self._boolean)),
        ]
        self._cones = ProductCone(cones)

    def rows(self, A: Sparse) -> "_Rows":
        """With a box for the booleans, and the rotated cones uncovered."""
        count = len(self._boolean)
        if count:
            unit_box = sp.eye_array(A.shape[1], format="csr")[self._boolean]
            A = sp.vstack([A, unit_box, -unit_box], format="csr")
        cones, rotation = _find_rotated(A, self._cones)
        A = A if rotation is None else rotation @ A
        A.eliminate_zeros()
        return _Rows(A, np.repeat([1.0, 0.0], count), cones, rotation, self._integer)

    def invert(self, v: Floats, dual: Floats | None) -> tuple[dict[int, Any], dict[int, Any]]:
        z = None if dual is None else dual[: len(self.data["b"])]
        raw = SimpleNamespace(status="Solved", x=v, z=z, obj_val=0.0, solve_time=0.0, iterations=0)
        solution = self._chain.invert(raw, self._inverse)
        # CVXPY may round these, which would move a relaxation's point.
        own = ((x, v[self.columns[x.id] :][: x.size].copy()) for x in self._whole)
        raw_values = {x.id: value.reshape(x.shape, order="F") for x, value in own}
        return solution.primal_vars | raw_values, {} if dual is None else solution.dual_vars


class _Rows(NamedTuple):
    A: Sparse
    box: Floats
    """The right sides of the rows that were added."""
    cones: ProductCone
    rotation: Sparse | None
    integer: Indices

    def program(self, P: Sparse, q: Floats, b: Floats) -> ConeProgram:
        b = np.concatenate([b, self.box])
        b = b if self.rotation is None else self.rotation @ b
        return ConeProgram(P, q, 0.0, self.A, b, self.cones, self.integer)


@dataclass(frozen=True, eq=False)
class Compilation:
    """A DCP problem as a ``ConeProgram``, and the way back to its variables and constraints."""

    program: ConeProgram
    constant: float
    """Of the cost. It is kept out of the program, where it would only cost digits."""
    _chain: _Chain
    _rotation: Sparse | None
    _ids: Mapping[int, int] = field(default_factory=dict)
    """The ids that the variables and constraints now have, by those they were compiled with."""

    @classmethod
    def of(cls, problem: cp.Problem, **keywords: Any) -> Self:
        """``keywords`` are CVXPY's ``canon_backend`` and ``use_quad_obj``."""
        chain = _Chain(problem, ignore_dpp=True, **keywords)
        data, width = chain.data, len(chain.data["c"])
        rows, P = chain.rows(sp.csr_array(data["A"])), sp.csr_array(data.get("P", (width, width)))
        return cls(rows.program(P, data["c"], data["b"]), chain.constant, chain, rows.rotation)

    @cached_property
    def _columns(self) -> dict[int, int]:
        return self._renamed(self._chain.columns)

    def columns_of(self, variable: cp.Variable) -> Indices:
        return self._columns[variable.id] + np.arange(variable.size)

    def invert(
        self, v: Floats, dual: Floats | None = None
    ) -> tuple[dict[int, Any], dict[int, Any]]:
        """Values by variable id, and duals by constraint id. No variable is touched."""
        if dual is not None and self._rotation is not None:
            dual = dual @ self._rotation
        values, duals = self._chain.invert(v, dual)
        return self._renamed(values), self._renamed(duals)

    def _renamed(self, by_id: dict[int, Any]) -> dict[int, Any]:
        return {self._ids.get(key, key): value for key, value in by_id.items()}


class ParametricCompilation:
    """A problem that follows CVXPY's DPP rules, compiled for all the values of its parameters."""

    def __init__(
        self, problem: cp.Problem, parameters: Sequence[cp.Parameter], **keywords: Any
    ) -> None:
        """The parameters are dense and real."""
        chain = _Chain(problem, ignore_dpp=False, **keywords)
        stuffed, (height, width) = chain.stuffed, chain.data["A"].shape
        self._chain, self._starts = chain, [stuffed.param_id_to_col.get(p.id) for p in parameters]
        of_A, self._b = split_last_column(stuffed.A, height)
        of_P = sp.coo_array((width**2, of_A.shape[1])) if stuffed.P is None else stuffed.P
        self._A = ParametricMatrix(-of_A, (height, width))
        self._P, self._q = ParametricMatrix(of_P, (width, width)), sp.csr_array(stuffed.q)
        self._latest: tuple[Sparse, _Rows] | None = None

    def follows(self, parameter: cp.Parameter) -> bool:
        return parameter.id in self._chain.stuffed.param_id_to_col

    def at(self, values: list[Floats], ids: Mapping[int, int]) -> Compilation:
        vector = np.ones(self._q.shape[1])
        for start, value in zip(self._starts, values, strict=True):
            if start is not None:
                vector[start : start + value.size] = value.ravel(order="F")
        if self._latest is None or not (self._A.is_constant and self._P.is_constant):
            self._latest = self._P.at(vector), self._chain.rows(self._A.at(vector))
        (P, rows), cost = self._latest, self._q @ vector
        program = rows.program(P, cost[:-1], self._b @ vector)
        return Compilation(program, float(cost[-1]), self._chain, rows.rotation, ids)


def _is_rounded(variable: cp.Variable) -> bool:
    """CVXPY projects a value only onto a variable's sole attribute."""
    is_whole = variable.attributes["boolean"] or variable.attributes["integer"]
    return bool(is_whole) and variable.num_attributes == 1


def _find_rotated(A: Sparse, cones: ProductCone) -> tuple[ProductCone, Sparse | None]:
    """The cones with the rotated ones named, and the map of the rows that uncovers them.

    CVXPY writes ``x^2 <= t`` with the rows ``t + 1``, ``t - 1`` and ``2x``. Their sum and
    difference hold ``t`` and 1 apart, so that each can be scaled and checked at its own size.
    """
    first = cones.first_rows("soc")
    if not first.size:
        return cones, None
    first = first[abs(A[first].multiply(A[first + 1])).sum(axis=1) > 0]  # they share a variable
    if not first.size:
        return cones, None
    each, diagonal = np.arange(A.shape[0]), np.ones(A.shape[0])
    diagonal[first + 1] = -1
    layout = (np.r_[each, first, first + 1], np.r_[each, first + 1, first])
    starts = np.isin(cones.starts, first)
    named = (
        Cone("rotated", c.size) if r else c for c, r in zip(cones.members, starts, strict=True)
    )
    return ProductCone(named), sp.csr_array((np.r_[diagonal, np.ones(2 * len(first))], layout))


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
    solution = Solution(status, value, primal, dict(duals), statistics)
    chain = SimpleNamespace(
        invert=lambda solution, _: solution, solver=SimpleNamespace(name=lambda: "CHANCECVX")
    )
    problem.unpack_results(solution, chain, None)


def reserve_ids(items: list[Any]) -> None:
    """Keep new objects from reusing the ids of these, which may come from another process."""
    highest = max((getattr(item, "id", 0) for item in items), default=0)
    if lin_utils.ID_COUNTER.count <= highest:
        lin_utils.ID_COUNTER.count = highest + 1

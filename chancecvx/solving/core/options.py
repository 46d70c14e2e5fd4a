"""The arguments of a solve, checked."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np

from chancecvx.conic.backends import Backend, Solvers
from chancecvx.conic.cvxpy_internals import installed_solvers
from chancecvx.conic.program import ConeProgram
from chancecvx.errors import ModelError
from chancecvx.modeling.inputs import as_seed, as_tolerance
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL, FINEST_RTOL, Sampling

_COMPILING = ("canon_backend", "use_quad_obj")
_REUSING = ("warm_start", "ignore_dpp")
_WITHOUT_EFFECT = ("enforce_dpp", "bibtex")
_REFUSED = {
    "gp": "Take logarithms of the variables yourself, so that the model follows the DCP rules.",
    "qcp": "Bisect on the objective yourself, so that each model follows the DCP rules.",
    "nlp": "Restate the model so that it follows the DCP rules.",
    "requires_grad": "Differentiate convexify(problem, formulation) instead.",
}
_CVXPY_KEYWORDS = (
    *_COMPILING,
    *_REUSING,
    *_WITHOUT_EFFECT,
    *_REFUSED,
    "solver_verbose",
    "solver_path",
)


class NotInstalled(ModelError, cp.SolverError):
    """Also CVXPY's error for this, on which ``solver_path`` goes on to its next solver."""


@dataclass(frozen=True)
class Options:
    solver: str | None = None
    """Clarabel by default, or HiGHS for integer masters."""
    seed: int = 0
    rtol: float = DEFAULT_RTOL
    """The sampling error allowed, as a part of the risk. Up to twice as much goes unused."""
    time_limit: float | None = None
    max_rounds: int = 1000
    verbose: bool = False
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    progress: bool = True

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Keywords that are not ours go to the solver."""
        ours = {k: v for k, v in keywords.items() if k in cls.__dataclass_fields__}
        return cls(**ours, solver_options={k: v for k, v in keywords.items() if k not in ours})

    def __post_init__(self) -> None:
        for keyword, remedy in _REFUSED.items():
            if self.solver_options.get(keyword):
                raise ModelError(f"{keyword}=True does not work with chance constraints. {remedy}")
        if self.solver_options.get("solver_path") is not None:
            raise ModelError(
                'solver_path is for problem.solve(method="chance", solver_path=...). Here, pass '
                "one solver=; a second is tried anyway if its answers fail their checks."
            )
        as_seed(self.seed)
        as_tolerance(self.rtol, "rtol", FINEST_RTOL)
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, int | float | np.number) and limit >= 0):
            raise ModelError(f"time_limit must be a number of seconds or None; got {limit!r}.")
        if not isinstance(self.max_rounds, int | np.integer) or self.max_rounds < 1:
            raise ModelError(f"max_rounds must be a positive integer; got {self.max_rounds!r}.")
        if self.solver is not None and str(self.solver).upper() not in installed_solvers():
            raise NotInstalled(
                f"The solver {self.solver!r} is not installed. These are: "
                f"{', '.join(installed_solvers())}."
            )

    @property
    def seconds(self) -> float:
        return np.inf if self.time_limit is None else self.time_limit

    def since(self, started: float) -> Self:
        """With the time that is left of a limit that began then."""
        left = max(self.seconds - (time.monotonic() - started), 0)
        return replace(self, time_limit=left)

    def silenced(self) -> Self:
        """For an auxiliary solve, whose rounds would only confuse."""
        return replace(self, verbose=False, progress=False)

    @property
    def wants_bar(self) -> bool:
        """A solver's own log would run through it."""
        return self.progress and not self.solver_options.get("solver_verbose")

    def for_continuous_parts(self) -> Self:
        """Where a formulation brings integers, a solver that takes them is meant for those."""
        return self._without_solver() if self._takes_integers else self

    def for_added_integers(self) -> Self:
        return self if self._takes_integers else self._without_solver()

    @property
    def _takes_integers(self) -> bool:
        return (self.solver or cp.HIGHS).upper() in installed_solvers(integer=True)

    def _without_solver(self) -> Self:
        kept = {k: v for k, v in self.solver_options.items() if k in _CVXPY_KEYWORDS}
        return replace(self, solver=None, solver_options=kept)

    def with_integer_defaults(self, **settings: Any) -> Self:
        """For HiGHS, where the user has not set them."""
        if (self.solver or cp.HIGHS).upper() != cp.HIGHS:
            return self
        return replace(self, solver_options={**settings, **self.solver_options})

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.rtol, self.seed)

    @property
    def warm_start(self) -> bool:
        return bool(self.solver_options.get("warm_start"))

    @property
    def ignore_dpp(self) -> bool:
        return bool(self.solver_options.get("ignore_dpp"))

    @property
    def compiling(self) -> dict[str, Any]:
        """CVXPY's keywords about how it compiles."""
        return {k: v for k, v in self.solver_options.items() if k in _COMPILING}

    def solvers(self, program: ConeProgram) -> Solvers:
        name = (self.solver or (cp.HIGHS if program.integer.size else cp.CLARABEL)).upper()
        options = {k: v for k, v in self.solver_options.items() if k not in _CVXPY_KEYWORDS}
        verbose = bool(self.solver_options.get("solver_verbose"))
        return Solvers.around(Backend(name, options, verbose), program)

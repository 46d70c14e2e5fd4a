"""The arguments of a solve, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS, INSTALLED_SOLVERS

from chancecvx.errors import ModelError
from chancecvx.formulations.terms.sampled import Sampling
from chancecvx.modeling.inputs import as_seed, as_tolerance
from chancecvx.probability.sampler import DEFAULT_RTOL
from chancecvx.solving.backends import Backend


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

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Keywords that are not ours go to the solver."""
        ours = {k: v for k, v in keywords.items() if k in cls.__dataclass_fields__}
        return cls(**ours, solver_options={k: v for k, v in keywords.items() if k not in ours})

    def __post_init__(self) -> None:
        # Every solve compiles afresh, so CVXPY's keywords about reuse have nothing to change.
        kept = {
            k: v for k, v in self.solver_options.items() if k not in ("warm_start", "ignore_dpp")
        }
        object.__setattr__(self, "solver_options", kept)
        as_seed(self.seed)
        as_tolerance(self.rtol, "rtol", 1e-6)
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, int | float | np.number) and limit >= 0):
            raise ModelError(f"time_limit must be a number of seconds or None; got {limit!r}.")
        if not isinstance(self.max_rounds, int | np.integer) or self.max_rounds < 1:
            raise ModelError(f"max_rounds must be a positive integer; got {self.max_rounds!r}.")
        if self.solver is not None and str(self.solver).upper() not in INSTALLED_SOLVERS:
            installed = ", ".join(INSTALLED_SOLVERS)
            raise ModelError(
                f"The solver {self.solver!r} is not installed. These are: {installed}."
            )

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.rtol, self.seed)

    def backend(self, *, integer: bool) -> Backend:
        name = (self.solver or (cp.HIGHS if integer else cp.CLARABEL)).upper()
        if integer and name not in INSTALLED_MI_SOLVERS:
            raise ModelError(f"{name} cannot solve for integer variables; use solver='HIGHS'.")
        return Backend(name, self.solver_options)

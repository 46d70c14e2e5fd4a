"""A solver with the user's options for it."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from chancecvx.conic.backends import by_clarabel, by_cvxpy, by_highs
from chancecvx.conic.backends.dialects import without_gap
from chancecvx.conic.backends.settings import Settings
from chancecvx.conic.cones import ProductCone
from chancecvx.conic.cvxpy_internals import cones_taken
from chancecvx.conic.program import Claim, ConeProgram

_WITHOUT_DUALS = (cp.SCIP, cp.GLPK_MI, cp.CBC)
"""CVXPY gets no duals from these, or wrong ones."""
_ROUGH_GAP, _FEW_NODES = 0.03, 100
"""Of an integer program of which any good point will do."""


@dataclass(frozen=True)
class Backend(Settings):
    @property
    def gives_duals(self) -> bool:
        return self.name not in _WITHOUT_DUALS

    @property
    def is_limited(self) -> bool:
        """Whether the user has limited its iterations or its time."""
        return any(word in str(self.options).lower() for word in ("iter", "lim", "time"))

    @property
    def is_precise(self) -> bool:
        """Whether a point that fails its check is the scaling's fault, not the solver's."""
        return self.name in (cp.CLARABEL, cp.HIGHS)

    def takes(self, cones: ProductCone, *, integer: bool) -> bool:
        return cones.kinds <= cones_taken(self.name, integer=integer)

    def takes_squares(self, *, integer: bool) -> bool:
        return "soc" in cones_taken(self.name, integer=integer)

    @property
    def allowed_gap(self) -> float:
        """The relative gap at which the user lets an integer solver stop, or else zero."""
        return without_gap(self.name, self.options)[0]

    def with_gap(self, gap: float) -> "Backend":
        """In place of any that the user gave."""
        return replace(self, gap=gap, options=without_gap(self.name, self.options)[1])

    def hasty(self) -> "Backend":
        return self.with_gap(max(_ROUGH_GAP, self.allowed_gap))

    def brief(self) -> "Backend":
        """Ready to give up, even with no point."""
        return replace(self, nodes=_FEW_NODES)

    def plain(self) -> "Backend":
        return replace(self, tuned=False)

    def steadier(self) -> "Backend":
        """For a second try at the same program."""
        return self.plain() if self.name == cp.CLARABEL else Backend(cp.CLARABEL)

    def second_opinion(self, program: ConeProgram) -> "Backend":
        """A solver that works by another method, and is installed with CVXPY."""
        if program.integer.size:
            # Without presolve, which is the other method, a search of endless integers may not end.
            is_endless = np.isinf(np.array(program.bounds)[:, program.integer]).any()
            return Backend(cp.HIGHS, tuned=self.name != cp.HIGHS or bool(is_endless), gap=self.gap)
        if self.name != cp.CLARABEL:
            return Backend(cp.CLARABEL)
        # HiGHS takes quadratic costs too, but can cycle on them, and then prints without end.
        return Backend(cp.HIGHS if program.cones.is_linear and not program.P.nnz else cp.SCS)

    def solve(self, program: ConeProgram, seconds: float) -> Claim:
        module = {cp.CLARABEL: by_clarabel, cp.HIGHS: by_highs}.get(self.name, by_cvxpy)
        return module.solve(program, self, max(seconds, 1e-3))

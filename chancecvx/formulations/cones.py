"""Rows with random coefficients: ``margin_i(x) >= k_i scale_i(x)``, a second-order cone each."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.formulations.budget import Budget, Ratio
from chancecvx.formulations.terms.orthant import tails
from chancecvx.modeling.expressions import Values, evaluate, select
from chancecvx.modeling.forms import CoefficientForm
from chancecvx.modeling.requirement import Allowance, Requirement
from chancecvx.probability.arrays import Floats
from chancecvx.probability.laws.row_law import RowLaw


@dataclass(frozen=True, eq=False)
class Cones:
    need: Requirement
    share: float
    """The part of the risk that each row gets, or starts with."""
    reallocate: bool = False

    @property
    def form(self) -> CoefficientForm:
        assert isinstance(self.need.form, CoefficientForm)
        return self.need.form

    def scales_at(self, values: Values | None) -> Floats:
        """Each row's scale at these decisions, or at decisions of size 1; never zero."""
        sizes = np.array([sp.linalg.norm(matrix) for matrix in self.form.noise])
        if values is None:
            return sizes
        scales = evaluate(self.form.scales, values)
        return np.maximum(scales, 1e-4 * sizes * ((scales / sizes).max() or 1))

    def fixed(self, shares: Floats, scales: Floats) -> Budget:
        """The cones for these parts of the risk. Any positive ``scales`` give the same set."""
        risks = shares * self.need.allowance.largest
        limits = self._limits(self.form.marginals.quantile(risks), scales)
        ratio = Ratio(select(self.form.margins, self.form.positions), self.form.scales, scales)
        return Budget(
            limits, self.form.marginals, self.need.allowance, floor_share=shares, ratio=ratio
        )

    def shared(self, shares: Floats, scales: Floats) -> Budget:
        """Boole's sum, with each ``margin / scale`` made concave about these shares and scales."""
        marginals = self.form.marginals
        limits = self._limits(marginals.quantile(shares * self.need.risk), scales)
        law = RowLaw(sp.eye_array(len(shares), format="csr"), marginals, np.full(len(shares), -1))
        return Budget(limits, marginals, Allowance(self.need.allowance.largest), tails(law))

    def _limits(self, quantiles: Floats, scales: Floats) -> cp.Expression:
        margins = select(self.form.margins, self.form.positions)
        slack = margins - cp.multiply(np.maximum(quantiles, 0), self.form.scales)
        return quantiles + cp.multiply(1 / scales, slack)

"""The exact constraint where the decisions scale the noise."""

from dataclasses import replace

import numpy as np

from chancecvx.errors import NotApplicable
from chancecvx.formulations.shared.block_product import block_terms
from chancecvx.formulations.shared.conditions import judge_blocks, judge_cones
from chancecvx.modeling.reduced import ReducedConstraint
from chancecvx.probability.arrays import unit_rows
from chancecvx.probability.blocks import too_large_to_sample
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.reformulation import Properties, Reformulation, RiskConstraint
from chancecvx.reformulation.ratios import limits_of
from chancecvx.reformulation.scales import log_scale
from chancecvx.reformulation.terms.turning import turning_blocks


class RatioProduct:
    """``sum of -log F_block <= -log p``, over the sets of rows that share no noise."""

    def __init__(self, chance: ReducedConstraint) -> None:
        self._chance, self._noise = chance, chance.rows.scales.noise
        usual = unit_rows(self._noise.probes[0])
        self._law = law = RowLaw(usual, chance.law.marginals, chance.law.family)
        self._rigid, self._turning = [], []
        for rows in law.sharing_noise:
            if len(rows) == 1:
                self._rigid.append(rows)
            elif self._noise.is_rigid(rows):
                self._rigid += [rows[part] for part in law.take(rows).blocks]
            else:
                self._turning.append(rows)

    def judge(self) -> Properties:
        chance = self._chance
        each = judge_cones(chance, "exact")
        for rows in (*self._rigid, *self._turning):
            if reason := too_large_to_sample(self._law, rows):
                raise NotApplicable(reason)
        if self._turning or len(chance.rows.scales.leaders) > 1:
            return Properties("exact", False, "the decisions scale the rows' noise unequally")
        if not each.convex:
            return each
        reason = "the decisions scale all the rows' noise alike, which keeps it convex"
        side, convex, why = judge_blocks(chance, self._rigid, "exact", reason)
        return Properties(side, convex, reason if convex else why)

    def reformulation(self) -> Reformulation:
        chance, law = self._chance, self._law
        terms = block_terms(chance, law, self._rigid)
        terms += turning_blocks(law, self._turning, chance.sampling)
        turning = np.zeros(law.size, dtype=bool)
        for rows in self._turning:
            turning[rows] = ~self._noise.is_constant[rows]
        limits = replace(limits_of(chance), turning=turning)  # type: ignore[call-arg]
        own = RiskConstraint(
            limits, law.marginals, chance.level, terms, scale=log_scale(chance.level)
        )
        return Reformulation.proved(own)

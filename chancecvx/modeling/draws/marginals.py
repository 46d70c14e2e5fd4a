"""Each additive row's own law, where it can be had without listing the joint outcomes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from chancecvx.modeling.affine.noise_part import NoisePart
from chancecvx.modeling.draws.function import DrawFunction
from chancecvx.modeling.expressions import evaluate
from chancecvx.modeling.structure import Noise, structure_of
from chancecvx.probability.laws.data_laws import FiniteLaw, ObservedLaw
from chancecvx.probability.laws.steps import Atoms, Steps
from chancecvx.probability.laws.vector_law import CopulaLaw, ShapedLaw


class RowSteps(NamedTuple):
    steps: list[Steps]
    are_independent: bool


def row_steps(noise: DrawFunction) -> RowSteps | None:
    """None unless each row holds one component of SciPy's laws, or one table, or no noise."""
    expression = noise.expression
    if structure_of(expression).noise > Noise.ADDITIVE:
        return None
    shifts = evaluate(expression, {v.id: np.zeros(v.shape) for v in noise.vectors})
    found: dict[int, Steps] = {}
    are_independent = True
    for vector, jacobian in NoisePart().of(expression).items():
        law, matrix = vector._law, sp.csr_array(jacobian, copy=True)
        matrix.eliminate_zeros()
        counts = np.diff(matrix.indptr)
        rows = np.flatnonzero(counts).tolist()
        if not found.keys().isdisjoint(rows) or isinstance(law, ObservedLaw):
            return None
        if isinstance(law, FiniteLaw):
            table = matrix[rows] @ law.values.T + shifts[rows, None]
            found |= {j: Atoms.of(own, law.weights) for j, own in zip(rows, table, strict=True)}
            are_independent &= len(rows) <= 1
        elif isinstance(law, ShapedLaw) and counts.max() <= 1:
            for j, component, factor in zip(rows, matrix.indices, matrix.data, strict=True):
                found[j] = law.steps(int(component), factor, shifts[j])
            is_product = isinstance(law, CopulaLaw) and law.are_independent
            are_independent &= len(rows) <= 1 or (
                is_product and len(set(matrix.indices)) == len(rows)
            )
        else:
            return None
    still = {j: Atoms.of(shifts[[j]], np.ones(1)) for j in range(len(shifts)) if j not in found}
    return RowSteps([own for _, own in sorted((found | still).items())], are_independent)

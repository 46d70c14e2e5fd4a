"""Half-spaces in place of a model's cones, for an integer solver that takes none."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats


def polyhedral(program: ConeProgram, duals: list[Floats]) -> ConeProgram:
    """An outer approximation: each multiplier of a cone is a half-space that contains it."""
    cones, curved = program.cones, np.flatnonzero(~program.cones.linear)
    owner = np.unique(cones.block_of[curved], return_inverse=True)[1]
    pick = sp.eye_array(len(program.b), format="csr")
    parts = [pick[cones.equalities], pick[cones.inequalities]]
    for dual in duals:
        norms = np.sqrt(np.bincount(owner, dual[curved] ** 2)) + 1e-300
        layout = (dual[curved] / norms[owner], (owner, curved))
        parts.append(sp.csr_array(layout, shape=(owner.max() + 1, len(program.b))))
    combine = sp.vstack(parts, format="csr")
    equalities = parts[0].shape[0]
    linear = ProductCone([Cone("zero", equalities), Cone("nonneg", combine.shape[0] - equalities)])
    return replace(program, A=combine @ program.A, b=combine @ program.b, cones=linear)

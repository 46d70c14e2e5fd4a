"""Half-spaces in place of a model's cones, for an integer solver that takes none."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats
from chancecvx.solving.cone_program import Cone, ConeProgram


def polyhedral(program: ConeProgram, duals: list[Floats]) -> ConeProgram:
    """An outer approximation: each multiplier of a cone is a half-space that contains it."""
    curved = np.flatnonzero(~program.rows_where("zero", "nonneg"))
    sizes = [cone.size for cone in program.cones if not cone.is_linear]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    pick = sp.eye_array(len(program.b), format="csr")
    parts = [pick[program.rows_where("zero")], pick[program.rows_where("nonneg")]]
    for dual in duals:
        norms = np.sqrt(np.bincount(owner, dual[curved] ** 2)) + 1e-300
        layout = (dual[curved] / norms[owner], (owner, curved))
        parts.append(sp.csr_array(layout, shape=(len(sizes), len(program.b))))
    combine = sp.vstack(parts, format="csr")
    equalities = parts[0].shape[0]
    cones = [Cone("zero", equalities), Cone("nonneg", combine.shape[0] - equalities)]
    return replace(program, A=combine @ program.A, b=combine @ program.b, cones=cones)

"""Half-spaces in place of a model's cones, for an integer solver that takes none."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chancecvx.conic.cones import Cone, ProductCone, packing
from chancecvx.conic.program import ConeProgram
from chancecvx.probability.arrays import Floats, Sparse


def polyhedral(program: ConeProgram, duals: list[Floats]) -> ConeProgram:
    """An outer approximation: each multiplier of a cone is a half-space that contains it."""
    cones, curved = program.cones, np.flatnonzero(~program.cones.linear)
    owner = np.unique(cones.block_of[curved], return_inverse=True)[1]
    pick = sp.eye_array(len(program.b), format="csr")
    parts = [pick[cones.equalities], pick[cones.inequalities], _first_cuts(cones, pick)]
    for dual in duals:
        norms = np.sqrt(np.bincount(owner, dual[curved] ** 2)) + 1e-300
        layout = (dual[curved] / norms[owner], (owner, curved))
        parts.append(sp.csr_array(layout, shape=(owner.max() + 1, len(program.b))))
    combine = sp.vstack(parts, format="csr")
    equalities = parts[0].shape[0]
    linear = ProductCone([Cone("zero", equalities), Cone("nonneg", combine.shape[0] - equalities)])
    return replace(program, A=combine @ program.A, b=combine @ program.b, cones=linear)


def _first_cuts(cones: ProductCone, pick: Sparse) -> Sparse:
    """Signs, and a box around each norm, which keep a cost that is bounded below so."""
    rotated, exponential = cones.first_rows("rotated"), cones.first_rows("exp")
    signs = [rotated, rotated + 1, exponential + 1, exponential + 2]
    for cone, span in cones.spans("pow", "psd"):
        own = np.arange(cone.size - 1) if cone.kind == "pow" else packing(cone.parameter).diagonal()
        signs.append(span.start + own)
    entries = np.setdiff1d(np.flatnonzero(cones.rows_of("soc")), cones.heads)
    heads, sides = pick[cones.heads[cones.block_of[entries]]], pick[entries]
    return sp.vstack([pick[np.concatenate(signs)], heads + sides, heads - sides], format="csr")

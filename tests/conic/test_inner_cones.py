"""The polyhedron inside a cone, against its formula."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize

from chancecvx.conic.builder import ProgramBuilder
from chancecvx.conic.cones import Cone, ProductCone
from chancecvx.conic.inner_cones import stay_inside_cones, without_second_order_cones
from chancecvx.conic.program import ConeProgram


@pytest.mark.parametrize("seed", range(10))
def test_the_least_head_is_the_mixed_norm_and_above_the_true_one(seed):
    """``|M x + c| <= t``, for x in a box, where the first rows cannot change their signs."""
    rng = np.random.default_rng(seed)
    M, c, x = rng.normal(size=(5, 3)), rng.normal(size=5), rng.random(3)
    M[0], c[0], M[1], c[1] = np.abs(M[0]), 0, -np.abs(M[1]), -1
    box = np.eye(3, 4)
    A = sp.csr_array(np.vstack([box, -box, [0, 0, 0, -1], np.c_[-M, np.zeros(5)]]))
    cones = ProductCone([Cone("nonneg", 6), Cone("soc", 6)])
    b, none = np.r_[np.ones(3), np.zeros(4), c], np.zeros(0, dtype=int)
    program = ConeProgram(sp.csr_array((4, 4)), np.eye(4)[3], 0.0, A, b, cones, none)

    centre = rng.normal(size=4)
    builder = ProgramBuilder(without_second_order_cones(program), centre, np.ones(4))
    stay_inside_cones(builder, program, np.ones(4))
    inner = builder.subproblem(program, 1.0).program
    held = [(step, step) for step in x - centre[:3]] + [(None, None)] * (len(inner.q) - 3)
    least = optimize.linprog(inner.q, inner.A, inner.b, bounds=held).fun + centre[3]

    w, share = np.abs(M @ x + c), np.sqrt(2) - 1
    assert least == pytest.approx(share * w.sum() + (1 - share) * w.max())
    assert least >= np.linalg.norm(w)

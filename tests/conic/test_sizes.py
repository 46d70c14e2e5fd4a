"""The guess at the variables' sizes."""

import cvxpy as cp
import numpy as np
import pytest

from chancecvx.conic import level_fit
from chancecvx.conic.compilation import Compilation
from chancecvx.conic.size_fit import guess_sizes
from chancecvx.conic.sizes import rival_sizes


@pytest.mark.parametrize("dense_work", [0, np.inf], ids=["sparse", "dense"])
def test_sizes_follow_the_units(dense_work, monkeypatch):
    monkeypatch.setattr(level_fit, "_MOST_DENSE_WORK", dense_work)
    x, units = cp.Variable(3), np.array([1e-3, 1, 1e4])
    y = cp.multiply(1 / units, x)
    rules = [y[0] + y[1] == 1, y[1] - y[2] == 1, cp.SOC(y[2] + 1, y[:2])]
    compiled = Compilation.of(cp.Problem(cp.Minimize(cp.sum(y) + cp.sum_squares(y) / 2), rules))
    sizes = guess_sizes(compiled.program, np.full(len(compiled.program.q), np.nan))
    assert np.abs(np.log2(sizes[compiled.columns_of(x)] / units)).max() < 1


@pytest.mark.filterwarnings("error")
def test_a_cost_that_underflows_rivals_nothing():
    x = cp.Variable(2)
    program = Compilation.of(cp.Problem(cp.Minimize(np.array([1, 1e-320]) @ x), [x >= 1])).program
    rivals = rival_sizes(program, np.ones(2), np.ones(2), np.zeros(2, dtype=bool))
    np.testing.assert_array_equal(rivals, [1, np.inf])

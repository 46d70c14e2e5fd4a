"""Each view of one event, against the rows worked out by hand."""

import cvxpy as cp
import numpy as np
import pytest

import chancecvx as cc
from chancecvx.errors import NotApplicable
from chancecvx.modeling.expressions import evaluate
from chancecvx.modeling.views import STANDARDISED, AdditiveRows, CoefficientRows, DrawnRows, Views

XI, X = cc.Normal([1, 2], std=[3, 4]), cp.Variable(2)
AT = {X.id: np.array([7.0, 1.0])}


def test_additive_rows():
    views = Views([X[1] >= 0, cp.sum(XI) <= 2 * X[0] - 1])
    rows = views.get(*STANDARDISED)
    assert (type(rows), rows.positions.tolist()) == (AdditiveRows, [1])
    assert evaluate(rows.limits, AT) == pytest.approx([(13 - 3) / 5])
    assert len(rows.constraints) == 1
    with pytest.raises(NotApplicable, match="it needs rows with random coefficients"):
        views.get(CoefficientRows)


def test_coefficient_rows():
    views = Views([XI @ X <= 20])
    rows = views.get(*STANDARDISED)
    assert isinstance(rows, CoefficientRows)
    assert rows.at(AT).z == pytest.approx([(20 - 9) / np.hypot(21, 4)])
    assert views.get(CoefficientRows) is rows


def test_drawn_rows_need_no_reduction():
    views, draws = Views([cp.square(XI) <= X]), np.array([[1.0, 2], [-3, 0]])
    violations, _ = views.get(DrawnRows).at(AT, {XI: draws})
    np.testing.assert_array_equal(violations, draws**2 - AT[X.id])
    with pytest.raises(cc.ModelError, match="not affine in its random vector"):
        views.get(*STANDARDISED)

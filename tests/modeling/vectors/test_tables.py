"""Tables as people hold them, and what is wrong with them."""

import datetime
import io

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import chancecvx as cc

COLUMNS = {"north": [1.0, 4.0, 2.0], "south": [5, 3, 9]}
ARRAY = np.transpose(list(COLUMNS.values()))
FORMS = {
    "array": ARRAY,
    "lists": ARRAY.tolist(),
    "columns": COLUMNS,
    "records": pd.DataFrame(COLUMNS).to_dict("records"),
    "structured": pd.DataFrame(COLUMNS).to_records(index=False),
    "pandas": pd.DataFrame(COLUMNS, pd.date_range("2020-01-01", periods=3)),
    "nullable": pd.DataFrame(COLUMNS).convert_dtypes(),
    "polars": pl.DataFrame(COLUMNS),
}


@pytest.mark.parametrize("kind", [cc.Discrete, cc.Samples])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_law(kind, form):
    xi = kind(FORMS[form])
    assert cc.expectation(xi).value == pytest.approx([7 / 3, 17 / 3])
    assert xi.cdf([2, 9]).value == pytest.approx(2 / 3)
    assert form in ("array", "lists") or list(xi.labels) == ["north", "south"]


@pytest.mark.parametrize("column", [[1, 2], pd.Series([1, 2]), pl.Series([1, 2]), range(1, 3)])
def test_one_column_is_a_scalar(column):
    assert cc.Discrete(column).shape == ()


def test_a_table_is_copied():
    table = ARRAY.copy()
    xi = cc.Discrete(table)
    table[:] = 0
    assert xi.cdf([2, 9]).value == pytest.approx(2 / 3)


def test_labelled_weights_follow_their_rows():
    xi = cc.Discrete(pd.Series({"dry": 1, "wet": 11}), pd.Series({"wet": 0.1, "dry": 0.9}))
    assert cc.expectation(xi).value == pytest.approx(2)


def csv(text):
    return pd.read_csv(io.StringIO(text))


DAYS = [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)]
MISTAKES = {
    "Column 'b' of data has a missing value in row 1": lambda: cc.Samples(csv("a,b\n1,2\n3,")),
    "Column 'a' of data has a missing value in row 0": lambda: cc.Samples(
        pl.DataFrame({"a": [None, 1]})
    ),
    r"row 1 \(labelled wet\)": lambda: cc.Samples(pd.Series({"dry": 1, "wet": pd.NA})),
    "missing value in row 1, column 0": lambda: cc.Samples([[1, 2], [None, 4]]),
    "an infinite value in row 0": lambda: cc.Discrete([np.inf, 1]),
    "Column 'a' of data holds '1,5' in row 1": lambda: cc.Samples(csv('a\n2\n"1,5"')),
    "Column 'day' of data holds dates": lambda: cc.Samples(pl.DataFrame({"day": DAYS})),
    "Column 'when' of data holds": lambda: cc.Samples(
        pd.DataFrame({"when": pd.to_datetime(DAYS, utc=True)})
    ),
    r"row 1 has shape \(1,\)": lambda: cc.Discrete([[1, 2], [3]]),
    "Column 'b' of values has shape": lambda: cc.Discrete({"a": [1, 2], "b": [3]}),
    "2 columns named 'a'": lambda: cc.Samples(pd.DataFrame([[1, 2]], columns=["a", "a"])),
    "one outcome or more": lambda: cc.Discrete([]),
    r"shape \(0, 2\)": lambda: cc.Samples(csv("a,b")),
    "Read a file first": lambda: cc.Samples("wind.csv"),
    "lazy frame": lambda: cc.Samples(pl.LazyFrame(COLUMNS)),
    r"Discrete\(list\(d\), list\(d.values\(\)\)\)": lambda: cc.Discrete({10: 0.5, 20: 0.5}),
    "weights add up to 0.99,": lambda: cc.Discrete([1, 2, 3], [0.33] * 3),
    r"weights\[1\] is -0.5": lambda: cc.Discrete([1, 2], [1.5, -0.5]),
    "one weight for each": lambda: cc.Discrete(ARRAY, [0.5, 0.5]),
    "strictly between 0 and 1": lambda: cc.Samples(ARRAY, confidence=95),
    "10,000,000,000 numbers": lambda: cc.Samples(np.broadcast_to(0.0, (10**8, 100))),
    "use Samples": lambda: cc.Simulated(ARRAY),
    "called with a NumPy generator": lambda: cc.Simulated(lambda n: np.ones(n)),
    "along the first axis": lambda: cc.Simulated(lambda rng, n: rng.random((3, n))),
    "same draws whatever rng is": lambda: cc.Simulated(
        lambda _, n: np.random.default_rng(0).random(n)
    ),
    r"draw\(rng, 1000\) has a missing": lambda: cc.Simulated(
        lambda _, n: np.where(np.arange(n) < 9, 1, np.nan)
    ),
    "paired row by row": lambda: cc.prob(cc.Samples([1, 2]) + cc.Samples([1, 2, 3]) <= 4).value,
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(cc.ModelError, match=message):
        MISTAKES[message]()


@pytest.mark.parametrize(
    "law",
    [
        stats.multivariate_normal([1, 2]),
        stats.dirichlet([1, 3]),
        stats.poisson([1, 2]),
        stats.Normal(mu=[1, 2], sigma=1),
    ],
)
def test_scipys_objects_are_simulators(law):
    mean = law.mean() if callable(law.mean) else law.mean
    assert cc.Simulated(law).sample(4000).mean(axis=0) == pytest.approx(mean, abs=0.1)


def test_held_out_columns_are_matched_by_name():
    x = cp.Variable(2, value=[2, 9])
    problem = cp.Problem(cp.Minimize(0), [cc.prob(cc.Samples(COLUMNS) <= x) >= 0.5])
    for frame in (pd.DataFrame, pl.DataFrame):
        (estimate,) = cc.verify(problem, data=frame(dict(reversed(COLUMNS.items()))))
        assert estimate.value == pytest.approx(2 / 3)
        with pytest.raises(cc.ModelError, match="east"):
            cc.verify(problem, data=frame({"north": [1], "east": [1]}))
    with pytest.raises(cc.ModelError, match=r"shape \(2, 3\)"):
        cc.verify(problem, data=ARRAY.T)

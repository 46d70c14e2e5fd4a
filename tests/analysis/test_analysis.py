"""``compare``, ``explain``, ``verify``, executors and the command line."""

import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pytest
from models import NAMES, covering
from oracles import autoregressive
from scipy import stats

import chancecvx as cc
from chancecvx.__main__ import main
from chancecvx.formulations import Setwise


@pytest.mark.slow
def test_compare():
    problem = cc.examples.stabil_rows().problem
    found = cc.compare(problem)
    assert set(found) | set(found.skipped) == set(NAMES)
    assert "rows 0 and 1" in found.skipped["product"]
    assert found["BO1"] is found["boole"]
    assert found.lower_bound <= 7.359 <= found.upper_bound == found["exact"].value
    assert (found.best, problem.value) == ("exact", pytest.approx(found.upper_bound))
    assert found.to_frame().loc["individual", "probability"] == pytest.approx(0.719, abs=1e-3)
    for shown in (str(found), found._repr_html_()):
        assert all(text in shown for text in ("hunter_convex", "8.11541", "product was skipped"))


def test_compare_without_exact_when_maximising():
    problem = cc.examples.cash_matching().problem
    found = cc.compare(problem, ["moments", "BI3", Setwise(), Setwise(merge_up_to=1), "bonferroni"])
    assert list(found) == ["moments", "pairwise", "setwise", "setwise (2)", "bonferroni"]
    assert (found.lower_bound, found.upper_bound) == (
        found["setwise"].value,
        found["pairwise"].upper_bound,
    )
    assert problem.value == pytest.approx(found["setwise"].value)


def test_compare_an_infeasible_model():
    problem, z = covering(np.eye(2), 0.9, constraints=lambda z: [z <= 1.5])
    found = cc.compare(problem)
    assert (found["individual"].status, found.best, found.lower_bound) == (cp.OPTIMAL, None, np.inf)
    assert (problem.status, z.value) == (cp.INFEASIBLE, None)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.3, 0.7, 0.9])
def test_explain_foretells_what_solve_does(level):
    problem = cc.examples.stabil_rows(level).problem
    explanation = cc.explain(problem)
    assert problem.status is None
    found = cc.compare(problem)
    for name, one in explanation.items():
        assert one.applies == (name in found)
        assert not one.applies or (one.side, one.convex) == (found[name].side, found[name].convex)
    assert (explanation["boole"].convex, explanation["BH1"].convex) == (level >= 0.5, level > 0.85)
    assert "Lemma 1" in explanation["boole"].reason
    assert "Theorem 5" in str(explanation)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(("upper", "lower"), [(2.2, None), (2.5, -2.0), (6.0, None)])
def test_verify_against_quadrature(upper, lower):
    oracle = autoregressive(12, 0.8)
    xi, t = cc.Normal(0, oracle.corr), cp.Variable(value=upper)
    event = cc.prob([xi <= t] + ([xi >= lower] if lower else []))
    (check,) = cc.verify(cp.Problem(cp.Minimize(t), [event >= 0.9]))
    risk = oracle.risk(np.full(12, upper), lower or -np.inf)[0]
    assert abs(1 - check.value - risk) <= check.error < risk * (0.01 if upper < 6 else 1)


def test_verify_samples_a_singular_law():
    z, t = cc.Normal(np.zeros(4), std=1), cp.Variable(value=3.5)
    event = cc.prob([z[i] - z[j] <= t for i in range(4) for j in range(4) if i != j])
    (check,) = cc.verify(cp.Problem(cp.Minimize(t), [event >= 0.9]))
    assert abs(check.value - stats.studentized_range.cdf(3.5, 4, np.inf)) <= check.error < 1e-3


def test_models_and_results_pickle():
    example = cc.examples.cash_matching()
    copy = pickle.loads(pickle.dumps(example.problem))
    result = cc.solve(example.problem)
    assert cc.solve(copy).value == result.value
    assert pickle.loads(pickle.dumps(result)).probabilities == result.probabilities
    assert pickle.loads(pickle.dumps(example.problem)).value == example.problem.value


@contextmanager
def dask_executor():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


def process_executor():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.slow
@pytest.mark.parametrize("make_executor", [process_executor, dask_executor])
def test_executors_give_the_serial_results(make_executor):
    example = cc.examples.cash_matching()
    problem, bonds = example.problem, example.problem.var_dict["bonds"]
    names, levels = ["exact", "boole", "hunter"], [0.9, 0.99, 1 - 1e-6]

    def run(executor):
        found = cc.compare(problem, names, executor=executor)
        results = cc.frontier(problem, example.constraint, levels, executor=executor)
        plans = [bonds.value.tolist(), results[0].value_of(bonds).tolist()]
        return [(r.status, r.value, r.upper_bound) for r in [*found.values(), *results]], plans

    serial = run(None)
    bonds.value = None
    with make_executor() as executor:
        assert run(executor) == serial


def test_demo(capsys):
    assert main(["--formulation", "individual", "--formulation", "BO3"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("103,997.55", "0.864", "86,409.13", "True optimum"))


def test_command_line(capsys):
    assert main(["stabil_rows", "--p", "0.95", "--formulation", "boole", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["p"], report["lower_bound"]) == (0.95, None)
    assert report["results"][0]["value"] == pytest.approx(8.96561, abs=1e-4)
    assert main(["--list"]) == 0
    assert "stand-in cost" in capsys.readouterr().out
    assert main(["--p", "95"]) == 2
    assert "a probability" in capsys.readouterr().err

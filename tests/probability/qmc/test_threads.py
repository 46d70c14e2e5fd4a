"""The limits that a user sets on threads and on numba."""

import os
import subprocess
import sys

import pytest
from oracles import autoregressive

import chancecvx as cc
from chancecvx.probability.qmc import points


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    ("numba", "openmp", "threads"),
    [("", "", 4), ("1", "", 1), ("", "1", 1), ("3", "2,1", 2), ("9", "0", 4), ("3", "many", 3)],
)
def test_the_least_limit_holds_and_changes_no_answer(numba, openmp, threads, monkeypatch):
    xi, used, pool = cc.Normal(0, autoregressive(60, 0.8).corr), [1], points.ThreadPoolExecutor
    expected = xi.cdf(3.0)
    monkeypatch.setattr(points.os, "sched_getaffinity", lambda _: range(4), False)
    monkeypatch.setattr(points, "ThreadPoolExecutor", lambda n: used.append(n + 1) or pool(n))
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    assert xi.cdf(3.0) == expected
    assert max(used) == threads


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_numbas_limit_at_run_time():
    code = """
import numba, os
from chancecvx.probability.qmc import points
os.sched_getaffinity = lambda _: range(4)
for threads in (1, 3):
    numba.set_num_threads(threads)
    shares = []
    points.for_each_replicate(shares.append, 1e12)
    print(len(shares))
"""
    assert run(code, NUMBA_NUM_THREADS="4", OMP_NUM_THREADS="4").stdout.split() == ["1", "3"]


@pytest.mark.slow
def test_sampling_without_the_compiler_is_refused_and_the_advice_works():
    code = """
import chancecvx as cc
problem = cc.examples.cash_matching().problem
print(cc.solve(problem, "boole").status)
cc.solve(problem)
"""
    finished = run(code, NUMBA_DISABLE_JIT="1")
    assert finished.stdout.split() == ["optimal"]
    assert "ModelError: NUMBA_DISABLE_JIT is set" in finished.stderr

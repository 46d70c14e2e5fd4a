"""The progress bar, the note on compiling, and the clock."""

import io
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cvxpy as cp
import numba
import pytest

import chancecvx as cc
from chancecvx.probability.jit import entry_point
from chancecvx.waiting import clock, wait

PATIENCE = 30
"""Seconds for a bar to appear. A test that passes never waits them out."""


class Screen(io.StringIO):
    def __init__(self, is_terminal=True):
        super().__init__()
        self.is_terminal, self.written = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        self.written.set()
        return super().write(text)

    @property
    def lines(self):
        """What is left showing, once each carriage return has done its work."""
        shown = []
        for line in self.getvalue().split("\n"):
            shown.append("")
            for part in line.split("\r"):
                shown[-1] = part + shown[-1][len(part) :]
        return [line.rstrip() for line in shown]


@pytest.fixture
def screen(monkeypatch):
    """Call it in the test itself, since pytest sets the streams anew after the fixtures."""
    monkeypatch.setattr(wait, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(wait, "_SECONDS_A_FRAME", 0.001)

    def attach(is_terminal=True):
        monkeypatch.setattr(sys, "stderr", own := Screen(is_terminal))
        monkeypatch.setattr(sys, "stdout", own)
        return own

    return attach


def calls():
    example = cc.examples.stabil_rows()
    problem, constraint = example.problem, example.constraint
    return {
        "solve": lambda **own: cc.solve(problem, **own),
        "compare": lambda **own: cc.compare(problem, ["boole", "bonferroni"], **own),
        "frontier": lambda **own: cc.frontier(problem, constraint, [0.8, 0.9], "boole", **own),
        "maximize_probability": lambda **own: cc.maximize_probability(
            constraint.event, [problem.objective.expr <= 8], **own
        ),
        "verify": lambda: cc.solve(problem, progress=False) and cc.verify(problem, points=1000),
        "cdf": lambda: example.xi.cdf(example.xi.expected_value),
        "explain": lambda: cc.explain(problem),
        "convexify": lambda: cc.convexify(problem, "boole"),
    }


@pytest.mark.sweep(2)
@pytest.mark.parametrize("name", calls())
def test_a_call_shows_one_bar_and_removes_it(name, screen):
    (call := calls()[name])()  # any kernel is then compiled
    terminal, threads = screen(), threading.active_count()
    call()
    titles = {part.split(" |")[0] for part in terminal.getvalue().split("\r") if part.strip()}
    assert titles == {name}
    assert terminal.lines == [""]
    assert threading.active_count() == threads


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", ["solve", "compare", "frontier", "maximize_probability"])
def test_there_is_no_bar_where_none_is_wanted(name, screen):
    (call := calls()[name])()
    terminal = screen()
    call(progress=False)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(call).result()
    log_file = screen(is_terminal=False)
    call()
    assert terminal.getvalue() == log_file.getvalue() == ""


def test_a_quick_call_shows_nothing(screen, monkeypatch):
    monkeypatch.setattr(wait, "_QUIET_SECONDS", 3600)
    terminal = screen()
    cc.solve(cc.examples.stabil_rows().problem, "boole")
    assert terminal.getvalue() == ""


def shows(text, read):
    deadline = time.monotonic() + PATIENCE
    while text not in read() and time.monotonic() < deadline:
        time.sleep(0.001)
    return text in read()


def test_the_bar_moves_while_the_caller_is_busy_and_keeps_out_of_printed_lines(screen):
    terminal = screen()
    with wait.waiting("jobs"):
        for job in wait.counting(range(2), 2):
            wait.report(f"round {job}")
            assert shows(f"{job}/2 [", terminal.getvalue)
            assert shows(f"round {job}", terminal.getvalue)
            wait.say("a line")
    assert terminal.lines == ["a line", "a line", ""]


def test_an_error_takes_the_bar_away(screen):
    terminal = screen()
    with pytest.raises(cc.ModelError):
        cc.explain(cp.Problem(cp.Minimize(0)))
    cc.explain(cc.examples.cattle_feed().problem)
    assert terminal.getvalue().count("\rexplain") >= 2
    assert terminal.lines == [""]


def test_jupyter_gets_one_output_that_ends_empty(screen, monkeypatch):
    frames, handles = [], []

    def display(shown, **_):
        frames.append(shown)
        handles.append(SimpleNamespace(update=lambda shown, **_: frames.append(shown)))
        return handles[-1]

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    stream = screen(is_terminal=False)
    with wait.waiting("solve"):
        wait.report("round 7")
        assert shows("round 7", lambda: str(frames))
    assert (len(handles), frames[-1], stream.getvalue()) == (1, {}, "")


@pytest.mark.parametrize("wanted", [True, False])
def test_compiling_is_announced_once_and_left_off_the_clock(wanted, capsys):
    double = entry_point(numba.njit(lambda x: 2 * x))
    lag = time.monotonic() - clock.working_time()
    with wait.waiting("solve", wanted=wanted):
        assert (double(1), double(2)) == (2, 4)
    assert capsys.readouterr().err.count("compiling") == wanted
    assert time.monotonic() - clock.working_time() > lag + 1e-3


def test_overlapping_pauses_count_once(monkeypatch):
    now = SimpleNamespace(time=0.0)
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now.time))
    monkeypatch.setattr(clock, "_left_out", 0.0)
    now.time += 1
    with clock.paused():
        now.time += 2
        with clock.paused():
            now.time += 4
        now.time += 8
    now.time += 16
    assert clock.working_time() == 17


@pytest.mark.slow
def test_a_bar_leaves_the_start_method_to_the_user():
    bar = "from chancecvx.waiting.bars import Bar; Bar('solve', 0).close()"
    code = f"{bar}; import multiprocessing as m; print(m.get_start_method(allow_none=True))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "None"

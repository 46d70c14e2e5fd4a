"""What a solve prints."""

import re

import cvxpy as cp
import numpy as np
import pytest

import chancecvx as cc
from chancecvx.solving import result as result_module


def covering(xi, level=0.9, most=100):
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum(x)), [cc.prob(xi <= x) >= level, x <= most])


PAIR = cc.Normal([0, 0], std=1)
RECORD = cc.Samples(np.random.default_rng(0).normal(size=(100, 2)))


def test_verbose_has_a_header_a_line_a_round_and_a_closing_line(capsys):
    result = cc.solve(covering(PAIR), "boole", verbose=True)
    size, formulation, headings, *rounds, closing = capsys.readouterr().out.splitlines()
    assert size == "chancecvx: minimise over 2 variables; 1 chance constraint, with 2 rows"
    assert formulation.startswith("formulation: boole (inner: stricter")
    assert headings.split()[-2:] == ["gap", "time"]
    assert [int(line.split()[0]) for line in rounds] == list(range(1, result.iterations + 1))
    assert float(rounds[-1].split()[5].rstrip("%")) < 1e-4
    # Each row takes 5%, at 1.64485 standard deviations.
    assert re.fullmatch(r"optimal after \S+ s: value 3.2897\d+, true optimum at most \S+", closing)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("problem", "options", "status"),
    [(covering(PAIR, most=1), {}, "infeasible"), (covering(PAIR), {"time_limit": 0}, "user_limit")],
)
def test_verbose_closes_a_solve_that_had_no_round(problem, options, status, capsys):
    cc.solve(problem, verbose=True, **options)
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0][:10], lines[-1].split()[0]) == ("chancecvx:", status)


@pytest.mark.parametrize(
    ("xi", "highest"), [(PAIR, "0.7078"), (cc.Discrete([[0, 0], [0, 2], [3, 3], [4, 4]]), "0.5000")]
)
def test_a_search_over_levels_is_printed_in_probabilities(xi, highest, capsys):
    x = cp.Variable(2)
    cc.maximize_probability(cc.prob(xi <= x), [cp.sum(x) <= 2], verbose=True)
    header, *steps, closing = capsys.readouterr().out.splitlines()
    assert "maximise the probability" in header
    assert f"value {highest}" in closing
    assert any(highest[:3] in line for line in steps)


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    ("xi", "formulation", "safe"),
    [
        (PAIR, "boole", "yes, proved"),
        (PAIR, "individual", "no, the plan misses its level"),
        (RECORD, "auto", "yes, at 95% confidence"),
        (RECORD, "cvar", "not shown"),
    ],
)
def test_a_printed_result_says_whether_it_is_safe(xi, formulation, safe):
    lines = str(cc.solve(covering(xi), formulation)).splitlines()
    assert lines[2] == f"safe          {safe}"
    assert lines[3].endswith("(level 0.9)")
    assert max(map(len, lines)) <= 100


def test_a_printed_result_stays_short_with_many_constraints():
    x = cp.Variable(50)
    each = [cc.prob(cc.Normal(0, 1) <= x[k]) >= 1 - 1e-8 for k in range(50)]
    printed = " ".join(str(cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), each))).split())
    assert (printed.count("(level 0.99999999)"), "and 46 more" in printed) == (4, True)


@pytest.mark.parametrize("xi", [PAIR, RECORD, cc.StudentT([0, 0], np.eye(2), 4)], ids=repr)
@pytest.mark.parametrize("level", [0.3, 0.9])
def test_explain_needs_no_paper(xi, level):
    explanation = cc.explain(covering(xi, level))
    text = str(explanation)
    assert text.count("Requires that") == sum(one.applies for one in explanation.values())
    assert max(map(len, text.splitlines())) <= 100
    for one in explanation.values():
        words = re.sub(r" \((Theorem|Lemma|Corollary) \d\)", "", one.reason)
        assert not re.search(r"Theorem \d|Lemma|Corollary|\(\d+\w?\)|\w_\w|\bF\b", words)


def test_explain_names_what_auto_picks_and_gives_a_shared_reason_once():
    text = " ".join(str(cc.explain(covering(RECORD))).split())
    assert f"By default, solve uses {cc.solve(covering(RECORD)).formulation}." in text
    assert text.count("it needs rows with a known continuous law") == 1


def test_printing_gives_up_on_a_long_measurement_and_keeps_no_rough_one(monkeypatch):
    monkeypatch.setattr(result_module, "_SECONDS_TO_PRINT", 0)
    result = cc.solve(cc.examples.cash_matching().problem, "boole", rtol=2e-4)
    rough = float(re.search(r"± (\S+)", str(result))[1])
    assert rough > 2e-4 * 0.05 > result.probabilities[0].error


def test_a_limit_warns_at_the_line_that_called():
    for solve in (cc.solve, lambda problem, **own: problem.solve(method="chance", **own)):
        with pytest.warns(UserWarning, match="user_limit. Stopped early: the time") as caught:
            solve(covering(PAIR), time_limit=0)
        assert [one.filename for one in caught] == [__file__]

"""Plans from observations, judged under the law that they came from."""

import cvxpy as cp
import numpy as np
import pytest
from sample_calibration import CASES, held_under_the_law
from scipy import stats

import chancecvx as cc
from chancecvx.solving.scenarios import calibration

LAW = stats.lognorm([0.3, 0.5, 0.7])


def record(count, seed=0):
    return LAW.rvs((count, 3), random_state=seed)


def covering(data, level=0.9, **confidence):
    x = cp.Variable(3)
    chance = cc.prob(cc.Samples(data, **confidence) <= x) >= level
    return cp.Problem(cp.Minimize(cp.sum(x)), [chance]), x


@pytest.mark.sweep(2)
@pytest.mark.parametrize("count, confidence", [(29, 0.95), (200, 0.95), (200, 0.5), (1000, 0.999)])
def test_one_row_takes_the_order_statistic(count, confidence):
    data, x = record(count)[:, 0], cp.Variable()
    chance = cc.prob(cc.Samples(data, confidence=confidence) <= x) >= 0.9
    result = cc.solve(cp.Problem(cp.Minimize(x), [chance]))
    # The chance below the r-th smallest of n draws has a beta law.
    rank = next(
        r for r in range(1, count + 1) if stats.beta(r, count + 1 - r).sf(0.9) >= confidence
    )
    assert result.value == pytest.approx(np.sort(data)[rank - 1])
    assert (result.formulation, result.side, result.confidence) == (
        "calibrated",
        "inner",
        confidence,
    )
    assert result.lower_bound == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_plans_keep_their_level(case):
    """Three misses in six would have a chance of 0.2%."""
    assert sum(held_under_the_law(case, seed).min() < 0 for seed in range(6)) < 3


@pytest.mark.slow
def test_the_doubt_is_spent_and_not_exceeded():
    """At a confidence of a half, a wrong test shows in few records."""
    misses = 0
    for seed in range(40):
        problem, x = covering(record(150, seed), 0.8, confidence=0.5)
        cc.solve(problem)
        misses += LAW.cdf(x.value).prod() < 0.8
    assert 8 <= misses <= 28


def test_the_observations_that_test_do_not_shape(monkeypatch):
    seen, family = [], calibration.StretchedNormal

    def spy(subproblems, own, tables):
        seen.append(tables[0].noise)
        return family(subproblems, own, tables)

    monkeypatch.setattr(calibration, "StretchedNormal", spy)
    data = record(200)
    problem, x = covering(data)
    result = cc.solve(problem)
    tested = data[~np.isin(data[:, 0], seen[0][:, 0])]
    failures = np.sum(np.any(tested > x.value, axis=1))
    assert len(tested) + len(seen[0]) == 200
    assert stats.binom(len(tested), 0.1).cdf(failures) <= 0.05
    assert result.probabilities[0].value == pytest.approx(1 - failures / len(tested))


@pytest.mark.slow
def test_a_long_record_costs_little_more_than_the_law():
    problem, x = covering(record(5000))
    known = cp.Problem(problem.objective, [cc.prob(cc.Independent(LAW) <= x) >= 0.9])
    assert cc.solve(problem).value <= 1.04 * cc.solve(known).value


def test_too_few_observations_says_how_many():
    with pytest.raises(cc.ModelError, match=r"needs at least 64 observations.*there are 63"):
        cc.solve(covering(record(63), 0.95)[0])
    assert cc.solve(covering(record(64), 0.95)[0]).confidence == 0.95
    x = cp.Variable()
    with pytest.raises(cc.ModelError, match="needs at least 59 observations"):
        cc.solve(cp.Problem(cp.Minimize(x), [cc.prob(cc.Samples(np.arange(58)) <= x) >= 0.95]))


@pytest.mark.sweep(2)
@pytest.mark.parametrize("name", ["exact", "cvar", "trimmed_cvar", "boole", "individual"])
def test_in_sample_formulations_claim_nothing(name):
    problem, x = covering(data := record(100))
    result = cc.solve(problem, name)
    assert (result.side, result.confidence, result.feasible) == ("unknown", None, False)
    assert (result.lower_bound, result.upper_bound) == (-np.inf, np.inf)
    table = cp.Problem(problem.objective, [cc.prob(cc.Discrete(data) <= x) >= 0.9])
    assert result.value == pytest.approx(cc.solve(table, name).value)


def test_scenario_claims_what_campi_and_garatti_give():
    enough = next(n for n in range(3, 200) if stats.binom(n, 0.1).cdf(2) <= 0.05)
    assert cc.solve(covering(record(enough))[0], "scenario").confidence == 0.95
    assert cc.solve(covering(record(enough - 1))[0], "scenario").confidence is None


def test_two_uses_of_one_record_may_not_spoil_each_other():
    xi, x = cc.Samples(record(200)), cp.Variable(3)
    first, second = cc.prob(xi[:2] <= x[:2]) >= 0.9, cc.prob(xi[1:] <= x[1:]) >= 0.9
    with pytest.raises(cc.ModelError, match="cannot mix"):
        cc.solve(cp.Problem(cp.Minimize(cp.sum(x)), [first, second]), {first: "cvar"})
    with pytest.raises(cc.ModelError, match="void its confidence"):
        cc.maximize_probability(first.event, [x <= 2])


@pytest.mark.slow
def test_a_cap_that_no_plan_passes_under():
    problem, x = covering(record(300))
    result = cc.solve(cp.Problem(problem.objective, [*problem.constraints, x <= 1.5]))
    assert (result.status, result.feasible) == (cp.INFEASIBLE_INACCURATE, False)
    assert "more observations" in result.message
    result = cc.solve(cp.Problem(problem.objective, [*problem.constraints, x <= 0, x >= 1]))
    assert (result.status, result.message[:21]) == (cp.INFEASIBLE, "The other constraints")


@pytest.mark.slow
def test_a_ray_counts_only_beside_a_plan():
    (problem, x), free = covering(record(300)), cp.Minimize(cp.Variable())
    assert cc.solve(cp.Problem(free, problem.constraints)).status == cp.UNBOUNDED_INACCURATE
    capped = cp.Problem(free, [*problem.constraints, x <= 1.5])
    assert cc.solve(capped).status == cp.INFEASIBLE_INACCURATE


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", range(4))
def test_a_loss_that_the_shaping_part_never_saw_is_still_feared(seed):
    losses, x = np.random.default_rng(seed).random((70, 5)) < 0.12, cp.Variable(5, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cc.prob(cc.Samples(losses) @ x <= 1) >= 0.95])
    assert cc.solve(problem).confidence == 0.95


@pytest.mark.slow
def test_spikes_and_offsets_do_not_inflate_a_plan():
    data = record(1000)
    usual = cc.solve(covering(data)[0]).value
    assert cc.solve(covering(data + 1e8)[0]).value - 3e8 == pytest.approx(usual, rel=0.01)
    data[::100, 0] = 1e5
    assert cc.solve(covering(data)[0]).value < 1.1 * usual
    data[1::5, 1] = -9999
    assert cc.solve(covering(data)[0]).value < 1.2 * usual


@pytest.mark.slow
def test_a_short_record_chooses_items():
    rng, x = np.random.default_rng(0), cp.Variable(8, boolean=True)
    value, shape = rng.uniform(1, 3, (2, 8))
    weights = cc.Samples(rng.gamma(shape, size=(300, 8)))
    result = cc.solve(cp.Problem(cp.Maximize(value @ x), [cc.prob(weights @ x <= 12) >= 0.9]))
    choices = np.array(list(np.ndindex(*[2] * 8)))[1:]
    right = (choices @ value)[stats.gamma(choices @ shape).cdf(12) >= 0.9].max()
    assert 0.8 * right <= result.value <= right

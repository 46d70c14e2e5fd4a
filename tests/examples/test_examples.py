"""The bundled examples, each checked by simulating the physical system at the plan found."""

import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import chancecvx as cc
from benchmarks import reservoir_backtest
from chancecvx import examples
from chancecvx.__main__ import main
from chancecvx.examples import power_grid, tube, water_supply
from chancecvx.probability.arrays import Floats

DRAWS = 200_000


def solved(problem: cp.Problem) -> dict[str, Floats]:
    assert cc.solve(problem, "exact").status == cp.OPTIMAL
    return {name: variable.value for name, variable in problem.var_dict.items()}


def assert_binds(failed: np.ndarray, p: float) -> None:
    """All of the risk is used, but for the 1% that a solve may leave."""
    noise = 4 * np.sqrt(p * (1 - p) / failed.size)
    assert 0.99 * (1 - p) - noise <= failed.mean() <= 1 - p + noise


def test_cattle_feed_costs_what_is_published() -> None:
    result = cc.solve(examples.cattle_feed(stats.norm.cdf(1.645)).problem)
    assert result.value == pytest.approx(29.894378, abs=1e-5)


def simulate_inflows(draws: int, months: int) -> Floats:
    rng, gauge = np.random.default_rng(0), water_supply.USGS_01440000
    inflows, wetness = np.empty((draws, months)), rng.standard_normal(draws)
    for t in range(months):
        inflows[:, t] = gauge.means[t % 12] + gauge.sds[t % 12] * wetness
        kept = gauge.correlations[t % 12]
        wetness = kept * wetness + np.sqrt(1 - kept**2) * rng.standard_normal(draws)
    return inflows


@pytest.mark.sweep(1)
@pytest.mark.parametrize("months", [12, 17, 24, 36])
def test_reservoir_spends_its_risk_on_both_limits(months: int) -> None:
    plan = solved(examples.reservoir(months=months).problem)
    storage = plan["capacity"] / 2 + (simulate_inflows(DRAWS, months) - plan["release"]).cumsum(1)
    dry, spilt = storage.min(axis=1) < 0, storage.max(axis=1) > plan["capacity"]
    assert_binds(dry | spilt, 0.9)
    assert min(dry.mean(), spilt.mean()) > 0.015


def test_tube_control_spends_its_risk_on_both_walls() -> None:
    force = solved(examples.tube_control().problem)["force"]
    rng, state, offsets = np.random.default_rng(0), np.zeros((DRAWS, 2)), []
    for step, push in enumerate(force, start=1):
        state = state @ tube.A.T + np.outer(rng.normal(push, tube.GUST_SD, DRAWS), tube.B)
        offsets.append(state[:, 0] - np.sin(2 * np.pi * step / tube.PERIOD))
    above = np.max(offsets, axis=0) > tube.HALF_WIDTH
    below = np.min(offsets, axis=0) < -tube.HALF_WIDTH
    assert_binds(above | below, 0.9)
    assert min(above.mean(), below.mean()) > 0.015


@pytest.mark.slow
def test_tube_feedback_holds_in_simulation_and_beats_open_loop() -> None:
    problem = examples.tube_feedback().problem
    result = cc.solve(problem)
    assert (result.status, result.feasible) == (cp.OPTIMAL, True)
    assert result.value < 0.9 * cc.solve(examples.tube_control().problem).lower_bound

    gain, gusts = np.zeros((20, 20)), np.random.default_rng(0).normal(0, tube.GUST_SD, (DRAWS, 20))
    gain[np.tril_indices(20, -1)] = problem.var_dict["force.gain"].value
    force = problem.var_dict["force.offset"].value + gusts @ gain.T
    state, held = np.zeros((DRAWS, 2)), np.ones(DRAWS, dtype=bool)
    for step, push in enumerate((force + gusts).T, start=1):
        state = state @ tube.A.T + np.outer(push, tube.B)
        held &= np.abs(state[:, 0] - np.sin(2 * np.pi * step / tube.PERIOD)) <= tube.HALF_WIDTH
    assert held.mean() == pytest.approx(result.probabilities[0].value, abs=0.003)
    assert_binds(~held, 0.9)
    assert np.sum(force**2) / DRAWS == pytest.approx(result.value, rel=2e-3)


def test_tube_control_of_one_step_has_a_closed_form() -> None:
    # The far wall is dozens of standard deviations away.
    near_wall = np.sin(2 * np.pi / tube.PERIOD) - tube.HALF_WIDTH
    expected = near_wall / tube.B[0] + tube.GUST_SD * stats.norm.ppf(0.9)
    force = solved(examples.tube_control(steps=1).problem)["force"]
    assert force == pytest.approx([expected], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "choose_shares"), [(24, False), (6, True)])
def test_wind_dispatch_spends_its_risk_on_lines_and_reserves(hours, choose_shares):
    case = pytest.importorskip("pypower.case24_ieee_rts").case24_ieee_rts()
    plan = solved(examples.wind_dispatch(hours=hours, choose_shares=choose_shares).problem)
    units, branch = case["gen"][case["gen"][:, 8] > 0], case["branch"]
    highest, lowest = units[:, 8], units[:, 9]
    assert np.all(plan["output"] + plan["reserve_up"] <= highest + 1e-4)
    assert np.all(plan["output"] - plan["reserve_down"] >= lowest - 1e-4)

    # Flows from the bus angles, not from PYPOWER's distribution factors.
    def at(buses: np.ndarray) -> Floats:
        return np.eye(24)[buses.astype(int) - 1]

    incidence = at(branch[:, 0]) - at(branch[:, 1])
    susceptance = 1 / (branch[:, 3] * np.where(branch[:, 8] > 0, branch[:, 8], 1))
    angles_to_flows = incidence.T * susceptance
    angles_per_injection = np.linalg.pinv(angles_to_flows @ incidence, rcond=1e-10)

    rng, draws, kept = np.random.default_rng(0), 100_000, power_grid.HOURLY_AUTOCORRELATIONS
    cov = np.outer(power_grid.ERROR_SDS, power_grid.ERROR_SDS) * power_grid.ERROR_CORRELATION
    innovation = cov * (1 - np.outer(kept, kept))
    errors = rng.multivariate_normal(np.zeros(4), cov, draws)
    overloaded, short = np.zeros((2, draws), dtype=bool)
    by_range = np.tile((highest - lowest) / (highest - lowest).sum(), (hours, 1))
    for hour, shares in enumerate(plan["shares"] if choose_shares else by_range):
        wind = power_grid.WIND_SCALE * (power_grid.MEAN_FORECASTS + errors)
        load = power_grid.LOAD_CURVE[hour] * case["bus"][:, 2]
        missing = load.sum() - wind.sum(axis=1) - plan["output"][hour].sum()
        called = np.outer(missing, shares)
        generation = (plan["output"][hour] + called) @ at(units[:, 0])
        injections = generation + wind @ at(power_grid.WIND_BUSES) - load
        flows = injections @ (angles_per_injection @ angles_to_flows)
        overloaded |= np.any(np.abs(flows) > power_grid.LINE_DERATING * branch[:, 5], axis=1)
        short |= np.any(called > plan["reserve_up"][hour], axis=1)
        short |= np.any(-called > plan["reserve_down"][hour], axis=1)
        errors = kept * errors + rng.multivariate_normal(np.zeros(4), innovation, draws)
    assert_binds(overloaded | short, 0.95)
    assert min(overloaded.mean(), short.mean()) > 0.01


@pytest.mark.slow
def test_only_wind_dispatch_needs_pypower() -> None:
    script = (
        "import sys; sys.modules['pypower'] = None; import chancecvx as cc; "
        "cc.examples.reservoir(); cc.examples.wind_dispatch()"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stderr.endswith(
        "ImportError: wind_dispatch needs the power extra: pip install pypower\n"
    )


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("reservoir", "months", 11),
        ("reservoir", "months", 37),
        ("reservoir", "months", 12.5),
        ("tube_control", "steps", 0),
        ("wind_dispatch", "hours", 25),
    ],
)
def test_a_bad_horizon_is_refused(name: str, option: str, value: float) -> None:
    with pytest.raises(cc.ModelError, match=f"{option} must be .* got {value}"):
        getattr(examples, name)(**{option: value})


@pytest.mark.parametrize("name", ["reservoir", "tube_control"])
def test_the_demo_runs_it(name: str, capsys: pytest.CaptureFixture[str]) -> None:
    assert main([name, "--formulation", "boole"]) == 0
    assert "Best safe plan: boole" in capsys.readouterr().out


@pytest.mark.slow
def test_backtest_recovers_the_statistics_of_a_record_with_gaps(tmp_path: Path) -> None:
    flows = simulate_inflows(1, 12 * 3000)[0] * 1e6 / 86_400
    rows = [f"{1000 + t // 12}-{t % 12 + 1:02}-01,{flow}" for t, flow in enumerate(flows)]
    rows[14] = "1001-03-01,"
    del rows[30], rows[-1]
    path = tmp_path / "flows.csv"
    path.write_text("\n".join(["month,brook", *rows]))

    first, years = reservoir_backtest.read_years(path, "brook")
    assert first == 1000
    assert np.flatnonzero(np.isnan(years[:, 0])).tolist() == [1, 2, 2999]
    assert len(reservoir_backtest.windows(years, 24)) == 2995
    fitted, true = reservoir_backtest.fit(years), water_supply.USGS_01440000
    assert fitted.means == pytest.approx(true.means, abs=0.5)
    assert fitted.sds == pytest.approx(true.sds, rel=0.06)
    assert fitted.correlations == pytest.approx(true.correlations, abs=0.07)


def test_backtest_hindsight_excuses_the_worst_year() -> None:
    # Two years match the demand, but for a last month that is 3 over or under. One is a flood.
    inflows = np.tile(water_supply.DEMAND, (3, 1)).astype(float)
    inflows[:, -1] += [3, -3, 50]
    gauge = water_supply.USGS_01440000
    assert reservoir_backtest.hindsight_cost(gauge, inflows, 2) == pytest.approx(6, rel=1e-3)
    assert reservoir_backtest.hindsight_cost(gauge, inflows, 3) == pytest.approx(100, rel=1e-3)

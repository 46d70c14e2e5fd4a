"""DC dispatches on PYPOWER's grids, whose PTDF matrices hold round-off where they mean zero."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

import chancecvx as cc

api = pytest.importorskip("pypower.api")
from pypower import idx_bus, idx_cost, idx_gen  # noqa: E402

CASES = ["case30", "case39", "case57", "case118", "case300"]
LEVEL = 0.95
VIOLATION = 1e-6
"""Of a constraint's own terms: what a result promises."""
VALUE = 1e-5
"""Of the cost: room for several constraints that are each off by ``VIOLATION``."""
ROUND_OFF = 1e-12
"""No true entry of these matrices is nearly so small."""


class Grid:
    def __init__(self, name):
        case = api.ext2int(getattr(api, name)())
        bus, gen = case["bus"], case["gen"]
        slack = int(np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)[0])
        self.ptdf = api.makePTDF(case["baseMVA"], bus, case["branch"], slack)
        self.at_units = self.ptdf[:, gen[:, idx_gen.GEN_BUS].astype(int)]
        self.load = bus[:, idx_bus.PD]
        self.lowest, self.highest = gen[:, idx_gen.PMIN], gen[:, idx_gen.PMAX]
        self.quadratic, self.linear = case["gencost"][:, idx_cost.COST : idx_cost.COST + 2].T
        self.std = 0.02 * np.abs(self.load)
        self.line_std = np.linalg.norm(self.ptdf * self.std, axis=1)

        # Most cases come without real ratings. These are met with five deviations to spare, more
        # than Bonferroni asks, when all units run at one share of their capacity. The cheapest
        # dispatch is another, so it overloads some lines.
        even = self.highest * self.load.sum() / self.highest.sum()
        self.rating = np.abs(self.flow(even)) + 5 * self.line_std + 1

    def flow(self, output):
        return self.at_units @ output - self.ptdf @ self.load

    def cost(self, output):
        return self.quadratic @ output**2 + self.linear @ output


grid_of = cache(Grid)


class Additive:
    """The slack bus takes up the loads' errors, so they only shift the flows."""

    def __init__(self, name):
        self.grid = grid = grid_of(name)
        self.output, self.flow = cp.Variable(len(grid.highest)), cp.Variable(len(grid.rating))
        self.ordinary = [
            cp.sum(self.output) == grid.load.sum(),
            self.output >= grid.lowest,
            self.output <= grid.highest,
            self.flow == grid.flow(self.output),
        ]
        self.objective = cp.Minimize(grid.cost(self.output))

    def plain(self, risk):
        """The optimum when each side of each line may fail with this probability."""
        lines = cp.abs(self.flow) + norm.isf(risk) * self.grid.line_std <= self.grid.rating
        return optimum(self.objective, self.ordinary, lines)

    def bonferroni(self, risk):
        """For the fewest and the most rows that could count as random.

        A line whose only noise is round-off may fairly be counted or not.
        """
        counts = (self.grid.line_std > ROUND_OFF).sum(), len(self.grid.rating)
        return [self.plain(risk / (2 * lines)) for lines in counts]

    def solve(self, formulation, *, joint=True):
        grid = self.grid
        flow = self.flow - grid.ptdf @ cc.Normal(np.zeros(len(grid.load)), std=grid.std)
        secure = cc.prob(flow <= grid.rating, flow >= -grid.rating, joint=joint) >= LEVEL
        result = cc.solve(cp.Problem(self.objective, [*self.ordinary, secure]), formulation)
        assert result.status == cp.OPTIMAL
        output, flow = self.output.value, self.flow.value
        assert_within_limits(grid, output, reserve=0)
        terms = 1 + np.abs(grid.at_units) @ np.abs(output) + np.abs(grid.ptdf @ grid.load)
        assert np.all(np.abs(flow - grid.flow(output)) <= VIOLATION * (terms + np.abs(flow)))
        margin = np.abs(flow) + norm.ppf(LEVEL) * grid.line_std
        assert np.all(margin <= (1 + VIOLATION) * grid.rating + VIOLATION * np.abs(flow))
        return result


def optimum(objective, ordinary, lines):
    problem = cp.Problem(objective, [*ordinary, lines])
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    assert lines.dual_value.max() > 1e-3, "no line binds, so the chance constraint is not tested"
    return problem.value


def assert_within_limits(grid, output, reserve):
    assert output.sum() == pytest.approx(grid.load.sum(), rel=2 * VIOLATION)  # two equal terms
    slack = VIOLATION * (1 + np.abs(output) + grid.highest)
    assert np.all(output - reserve >= grid.lowest - slack)
    assert np.all(output + reserve <= grid.highest + slack)


def assert_between(low, value, high):
    assert (1 - VALUE) * low <= value <= (1 + VALUE) * high


@pytest.mark.parametrize("name", CASES)
def test_row_by_row_agrees_with_plain_cvxpy(name):
    dispatch = Additive(name)
    right, result = dispatch.plain(1 - LEVEL), dispatch.solve("auto", joint=False)
    assert result.value == pytest.approx(right, rel=VALUE)
    assert_between(result.lower_bound, right, result.upper_bound)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", CASES)
def test_bonferroni_agrees_with_plain_cvxpy(name):
    dispatch = Additive(name)
    low, high = dispatch.bonferroni(1 - LEVEL)
    assert_between(low, dispatch.solve("bonferroni").value, high)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_exact_is_safe_and_lies_between_individual_and_bonferroni(name):
    dispatch = Additive(name)
    low = dispatch.plain(1 - LEVEL)
    _, high = dispatch.bonferroni(0.99 * (1 - LEVEL))  # sampling may leave 1% of the risk unused
    result = dispatch.solve("exact")
    assert_between(low, result.value, high)
    assert_between(result.lower_bound, result.value, result.upper_bound)

    grid, draws = dispatch.grid, 20_000
    errors = np.random.default_rng(0).normal(0, grid.std, (draws, len(grid.std)))
    flows = np.abs(dispatch.flow.value - errors @ grid.ptdf.T)
    risk = np.any(flows > (1 + 2 * VIOLATION) * grid.rating, axis=1).mean()
    # Four standard errors, on both sides: a binding constraint also uses up its risk.
    assert risk == pytest.approx(1 - LEVEL, abs=4 * np.sqrt(LEVEL * (1 - LEVEL) / draws))


@pytest.mark.parametrize("name", CASES[:3])
def test_participation_factors_agree_with_plain_cvxpy(name):
    """Each unit takes a chosen share of the total error, so the coefficients are random."""
    grid, score = grid_of(name), norm.ppf(LEVEL)
    output, share = cp.Variable(len(grid.highest)), cp.Variable(len(grid.highest), nonneg=True)
    moved, total_std = cp.Variable(len(grid.rating)), np.linalg.norm(grid.std)
    objective = cp.Minimize(grid.cost(output) + total_std**2 * grid.quadratic @ share**2)
    ordinary = [cp.sum(output) == grid.load.sum(), cp.sum(share) == 1]
    ordinary.append(moved == grid.at_units @ share)

    reserve = score * total_std * share
    line_std = cp.norm(cp.outer(moved, grid.std) - grid.ptdf * grid.std, axis=1)
    loading = cp.abs(grid.flow(output)) + score * line_std
    units = [output + reserve <= grid.highest, output - reserve >= grid.lowest]
    right = optimum(objective, ordinary + units, loading <= grid.rating)

    errors = cc.Normal(np.zeros(len(grid.load)), std=grid.std)
    actual = output + share * cp.sum(errors)
    flow = grid.flow(output) + moved * cp.sum(errors) - grid.ptdf @ errors
    rows = actual <= grid.highest, actual >= grid.lowest, flow <= grid.rating, flow >= -grid.rating
    result = cc.solve(cp.Problem(objective, [*ordinary, cc.prob(*rows, joint=False) >= LEVEL]))
    assert result.status == cp.OPTIMAL
    assert result.value == pytest.approx(right, rel=VALUE)
    assert share.value.sum() == pytest.approx(1, abs=2 * VIOLATION)
    assert_within_limits(grid, output.value, reserve.value)
    assert np.all(loading.value <= (1 + 2 * VIOLATION) * grid.rating)

"""Models in which the decisions scale the noise, some of them also written by hand."""

import cvxpy as cp
import numpy as np
from scipy import stats

import chancecvx as cc
from chancecvx.examples import power_grid

LEVEL = 0.95


def one_hour_dispatch() -> cp.Problem:
    """The IEEE 24-bus system, where the units' shares of the wind's error are decisions."""
    from pypower import api, idx_brch, idx_bus, idx_cost, idx_gen

    case = api.ext2int(api.case24_ieee_rts())
    ptdf = api.makePTDF(case["baseMVA"], case["bus"], case["branch"])
    ratings, load = 0.6 * case["branch"][:, idx_brch.RATE_A], 0.9 * case["bus"][:, idx_bus.PD]
    units, (quadratic, linear, fixed) = case["gen"], case["gencost"][:, idx_cost.COST :].T
    error = cc.Normal(np.zeros(4), std=power_grid.ERROR_SDS / 4, corr=power_grid.ERROR_CORRELATION)
    wind, output = power_grid.MEAN_FORECASTS / 4, cp.Variable(len(units))
    up, down, share = (cp.Variable(len(units), nonneg=True) for _ in range(3))

    response = -share * cp.sum(error)
    flows = ptdf[:, units[:, idx_gen.GEN_BUS].astype(int)] @ (output + response) - ptdf @ load
    flows += ptdf[:, power_grid.WIND_BUSES - 1] @ (wind + error)
    constraints = [
        cc.prob(cp.abs(flows) <= ratings, response <= up, response >= -down) >= LEVEL,
        cp.sum(output) + wind.sum() == load.sum(),
        cp.sum(share) == 1,
        output + up <= units[:, idx_gen.PMAX],
        output - down >= units[:, idx_gen.PMIN],
    ]
    fuel = quadratic @ cp.square(output) + linear @ output + fixed.sum()
    return cp.Problem(cp.Minimize(fuel + (5 + linear / 10) @ (up + down)), constraints)


def feedback_in_a_tube(steps: int = 12) -> cp.Problem:
    """A double integrator with a bounded force, which responds to past disturbances."""
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    noise = cc.Normal(np.zeros(steps), std=1)
    force = cc.Policy(steps, noise, sees="past")
    position = np.tril(0.045 + 0.09 * lag) @ force + np.tril(0.01 + 0.018 * lag) @ noise
    centre = 0.5 * (1 - np.cos(0.45 * np.arange(1, steps + 1)))
    safe = cc.prob(cp.abs(position - centre) <= 0.17, cp.abs(force) <= 1.6) >= LEVEL
    return cp.Problem(cp.Minimize(cc.expectation(cp.sum_squares(force))), [safe])


def drawdown(assets: int = 10, months: int = 24) -> cp.Problem:
    """The best mean return, in percent a year, whose running total never falls below -10%."""
    std = np.linspace(0.005, 0.06, assets)
    mean = 0.001 + 0.15 * std * np.random.default_rng(3).uniform(0.6, 1.2, assets)
    covariance = np.outer(std, std) * (0.3 + 0.7 * np.eye(assets))
    returns = cc.Normal(np.tile(mean, (months, 1)), np.kron(np.eye(months), covariance))
    weights = cp.Variable(assets, nonneg=True)
    safe = cc.prob(cp.cumsum(returns @ weights) >= -0.1) >= LEVEL
    return cp.Problem(cp.Maximize(1200 * mean @ weights), [safe, cp.sum(weights) == 1])


class Dispatch:
    """Every load errs, and each limit of each line and unit holds at the level on its own."""

    def __init__(self, name: str = "case118") -> None:
        from pypower import api, idx_bus, idx_cost, idx_gen

        case = api.ext2int(getattr(api, name)())
        self.ptdf, units = api.makePTDF(case["baseMVA"], case["bus"], case["branch"]), case["gen"]
        self.at_units = self.ptdf[:, units[:, idx_gen.GEN_BUS].astype(int)]
        self.load, self.highest = case["bus"][:, idx_bus.PD], units[:, idx_gen.PMAX]
        self.quadratic, self.linear, _ = case["gencost"][:, idx_cost.COST :].T
        self.std = 0.05 * np.abs(self.load)
        # The case has no real ratings. These leave room when all units run at one share.
        even = self.at_units @ self.highest * self.load.sum() / self.highest.sum()
        spread = np.linalg.norm(self.ptdf * self.std, axis=1)
        self.ratings = np.abs(even - self.ptdf @ self.load) + 5 * spread + 1

    def _parts(self) -> tuple[cp.Variable, cp.Variable, cp.Minimize, list[cp.Constraint]]:
        output, share = (cp.Variable(len(self.highest), nonneg=True) for _ in range(2))
        squares = cp.square(output) + self.std @ self.std * cp.square(share)
        balance = [cp.sum(output) == self.load.sum(), cp.sum(share) == 1]
        return output, share, cp.Minimize(self.quadratic @ squares + self.linear @ output), balance

    def with_chances(self) -> float:
        output, share, cost, balance = self._parts()
        errors = cc.Normal(np.zeros(len(self.load)), std=self.std)
        actual = output + share * cp.sum(errors)
        flows = self.at_units @ actual - self.ptdf @ (self.load + errors)
        rows = flows <= self.ratings, flows >= -self.ratings, actual <= self.highest, actual >= 0
        return cc.solve(cp.Problem(cost, [*balance, cc.prob(*rows, joint=False) >= LEVEL])).value

    def by_hand(self) -> float:
        """With each line's response to the total error as a variable."""
        output, share, cost, balance = self._parts()
        response, score = cp.Variable(len(self.ratings)), stats.norm.ppf(LEVEL)
        spread = cp.norm(cp.outer(response, self.std) - self.ptdf * self.std, axis=1)
        flows, reserve = (
            self.at_units @ output - self.ptdf @ self.load,
            score * np.linalg.norm(self.std) * share,
        )
        limits = [cp.abs(flows) + score * spread <= self.ratings, response == self.at_units @ share]
        limits += [output + reserve <= self.highest, output >= reserve]
        return cp.Problem(cost, [*balance, *limits]).solve(solver=cp.CLARABEL)


class Knapsack:
    """Items of independent normal weights, which must fit at the level."""

    def __init__(self, items: int = 100, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        self.value, self.mean = rng.uniform(0, 100, (2, items))
        self.std, self.room = rng.uniform(0, self.mean), self.mean.sum() / 2

    def with_chances(self) -> float:
        taken = cp.Variable(len(self.value), boolean=True)
        fits = cc.prob(cc.Normal(self.mean, std=self.std) @ taken <= self.room) >= LEVEL
        return cc.solve(cp.Problem(cp.Maximize(self.value @ taken), [fits])).value

    def by_hand(self) -> float:
        taken = cp.Variable(len(self.value), boolean=True)
        spread = stats.norm.ppf(LEVEL) * cp.norm(cp.multiply(self.std, taken))
        fits = self.mean @ taken + spread <= self.room
        return cp.Problem(cp.Maximize(self.value @ taken), [fits]).solve(solver=cp.SCIP)

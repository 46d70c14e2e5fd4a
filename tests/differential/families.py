"""Small models shaped like real ones, in units that give any solver an easy time.

The disguises rely on three things that hold in every family. It is feasible with room to spare at
every level drawn; its equalities are independent; and no variable can run far without raising the
cost. So a change of 1e-15 in the data moves the optimum by about as little.
"""

import numpy as np
from scipy.linalg import toeplitz

from differential.algebra import (
    EXP,
    MINUS_LOG,
    MINUS_SQRT,
    NORM_1,
    NORM_2,
    NORM_INF,
    POWER,
    SQUARES,
    Curve,
    stack,
)
from differential.model import Model

AMPLE = 6
"""Standard deviations: more than any row needs at any level drawn."""


def noise_factor(rng, deviations):
    """Of independent, equicorrelated or autoregressive noise."""
    size, rho = len(deviations), rng.uniform(0.2, 0.8)
    corr = rng.choice(
        [np.eye(size), rho + (1 - rho) * np.eye(size), toeplitz(rho ** np.arange(size))],
        p=[0.5, 0.25, 0.25],
    )
    return deviations[:, None] * np.linalg.cholesky(corr)


def recursion(pole, steps):
    """The matrix that takes inputs ``u`` to states ``s[t] = pole * s[t - 1] + u[t]``."""
    return np.tril(toeplitz(pole ** np.arange(steps)))


def nonnegative(model, rng, name, size):
    """A variable whose sign is an attribute or a constraint, since users write both."""
    if rng.random() < 0.5:
        return model.variable(name, size, "nonneg")
    x = model.variable(name, size)
    model.at_most(0, x)
    return x


def counts(model, name, size):
    x = model.variable(name, size, "integer")
    model.at_most(0, x)
    return x


def control(rng):
    """Steer a noisy first- or second-order system above a target, at the end or on the way."""
    model, horizon = Model(), rng.choice([6, 12, 24, 48, 72, 100])
    pole, start = rng.choice([0.3, 0.5, 0.8, 0.95, 1, 1.02, 1.05]), rng.choice([0, 10.0])
    effort = rng.choice(["fuel", "energy", "tracking", "norm"], p=[0.4, 0.3, 0.15, 0.15])
    u = nonnegative(model, rng, "u", horizon) if effort == "fuel" else model.variable("u", horizon)
    style = rng.choice(["vectorised", "looped", "substituted"], p=[0.6, 0.2, 0.2])

    def respond(name, pole, start, inputs):
        if style == "substituted":
            return recursion(pole, horizon) @ inputs + start * pole ** np.arange(1, horizon + 1)
        state = model.variable(name, horizon + 1)
        model.equal(state[0], start)
        model.equal(state[1:], pole * state[:-1] + inputs, looped=style == "looped")
        return state[1:]

    drive = respond("actuator", rng.uniform(0.2, 0.6), 0, u) if rng.random() < 0.3 else u
    state = respond("state", pole, start, drive)

    stride = horizon if rng.random() < 0.5 else max(horizon // rng.choice([3, 6, 24]), 1)
    watched = np.arange(horizon - 1, -1, -stride)[::-1]
    drift = start * pole ** (watched + 1)
    target = drift + rng.uniform(20, 80) * rng.uniform(0.8, 1, len(watched))
    if rng.random() < 0.6:
        factor = rng.uniform(0.5, 2) * recursion(pole, horizon)[watched]
    else:
        factor = noise_factor(rng, 0.1 * (target - drift))
    if effort != "fuel" and 1 < len(watched) < 10 and rng.random() < 0.4:
        ceiling = target + 2 * AMPLE * np.linalg.norm(factor, axis=1)
        tube = stack([target - state[watched], state[watched] - ceiling])
        model.likely_at_most(tube, 0, np.vstack([-factor, factor]))
    else:
        model.likely_at_most(target, state[watched], -factor)

    if effort == "fuel":
        model.minimize(np.linspace(1, rng.choice([1, 2]), horizon) @ u)
    elif effort == "norm":
        model.minimize(0 * u[0], Curve(10, rng.choice([NORM_1, NORM_2, NORM_INF]), u))
    else:
        tracking = [Curve(0.1, SQUARES, state)] if effort == "tracking" else []
        model.minimize(0 * u[0], Curve(1, SQUARES, u), *tracking)
    return model


def inventory(rng):
    """Order so that a perishable stock never runs out."""
    kind = rng.choice(["linear", "overtime", "smooth", "setups", "batches"])
    model = Model()
    periods = rng.choice([3, 5] if kind in ("setups", "batches") else [4, 8, 12, 24])
    demand, kept = rng.uniform(20, 100, periods), rng.choice([1, 0.98, 0.9, 0.6])
    factor = recursion(kept, periods) @ noise_factor(rng, rng.uniform(0.05, 0.2) * demand)
    enough = demand.sum() + AMPLE * np.linalg.norm(factor, axis=1).sum()

    if kind == "batches":
        order = rng.uniform(5, 20) * counts(model, "batches", periods)
    else:
        order = nonnegative(model, rng, "order", periods)
    stock = model.variable("stock", periods + 1)
    model.equal(stock[0], rng.choice([0, 15.0]))
    model.equal(stock[1:], kept * stock[:-1] + order - demand, looped=rng.random() < 0.3)
    model.likely_at_most(0, stock[1:], factor)

    cost = rng.uniform(2, 5, periods) @ order + rng.uniform(0.1, 0.6) * stock[1:].sum()
    curves = []
    if kind == "setups":
        setup = model.variable("setup", periods, "boolean")
        model.at_most(order, enough / kept**periods * setup, big_m=True)
        cost += rng.uniform(30, 200, periods) @ setup
    elif kind == "overtime":
        curves = [Curve(0.02, SQUARES, order) if rng.random() < 0.6 else Curve(0.2, POWER, order)]
    elif kind == "smooth":
        curves = [Curve(2, rng.choice([NORM_1, NORM_2]), order[1:] - order[:-1])]
    model.minimize(cost, *curves)
    return model


def network(rng):
    """Ship from plants through hubs to customers whose demands are random."""
    model, plants, hubs, customers = Model(), *rng.integers([2, 2, 1], [4, 4, 7])
    demand = rng.uniform(10, 50, customers)
    deviations = rng.uniform(0.05, 0.2, customers) * demand
    inbound = nonnegative(model, rng, "inbound", plants * hubs)
    outbound = nonnegative(model, rng, "outbound", hubs * customers)
    supply = 1.2 * (demand + AMPLE * deviations).sum() * rng.dirichlet(np.full(plants, 5))
    model.at_most(row_sums(inbound, plants), supply)
    model.equal(column_sums(inbound, plants), row_sums(outbound, hubs))
    model.likely_at_most(demand, column_sums(outbound, hubs), noise_factor(rng, deviations))

    cost = rng.uniform(1, 6, len(inbound)) @ inbound + rng.uniform(1, 6, len(outbound)) @ outbound
    kind, curves = rng.choice(["linear", "congestion", "delay", "trucks"]), []
    if kind == "congestion":
        curves = [Curve(0.05, SQUARES, inbound), Curve(0.05, SQUARES, outbound)]
    elif kind == "delay":
        curves = [Curve(20, EXP, 4 / supply.sum() * inbound)]
    elif kind == "trucks":
        trucks = counts(model, "trucks", len(inbound))
        model.at_most(inbound, rng.uniform(20, 40) * trucks)
        cost += rng.uniform(20, 60, len(trucks)) @ trucks
    model.minimize(cost, *curves)
    return model


def dispatch(rng):
    """Dispatch a DC power grid within its line ratings, under random loads."""
    model, buses = Model(), rng.integers(4, 10)
    tree = [(rng.integers(bus), bus) for bus in range(1, buses)]
    ends = np.array([*tree, *(rng.choice(buses, 2, replace=False) for _ in range(buses // 3))])
    incidence = np.eye(buses)[ends[:, 0]] - np.eye(buses)[ends[:, 1]]
    admittance = rng.uniform(5, 20, (len(ends), 1)) * incidence[:, 1:]
    ptdf = np.c_[np.zeros(len(ends)), admittance @ np.linalg.inv(incidence[:, 1:].T @ admittance)]
    ptdf[np.abs(ptdf) < 1e-12] = 0  # the clean model has true zeros

    load, sites = rng.uniform(20, 80, buses), rng.choice(buses, 3, replace=False)
    uncertain = rng.choice(np.arange(1, buses), 3, replace=False)  # some lines stay certain
    factor = -0.1 * (ptdf * load)[:, uncertain]
    even_flow = ptdf[:, sites].mean(axis=1) * load.sum() - ptdf @ load
    rating = np.abs(even_flow) + AMPLE * np.linalg.norm(factor, axis=1) + 5

    output = nonnegative(model, rng, "output", 3)
    model.at_most(output, 0.9 * load.sum())
    model.equal(output.sum(), load.sum())
    flow = ptdf[:, sites] @ output - ptdf @ load
    if rng.random() < 0.6:
        flow, implied = model.variable("flow", len(ends)), flow
        model.equal(flow, implied)
    model.likely_at_most(stack([flow, -flow]), np.tile(rating, 2), np.vstack([factor, -factor]))
    curves = [Curve(0.02, SQUARES, output)] if rng.random() < 0.6 else []
    model.minimize(rng.uniform(10, 40, 3) @ output, *curves)
    return model


def blending(rng):
    """The cheapest mix that meets every need, where the needs or the contents are random."""
    model, needs, ingredients = Model(), rng.choice([1, 2, 3, 6]), rng.choice([2, 4, 10])
    content, need = sparse_recipe(rng, needs, ingredients), rng.uniform(5, 20, needs)
    x = nonnegative(model, rng, "x", ingredients)
    model.at_most(x, 500)
    if rng.random() < 0.5:
        spreads = [(rng.uniform(0.02, 0.12, ingredients) * row) * x for row in content]
        model.likely_at_most(need, content @ x, np.diag(rng.choice([0, 0.05]) * need), spreads)
    else:
        model.likely_at_most(need, content @ x, noise_factor(rng, 0.1 * need))
    if rng.random() < 0.3:  # stay near equal parts
        uneven = (np.eye(ingredients) - 1 / ingredients) @ x
        model.at_most(0, 0.2 * x.sum(), Curve(1, NORM_2, uneven))
    model.minimize(rng.uniform(1, 5, ingredients) @ x)
    return model


def production(rng):
    """The most profitable products to make from resources whose supply is random."""
    model, resources, products = Model(maximize=True), rng.choice([1, 3, 5]), rng.choice([3, 6])
    use, supply = sparse_recipe(rng, products, resources).T, rng.uniform(50, 150, resources)
    kind = rng.choice(["linear", "whole", "saturating", "utility"])
    x = counts(model, "x", products) if kind == "whole" else nonnegative(model, rng, "x", products)
    model.at_most(x, 60)
    model.likely_at_most(use @ x, supply, noise_factor(rng, rng.uniform(0.03, 0.12) * supply))
    curves = []
    if kind == "saturating":
        curves = [Curve(0.03, SQUARES, x)]
    elif kind == "utility":
        curves = [Curve(20, rng.choice([MINUS_LOG, MINUS_SQRT]), x + 1)]
    model.minimize(-rng.uniform(2, 9, products) @ x, *curves)
    return model


def portfolio(rng):
    """The best value at risk, or the least variance for a likely return, with random returns."""
    model, assets = Model(), rng.choice([4, 8, 20])
    mean, loadings = rng.uniform(0.02, 0.12, assets), rng.normal(0, 0.05, (2, assets))
    if rng.random() < 0.75:  # otherwise the covariance is singular, and a perfect hedge may exist
        loadings = np.vstack([loadings, np.diag(rng.uniform(0.02, 0.15, assets))])
    shorts = rng.random() < 0.4
    x = model.variable("x", assets) if shorts else nonnegative(model, rng, "x", assets)
    model.equal(x.sum(), 100)
    if shorts:
        model.at_most(0 * x[0], 250, Curve(1, NORM_1, x))
    model.at_most(x, 70)

    if rng.random() < 0.6:
        floor, model.maximize = model.variable("floor", 1), True
        model.minimize(-floor)
    else:
        floor = 100 * (mean.mean() - AMPLE * np.linalg.norm(loadings.mean(axis=1)))
        model.minimize(-mean @ x, Curve(rng.choice([0.003, 0.03]), SQUARES, loadings @ x))
    model.likely_at_most(floor, mean @ x, np.zeros((1, 1)), [loadings @ x])
    return model


def cash_matching(rng):
    """Buy bonds, perhaps in whole lots, whose coupons and principal cover random liabilities."""
    model, whole = Model(), rng.random() < 0.3
    years = rng.choice([3, 4] if whole else [5, 10, 15])
    coupons = rng.uniform(0.02, 0.07, years)
    payments = 10 * (np.triu(np.tile(coupons, (years, 1))) + np.eye(years))
    price = 1.04 ** -np.arange(1, years + 1) @ payments * rng.uniform(0.98, 1.02, years)
    liability, to_date = rng.uniform(50, 150, years), recursion(1, years)
    bonds = counts(model, "bonds", years) if whole else nonnegative(model, rng, "bonds", years)
    factor = to_date @ noise_factor(rng, 0.08 * liability)
    model.likely_at_most(to_date @ liability, to_date @ payments @ bonds, factor)
    model.minimize(price @ bonds)
    return model


def facility(rng):
    """Open sites, with capacities or a big M, to serve random demands."""
    model, congested = Model(), rng.random() < 0.2
    sites, customers = 3 if congested else rng.integers(3, 6), rng.integers(1, 5)
    demand, deviations = rng.uniform(10, 30, customers), rng.uniform(1, 5, customers)
    opened = model.variable("open", sites, "boolean")
    ship = nonnegative(model, rng, "ship", sites * customers)
    enough, big_m = (demand + AMPLE * deviations).sum(), rng.random() < 0.6
    capacity = enough if big_m else enough * rng.uniform(0.4, 0.7, sites)
    model.at_most(row_sums(ship, sites), capacity * opened, big_m=big_m)
    model.likely_at_most(demand, column_sums(ship, sites), noise_factor(rng, deviations))
    cost = rng.uniform(20, 200, sites) @ opened + rng.uniform(1, 6, len(ship)) @ ship
    model.minimize(cost, *([Curve(0.05, SQUARES, ship)] if congested else []))
    return model


def sparse_recipe(rng, rows, columns):
    """Non-negative, with some zeros but no empty row."""
    matrix = rng.uniform(0.2, 2, (rows, columns)) * (rng.random((rows, columns)) < 0.6)
    matrix[np.arange(rows), rng.integers(columns, size=rows)] += 0.5
    return matrix


def row_sums(table, rows):
    return np.kron(np.eye(rows), np.ones(len(table) // rows)) @ table


def column_sums(table, rows):
    return np.tile(np.eye(len(table) // rows), rows) @ table


SHARES = {
    control: 0.26,
    inventory: 0.12,
    network: 0.1,
    dispatch: 0.1,
    blending: 0.11,
    production: 0.08,
    portfolio: 0.08,
    cash_matching: 0.05,
    facility: 0.1,
}

"""Other ways to solve a ``Case``, each as a competent user would write it. They return a plan."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy import optimize, stats


def scipy_cdf(z, corr, points, seed=0):
    return stats.multivariate_normal.cdf(
        z, cov=corr, allow_singular=True, maxpts=points, abseps=1e-12, releps=0, rng=seed
    )


def _bonferroni(case):
    floor = case.mean + stats.norm.isf((1 - case.level) / case.rows)
    return optimize.linprog(case.cost, -case.matrix, np.full(case.rows, -floor)).x


def slsqp(case, points=20_000):
    """SLSQP on the log of SciPy's CDF, from Bonferroni's plan, with fixed seeds.

    Each partial derivative is a density times a conditional CDF of one row fewer.
    """
    corr, matrix = case.corr, case.matrix.toarray()

    def log_probability(x):
        return np.log(max(scipy_cdf(matrix @ x - case.mean, corr, points), 1e-300))

    def gradient(x):
        z, slopes = matrix @ x - case.mean, np.zeros(case.rows)
        for i in range(case.rows):
            rest = np.arange(case.rows) != i
            link = corr[rest, i]
            conditional = corr[np.ix_(rest, rest)] - np.outer(link, link)
            slopes[i] = stats.norm.pdf(z[i]) * scipy_cdf(z[rest] - link * z[i], conditional, points)
        return slopes @ matrix / np.exp(log_probability(x))

    unit = -np.log(case.level)
    floor = case.mean + stats.norm.ppf(case.level)
    constraints = [
        {
            "type": "ineq",
            "fun": lambda x: 1 + log_probability(x) / unit,
            "jac": lambda x: gradient(x) / unit,
        },
        {"type": "ineq", "fun": lambda x: matrix @ x - floor, "jac": lambda x: matrix},
    ]
    # The tolerance is what 0.5% of the risk costs, as for chancecvx.
    return optimize.minimize(
        lambda x: case.cost @ x,
        _bonferroni(case),
        jac=lambda x: case.cost,
        bounds=[(0, None)] * case.rows,
        constraints=constraints,
        method="SLSQP",
        options={"ftol": 0.005, "maxiter": 100},
    ).x


def ipopt(case, formulation):
    """BO1 or S2 by Ipopt with exact sparse derivatives, as the paper solved them."""
    import casadi

    x = casadi.MX.sym("x", case.rows)
    z = casadi.mtimes(casadi.DM(sp.csc_matrix(case.matrix)), x) - case.mean
    tails = (1 - casadi.erf(z / np.sqrt(2))) / 2
    if formulation == "boole":
        use = casadi.sum1(tails) / (1 - case.level)
    else:
        use = casadi.sum1(casadi.log1p(-tails)) / np.log(case.level)
    solver = casadi.nlpsol(
        "rival",
        "ipopt",
        {"x": x, "f": casadi.dot(casadi.DM(case.cost), x), "g": casadi.vertcat(use, z)},
        {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}},
    )
    found = solver(
        x0=_bonferroni(case),
        lbx=0,
        lbg=np.r_[-np.inf, np.full(case.rows, stats.norm.ppf(case.level))],
        ubg=np.r_[1, np.full(case.rows, np.inf)],
    )
    return found["x"].full().ravel()


def _scenarios(case, count):
    draws = np.random.default_rng(0).standard_normal((case.factor.shape[1], count))
    return case.mean + case.factor @ draws


def _cheapest(case, constraints_of, **options):
    x, cover = cp.Variable(case.rows, nonneg=True), cp.Variable((case.rows, 1))
    constraints = [cover[:, 0] == case.matrix @ x, *constraints_of(cover)]
    cp.Problem(cp.Minimize(case.cost @ x), constraints).solve(canon_backend="SCIPY", **options)
    return x.value


def sampled_cvar(case, count=2000):
    """The conditional value at risk of the worst row's shortfall is at most zero."""
    demand, threshold = _scenarios(case, count), cp.Variable()

    def constraints(cover):
        worst = cp.max(demand - cover, axis=0)
        return [threshold + cp.mean(cp.pos(worst - threshold)) / (1 - case.level) <= 0]

    return _cheapest(case, constraints, solver=cp.CLARABEL)


def big_m(case, count=500, seconds=20):
    """At most ``1 - p`` of the scenarios may fail, with each big M cut to a sample quantile."""
    demand, allowed = _scenarios(case, count), int((1 - case.level) * count)
    fails = cp.Variable(count, boolean=True)
    floor = np.sort(demand, axis=1)[:, -allowed - 1]
    row, scenario = np.nonzero(demand > floor[:, None])
    above = demand[row, scenario] - floor[row]

    def constraints(cover):
        met = cover[row, 0] >= floor[row] + cp.multiply(above, 1 - fails[scenario])
        return [met, cover[:, 0] >= floor, cp.sum(fails) <= allowed]

    return _cheapest(case, constraints, solver=cp.HIGHS, time_limit=seconds)


def cvxpy_log_normcdf(case):
    """S2 through CVXPY's own approximation."""
    return _cheapest(
        case,
        lambda cover: [cp.sum(cp.log_normcdf(cover[:, 0] - case.mean)) >= np.log(case.level)],
        solver=cp.CLARABEL,
    )


def by_hand(case):
    """Bonferroni's linear program in plain CVXPY."""
    x, floor = cp.Variable(case.rows, nonneg=True), stats.norm.isf((1 - case.level) / case.rows)
    cp.Problem(cp.Minimize(case.cost @ x), [case.matrix @ x >= case.mean + floor]).solve(
        cp.CLARABEL
    )
    return x.value

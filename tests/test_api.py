"""The public interface, which released programs rely on."""

import inspect

import pytest

import chancecvx as cc

SIGNATURES = """
Discrete(values, weights=None, *, name=None)
GaussianCopula(dists, corr, *, name=None)
Independent(dists, *, name=None)
Marginals(dists, *, name=None)
MeanCovariance(mean, cov=None, *, std=None, corr=None, factor=None, name=None)
Normal(mean, cov=None, *, std=None, corr=None, factor=None, name=None)
Normal.cdf(self, upper, lower=None, *, rtol=0.005, seed=0)
Normal.fit(samples, *, name=None)
Normal.sample(self, n, seed=0)
Policy(shape, xi, *, sees=None, name=None)
Samples(data, *, confidence=0.95, name=None)
Simulated(draw, *, name=None)
StudentT(loc, scatter=None, df=None, *, name=None)
Wasserstein(data, radius, *, norm=2, name=None)
compare(problem, formulations=None, *, executor=None, progress=True, **options)
convexify(problem, formulation, tol=0.001)
examples.cash_matching(p=0.95)
examples.cattle_feed(p=0.95)
examples.reservoir(p=0.9, months=24, gauge=Ellipsis)
examples.stabil_rows(p=0.9, matrix='R1')
examples.tube_control(p=0.9, steps=20)
examples.tube_feedback(p=0.9, steps=20)
examples.wind_dispatch(p=0.95, hours=24, *, choose_shares=False)
expectation(expression, *, samples=None)
explain(problem)
formulations.Bonferroni()
formulations.Boole()
formulations.BooleLifted()
formulations.CVaR()
formulations.Calibrated()
formulations.DisjointProducts()
formulations.Exact()
formulations.Hunter(tree='correlation')
formulations.HunterConvex()
formulations.Individual()
formulations.Kwerel()
formulations.Matching()
formulations.Moments(order=2, alpha=0.0, reward=False)
formulations.Pairwise()
formulations.Product()
formulations.Scenario()
formulations.Setwise(blocks=None, side=None, merge_up_to=3)
formulations.Slepian(corr=None)
formulations.TrimmedCVaR()
formulations.Worsley()
frontier(problem, constraint, levels, formulation='auto', executor=None, *, progress=True,
    **options)
log_normcdf(z, tol=0.001, side='lower')
maximize_probability(event, constraints=(), formulation='auto', **options)
normcdf(z, tol=0.001, side='lower')
partitions.connected_components(corr, side='inner')
partitions.max_cardinality(corr, side='inner', *, break_symmetry=True, precedence=False)
partitions.min_largest_block(corr, side='inner')
plots.comparison(comparison, ax=None)
plots.convergence(result, ax=None)
plots.feasible_regions(problem, variables, limits, formulations=None, ax=None, *, resolution=64,
    seed=0)
plots.frontier(levels, results, ax=None)
plots.risk_shares(result, ax=None)
prob(*inequalities, joint=True)
probability_bounds(xi, upper, *, order=2)
solve(problem, formulation='auto', *, solver=None, seed=0, rtol=0.005, time_limit=None,
    max_rounds=1000, verbose=False, progress=True, **solver_options)
verify(problem, *, points=200000, seed=0, data=None)
"""

ATTRIBUTES = {
    "result": "status value formulation side convex lower_bound upper_bound gap feasible "
    "confidence probabilities iterations solve_time history message details value_of",
    "round": "number value risk_used lower_bound upper_bound master_solves evaluations time",
    "comparison": "lower_bound upper_bound best verified skipped to_frame items",
    "assessment": "applies side convex reason",
    "estimate": "value error gradient",
    "example": "problem constraint xi",
    "constraint": "event level dual_value",
    "xi": "cdf sample labels location covariance expected_value",
    "policy": "offset gain __call__",
}
RECORDS = {
    *("Assessment", "ChanceConstraint", "Comparison", "Estimate", "Explanation", "Probability"),
    *("RandomVector", "Result", "Round", "ModelError", "SolverError", "Formulation"),
}
"""Returned, raised or inherited from, and not built by users."""


def public_signatures():
    callables = {f"Normal.{name}": getattr(cc.Normal, name) for name in ("fit", "cdf", "sample")}
    for module in (cc, cc.formulations, cc.partitions, cc.plots, cc.examples):
        prefix = module.__name__.removeprefix("chancecvx").lstrip(".")
        for name in set(module.__all__) - RECORDS:
            if callable(item := getattr(module, name)):
                callables[f"{prefix}.{name}".lstrip(".")] = item
    for name, item in sorted(callables.items()):
        bare = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values()]
        plain = (str, int, float, tuple, type(None), type)
        bare = [p if isinstance(p.default, plain) else p.replace(default=...) for p in bare]
        yield f"{name}{inspect.Signature(bare)}"


def test_names_and_signatures():
    assert list(public_signatures()) == SIGNATURES.replace("\n    ", " ").strip().splitlines()
    assert RECORDS - {"Formulation"} <= set(cc.__all__)
    assert issubclass(cc.ModelError, ValueError)


def test_attributes():
    example = cc.examples.stabil_rows()
    comparison = cc.compare(example.problem, ["boole"])
    result = comparison["boole"]
    objects = {
        "result": result,
        "round": result.history[0],
        "comparison": comparison,
        "assessment": cc.explain(example.problem)["boole"],
        "estimate": result.probabilities[0],
        "example": example,
        "constraint": example.constraint,
        "xi": example.xi,
        "policy": cc.Policy(2, example.xi),
    }
    for kind, names in ATTRIBUTES.items():
        assert set(names.split()) <= set(dir(objects[kind]))
    with pytest.raises(AttributeError):
        result.value = 0

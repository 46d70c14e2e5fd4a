"""Joint chance constraints for CVXPY: ``prob(T @ x >= xi) >= p``, exactly or by provable bounds."""

import cvxpy as _cvxpy

from chancecvx import examples, formulations, partitions, plots
from chancecvx.analysis.bounds import probability_bounds
from chancecvx.analysis.compare import Comparison, compare
from chancecvx.analysis.explain import explain
from chancecvx.analysis.frontier import frontier
from chancecvx.analysis.reliability import maximize_probability
from chancecvx.analysis.verify import verify
from chancecvx.dcp.atoms import log_normcdf, normcdf
from chancecvx.dcp.convexify import convexify
from chancecvx.errors import ModelError, SolverError
from chancecvx.modeling.event import prob
from chancecvx.modeling.expectations.expectation import expectation
from chancecvx.modeling.policy import Policy
from chancecvx.modeling.vectors.ambiguous import MeanCovariance, Wasserstein
from chancecvx.modeling.vectors.copulas import GaussianCopula, Independent, Marginals
from chancecvx.modeling.vectors.data import Discrete, Samples, Simulated
from chancecvx.modeling.vectors.elliptical import Normal, StudentT
from chancecvx.probability.estimate import Estimate
from chancecvx.solving.result import Result
from chancecvx.solving.solve import solve
from chancecvx.solving.solve import solve_method as _solve_method

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "Discrete",
    "Estimate",
    "GaussianCopula",
    "Independent",
    "Marginals",
    "MeanCovariance",
    "ModelError",
    "Normal",
    "Policy",
    "Result",
    "Samples",
    "Simulated",
    "SolverError",
    "StudentT",
    "Wasserstein",
    "compare",
    "convexify",
    "examples",
    "expectation",
    "explain",
    "formulations",
    "frontier",
    "log_normcdf",
    "maximize_probability",
    "normcdf",
    "partitions",
    "plots",
    "prob",
    "probability_bounds",
    "solve",
    "verify",
]

_cvxpy.Problem.register_solve("chance", _solve_method)

"""Joint chance constraints for CVXPY: ``prob(T @ x >= xi) >= p``, exactly or by provable bounds.

Describe the noise with a random vector such as ``Normal`` or ``Samples``, put ``prob(...) >= p`` in
a ``cp.Problem``, call ``solve``, and check the plan with ``verify``. Each has an example in its
``help``, which assumes ``import chancecvx as cc``, ``import cvxpy as cp``
and ``import numpy as np``.
"""

import cvxpy as _cvxpy

from chancecvx import examples, formulations, partitions, plots
from chancecvx.analysis.bounds import probability_bounds
from chancecvx.analysis.compare import Comparison, compare
from chancecvx.analysis.explain import Assessment, Explanation, explain
from chancecvx.analysis.frontier import frontier
from chancecvx.analysis.reliability import maximize_probability
from chancecvx.analysis.verify import verify
from chancecvx.dcp.atoms import log_normcdf, normcdf
from chancecvx.dcp.convexify import convexify
from chancecvx.errors import ModelError, SolverError
from chancecvx.modeling.chance_constraint import ChanceConstraint
from chancecvx.modeling.event import Probability, prob
from chancecvx.modeling.expectations.expectation import expectation
from chancecvx.modeling.policy import Policy
from chancecvx.modeling.vectors.ambiguous import MeanCovariance, Wasserstein
from chancecvx.modeling.vectors.copulas import GaussianCopula, Independent, Marginals
from chancecvx.modeling.vectors.data import Discrete, Samples, Simulated
from chancecvx.modeling.vectors.elliptical import Normal, StudentT
from chancecvx.modeling.vectors.random_vector import RandomVector
from chancecvx.probability.estimate import Estimate
from chancecvx.solving.core.rounds import Round
from chancecvx.solving.result import Result
from chancecvx.solving.solve import solve
from chancecvx.solving.solve import solve_method as _solve_method

__version__ = "0.1.0"
__all__ = [
    "Assessment",
    "ChanceConstraint",
    "Comparison",
    "Discrete",
    "Estimate",
    "Explanation",
    "GaussianCopula",
    "Independent",
    "Marginals",
    "MeanCovariance",
    "ModelError",
    "Normal",
    "Policy",
    "Probability",
    "RandomVector",
    "Result",
    "Round",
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

"""Joint chance constraints for CVXPY: ``prob(T @ x >= xi) >= p``, exactly or by provable bounds."""

import cvxpy

from chancecvx import formulations
from chancecvx.errors import ModelError, SolverError
from chancecvx.modeling.copulas import GaussianCopula, Independent, Marginals
from chancecvx.modeling.elliptical import Normal, StudentT
from chancecvx.modeling.event import prob
from chancecvx.probability.estimate import Estimate
from chancecvx.solving.result import Result
from chancecvx.solving.solve import solve
from chancecvx.solving.solve import solve_method as _solve_method

cvxpy.Problem.register_solve("chance", _solve_method)

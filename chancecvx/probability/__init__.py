"""Laws, distribution functions and probability bounds. Nothing here imports CVXPY."""

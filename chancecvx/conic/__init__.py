"""Cone programs: their scaling, the solvers, and the checks on what the solvers say."""

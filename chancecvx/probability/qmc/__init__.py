"""Quasi-Monte Carlo estimators, for blocks with no rule. Start at ``sampler``."""

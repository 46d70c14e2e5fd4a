"""Expressions and events on outcomes of the noise, for rows whose law cannot be integrated."""

"""Deterministic rules: for up to three rows, and for one common factor."""

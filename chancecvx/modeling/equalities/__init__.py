"""Equalities with noise in them, which hold for every outcome."""

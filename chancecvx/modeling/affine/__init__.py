"""Affine expressions as sparse matrices. Entries are always in NumPy's row order."""

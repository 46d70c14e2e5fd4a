"""Chance constraints as plain DCP expressions, which err on one known side and need no loop."""

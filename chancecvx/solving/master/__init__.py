"""The compiled model, the master problems on it, and the oracle that evaluates their points."""

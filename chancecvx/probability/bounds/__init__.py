"""The paper's bounds on a probability, and the trees, moments and partitions behind them."""

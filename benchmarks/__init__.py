"""Speed, memory and regression benchmarks. Run the modules with ``python -m`` from the root."""

"""The kinds of term that formulations are made of. Each supplies its value, curvature and cuts."""

"""The kinds of term that formulations are made of. The solver knows nothing else about them."""

"""The loop: second-order steps that say where to cut, and tangent cuts that bound the optimum."""

"""Open-loop control of a mass on a damped spring, which random gusts push about."""

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.examples.example import Example
from chancecvx.modeling.event import prob
from chancecvx.modeling.vectors.elliptical import Normal

# The state is (position, velocity). The force and the gust both act through B.
A = np.array([[0.9, 0.4], [-0.4, 0.6]])
B = np.array([0.1, 0.4])
GUST_SD = 0.1
HALF_WIDTH = 0.25
PERIOD = 20


def tube_control(p: float = 0.9, steps: int = 20) -> Example:
    """Steer a noisy linear system through a tube, with the least control effort."""
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise ModelError(f"steps must be a positive whole number; got {steps!r}.")
    force = cp.Variable(steps, name="force")
    gusts = Normal(np.zeros(steps), std=GUST_SD, name="gusts")

    # From rest, the position is the inputs so far, weighted by the impulse response.
    impulse = [(np.linalg.matrix_power(A, k) @ B)[0] for k in range(steps)]
    response = sum(weight * np.eye(steps, k=-k) for k, weight in enumerate(impulse))
    position = response @ (force + gusts)

    centre = np.sin(2 * np.pi * np.arange(1, steps + 1) / PERIOD)
    inside = prob(position >= centre - HALF_WIDTH, position <= centre + HALF_WIDTH) >= p
    return Example(cp.Problem(cp.Minimize(cp.sum_squares(force)), [inside]), inside, gusts)

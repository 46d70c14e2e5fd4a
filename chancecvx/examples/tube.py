"""A mass on a damped spring, which random gusts push about, in open and in closed loop."""

import cvxpy as cp
import numpy as np

from chancecvx.errors import ModelError
from chancecvx.examples.example import Example
from chancecvx.modeling.event import prob
from chancecvx.modeling.expectations.expectation import expectation
from chancecvx.modeling.policy import Policy
from chancecvx.modeling.vectors.elliptical import Normal
from chancecvx.probability.arrays import Floats

# The state is (position, velocity). The force and the gust both act through B.
A = np.array([[0.9, 0.4], [-0.4, 0.6]])
B = np.array([0.1, 0.4])
GUST_SD = 0.1
HALF_WIDTH = 0.25
PERIOD = 20


def tube_control(p: float = 0.9, steps: int = 20) -> Example:
    """Steer a noisy linear system through a tube, with the least control effort.

    Args:
        p: The probability of staying in the tube throughout.
        steps: The horizon.

    Returns:
        An ``Example``, with the variable ``force``.

    Raises:
        ModelError: ``p`` is not strictly between 0 and 1, or ``steps`` is not a positive count.

    Example:
        >>> cc.solve(cc.examples.tube_control(steps=5).problem).convex
        True
    """
    centre = _centre_line(steps)
    force = cp.Variable(steps, name="force")
    gusts = Normal(np.zeros(steps), std=GUST_SD, name="gusts")

    # From rest, the position is the inputs so far, weighted by the impulse response.
    impulse = [(np.linalg.matrix_power(A, k) @ B)[0] for k in range(steps)]
    response = sum(weight * np.eye(steps, k=-k) for k, weight in enumerate(impulse))
    position = response @ (force + gusts)

    inside = prob(position >= centre - HALF_WIDTH, position <= centre + HALF_WIDTH) >= p
    return Example(cp.Problem(cp.Minimize(cp.sum_squares(force)), [inside]), inside, gusts)


def tube_feedback(p: float = 0.9, steps: int = 20) -> Example:
    """The same tube in closed loop: the force responds to the gusts so far.

    Args:
        p: The probability of staying in the tube throughout.
        steps: The horizon.

    Returns:
        An ``Example``, with the offsets and gains of the policies ``force`` and ``state``.

    Raises:
        ModelError: ``p`` is not strictly between 0 and 1, or ``steps`` is not a positive count.

    Example:
        >>> open_loop = cc.solve(cc.examples.tube_control(steps=8).problem)
        >>> cc.solve(cc.examples.tube_feedback(steps=8).problem).value < open_loop.value
        True
    """
    centre = _centre_line(steps)
    gusts = Normal(np.zeros(steps), std=GUST_SD, name="gusts")
    force = Policy(steps, gusts, sees="past", name="force")
    state = Policy((steps + 1, 2), gusts, sees="past", name="state")

    dynamics = [state[0] == 0, state[1:] == state[:-1] @ A.T + cp.outer(force + gusts, B)]
    inside = prob(cp.abs(state[1:, 0] - centre) <= HALF_WIDTH) >= p
    effort = expectation(cp.sum_squares(force))
    return Example(cp.Problem(cp.Minimize(effort), [*dynamics, inside]), inside, gusts)


def _centre_line(steps: int) -> Floats:
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise ModelError(f"steps must be a positive whole number; got {steps!r}.")
    return np.sin(2 * np.pi * np.arange(1, steps + 1) / PERIOD)

"""Affine decision rules: decisions that wait for the noise, and respond to it."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import Wrap

from chancecvx.errors import ModelError
from chancecvx.modeling.affine.atoms import summation
from chancecvx.modeling.expressions import (
    abbreviate,
    evaluate,
    flatten,
    select,
    substitute,
    unflatten,
)
from chancecvx.modeling.inputs import as_numbers
from chancecvx.modeling.structure import Noise, require_parameter_values, structure_of
from chancecvx.modeling.vectors import labels
from chancecvx.probability.arrays import Floats, Mask
from chancecvx.waiting.wait import warn

_MOST_GAINS = 20_000_000
"""Entries times components. Building more would take gigabytes, and no solve would follow."""


class Gain(cp.Variable):
    """The entries of a policy's gain that are decisions. A solve may eliminate them."""


class Policy(Wrap):
    """A decision that waits for the noise: the rule ``offset + gain @ (xi - its mean)``.

    The solve decides the offset and the gain. A policy is a CVXPY expression with noise in it, so
    it belongs in ``prob``, in ``expectation``, or in an equality that is to hold for every outcome.

    Args:
        shape: As for a ``cp.Variable``.
        xi: What the decisions respond to: a random vector, or an affine expression of random
            vectors, such as ``cp.sum(errors)`` or ``cp.vstack([demand, price]).T``.
        sees: Which components each entry may respond to; by default all. With ``"past"`` entry
            ``t`` of the first axis sees ``xi[:t]``, and with ``"present"`` it sees ``xi[:t + 1]``.
            A boolean mask has a row for each entry and a column for each component.
        name: For messages, and for its variables, ``name.offset`` and ``name.gain``.

    Attributes:
        offset: A variable of the policy's shape, which is also its expected value. For a
            ``Simulated`` the mean is that of 1,000 seeded draws, so this is only nearly so.
        gain: An expression with a row for each entry and a column for each component, both in
            NumPy's row order. It is zero where an entry does not see a component.

    Raises:
        ModelError: ``xi`` is not affine in random vectors or holds a decision, or ``sees`` does not
            fit the two shapes.

    Example:
        >>> load = cc.Normal(90, std=10)
        >>> output = cc.Policy(2, load)
        >>> cost = cc.expectation(np.array([1, 2]) @ cp.square(output))
        >>> result = cc.solve(cp.Problem(cp.Minimize(cost), [cp.sum(output) == load]))
        >>> output.offset.value.round(), output.gain.value.ravel().round(2)
        (array([60., 30.]), array([0.67, 0.33]))
    """

    def __init__(self, shape: Any, xi: Any, *, sees: Any = None, name: str | None = None) -> None:
        shape = _as_shape(shape)
        self._xi, self._name = _as_signal(xi), name or "policy"
        self.offset = cp.Variable(shape, name=name and f"{name}.offset")
        if (count := self.offset.size * xi.size) > _MOST_GAINS:
            raise ModelError(
                f"A Policy of shape {shape} on {xi.size:,} components has {count:,} gains, and "
                f"takes up to {_MOST_GAINS:,}. Let it respond to fewer, such as cp.sum(xi)."
            )
        mask = _mask(sees, shape, xi)
        entry, component = np.nonzero(mask)
        if mask.all():
            self.gain = Gain(mask.shape, name=name and f"{name}.gain")
            seen = flatten(self.gain)
        elif mask.any():
            seen = Gain(len(entry), name=name and f"{name}.gain")
            placed = cp.Constant(summation(np.flatnonzero(mask), mask.size)) @ seen
            self.gain = unflatten(placed, mask.shape)
        else:
            self.gain, seen = cp.Constant(np.zeros(mask.shape)), None

        vectors = structure_of(xi).vectors
        centres = {id(v): cp.Constant(v._law.centre.reshape(v.shape)) for v in vectors}
        self._centre = substitute(xi, centres)
        deviation = flatten(xi - self._centre)
        if seen is None:
            response = cp.Constant(sp.csr_array(mask.shape)) @ deviation
        else:
            terms = cp.multiply(seen, select(deviation, component))
            response = cp.Constant(summation(entry, self.offset.size)) @ terms
        super().__init__(self.offset + unflatten(response, shape))

    def __call__(self, draws: Any) -> Floats:
        """The decisions that the solved policy takes.

        Args:
            draws: One outcome of ``xi``, or several along the first axis.

        Returns:
            An array of the policy's shape, with one more axis in front for several outcomes.

        Raises:
            ModelError: The policy has not been solved for, or ``draws`` has the wrong shape.

        Example:
            >>> load = cc.Normal(90, std=10)
            >>> output = cc.Policy((), load)
            >>> result = cc.solve(cp.Problem(cp.Minimize(0), [2 * output == load]))
            >>> output([80, 120]).round()
            array([40., 60.])
        """
        for part in (self.offset, self.gain):
            if part.value is None:
                raise ModelError(
                    f"The {'offset' if part is self.offset else 'gain'} of {self._name} has no "
                    "value. Solve a problem whose objective or constraints depend on it first."
                )
        require_parameter_values(self._centre)
        outcomes, batch = _as_outcomes(draws, self._xi)
        deviations = outcomes - evaluate(self._centre, {}).ravel()
        return self.offset.value + (deviations @ self.gain.value.T).reshape(batch + self.shape)

    def name(self) -> str:
        return self._name

    def __repr__(self) -> str:
        return f"Policy(shape={self.shape}, name={self._name!r})"

    def copy(self, args: Any = None, id_objects: Any = None) -> cp.Expression:
        """With anything replaced inside it, it is only that expression."""
        if id(self) in (id_objects or {}):
            return id_objects[id(self)]
        return self if args is None or args[0] is self.args[0] else args[0]

    def is_complex(self) -> bool:
        return False  # CVXPY asks at every use, and would walk the whole rule each time


def _as_shape(shape: Any) -> tuple[int, ...]:
    sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(n, int | np.integer) and n > 0 for n in sizes):
        raise ModelError(
            f"shape must be a positive whole number or a tuple of them; got {abbreviate(shape)}. "
            "Write Policy(shape, xi), with () for a scalar."
        )
    return tuple(map(int, sizes))


def _as_signal(xi: Any) -> cp.Expression:
    structure = structure_of(xi) if isinstance(xi, cp.Expression) else None
    if structure is None or not structure.vectors:
        raise ModelError(
            f"A Policy responds to a random vector, such as a Normal; got {abbreviate(xi)}. For "
            "several vectors, pass cp.hstack([first, second]), or cp.vstack([first, second]).T if "
            "they run over time."
        )
    if structure.variables or structure.noise != Noise.ADDITIVE:
        raise ModelError(
            f"A Policy responds to what is affine in the random vectors and holds no decision; got "
            f"{abbreviate(xi)}. Let it respond to the random vector itself: with sees='past', that "
            "includes every affine feedback on a state."
        )
    return xi


def _mask(sees: Any, shape: tuple[int, ...], xi: cp.Expression) -> Mask:
    table = int(np.prod(shape)), xi.size
    if sees is None:
        return np.ones(table, dtype=bool)
    if isinstance(sees, str):
        return _in_time(sees, shape, xi.shape)
    mask = as_numbers(_by_column(sees, xi, "sees"), "sees")
    if not np.isin(mask, (0, 1)).all():
        raise ModelError(
            f"sees must hold only True and False; it has {np.setdiff1d(mask, (0, 1))[0]:g}."
        )
    is_line = mask.ndim == 1 and 1 in table and mask.size == max(table)
    if mask.shape not in (table, shape + xi.shape) and not is_line:
        raise ModelError(
            f"sees has shape {mask.shape}; it must be {table}, with a row for each entry of the "
            "policy and a column for each component."
        )
    return mask.reshape(table).astype(bool)


def _in_time(sees: str, shape: tuple[int, ...], xi_shape: tuple[int, ...]) -> Mask:
    if sees not in ("past", "present"):
        raise ModelError(f'sees must be "past", "present" or a boolean mask; got {sees!r}.')
    if not shape or not xi_shape:
        raise ModelError(
            f"sees={sees!r} takes the first axis for time, but the policy has shape {shape} and "
            f"its random vector {xi_shape}. Give both an axis for time, or leave sees out."
        )
    steps, periods = shape[0], xi_shape[0]
    # A horizon may be a little longer or shorter, but not like another axis, or a multiple.
    is_turned = any(abs(n - periods) <= 1 for n in shape[1:]) or any(
        abs(n - steps) <= 1 for n in xi_shape[1:]
    )
    is_stacked = any(max(n, periods) % min(n, periods) == 0 for n in (steps, steps - 1) if n > 1)
    if abs(steps - periods) > 1 and (is_turned or is_stacked):
        warn(
            f"sees={sees!r} takes the first axis for time, and that has {steps} steps in the "
            f"policy but {periods} in its random vector. Give each a row for each step, as "
            "cp.vstack([demand, price]).T has. If the shapes are meant, pass sees as a mask."
        )
    now, then = (np.repeat(np.arange(s[0]), np.prod(s[1:], dtype=int)) for s in (shape, xi_shape))
    return then < now[:, None] + (sees == "present")


def _as_outcomes(draws: Any, xi: cp.Expression) -> tuple[Floats, tuple[int, ...]]:
    """A row for each outcome, and the shape of the axis along which they were given."""
    given = as_numbers(_by_column(draws, xi, "draws"), "draws")
    if given.shape == xi.shape:
        return given.reshape(1, -1), ()
    if given.shape[1:] not in (xi.shape, (xi.size,), (xi.size, 1)):
        raise ModelError(
            f"draws has shape {given.shape}; it must be {xi.shape} for one outcome, or have one "
            "more axis in front for several."
        )
    return given.reshape(len(given), -1), given.shape[:1]


def _by_column(table: Any, xi: cp.Expression, name: str) -> Any:
    return labels.as_operand(
        labels.from_columns(table), getattr(xi, "_axes", ()), "elementwise", name
    )

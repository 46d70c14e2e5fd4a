"""What every random vector can do."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from itertools import count
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError
from chancecvx.modeling.inputs import as_components, as_seed, as_tolerance
from chancecvx.modeling.vectors import labels
from chancecvx.modeling.vectors.labels import Axes, Axis, Labels, by_component
from chancecvx.probability.arrays import Floats, Indices
from chancecvx.probability.boxes import box_probability
from chancecvx.probability.estimate import Estimate
from chancecvx.probability.joint import joint_probability
from chancecvx.probability.laws.data_laws import SimulatedLaw
from chancecvx.probability.laws.row_law import RowLaw
from chancecvx.probability.laws.standardisation import standardise
from chancecvx.probability.laws.vector_law import (
    AmbiguousLaw,
    LatentLaw,
    SampleableLaw,
    ShapedLaw,
    VectorLaw,
)
from chancecvx.probability.qmc.sampler import DEFAULT_RTOL, FINEST_RTOL
from chancecvx.waiting.wait import waiting

_IMPORTED_IDS = count(-1, -1)
"""CVXPY's own are positive."""


def _by_label(operator: str, role: str = "elementwise") -> Callable[[Any, Any], Any]:
    """CVXPY's operator, with a labelled operand put in the order of the vector's labels."""

    def apply(vector: "RandomVector", other: Any) -> Any:
        if isinstance(other, cp.Parameter) and operator.startswith("__r"):
            return NotImplemented  # Python asks a subclass first, and CVXPY would ask it again
        return getattr(cp.Parameter, operator)(vector, vector._operand(other, role))

    return apply


class RandomVector(cp.Parameter):
    """The base of every random vector, for annotations. Build one of its subclasses.

    To CVXPY it is a parameter with no value, so it can be sliced, scaled, multiplied and added to
    any expression. The result belongs in ``prob``, in ``expectation`` or in an equality.

    Example:
        >>> def shortfall(demand: cc.RandomVector, stock: float) -> float:
        ...     return 1 - demand.cdf(stock).value
        >>> round(shortfall(cc.Normal(100, std=10), 120), 4)
        0.0228
    """

    def __init__(
        self, law: VectorLaw, shape: tuple[int, ...], axes: Axes, name: str | None
    ) -> None:
        # Kept as a column, it would broadcast against a vector into a matrix of rows.
        self._given_as_column = len(shape) == 2 and shape[1] == 1
        super().__init__(shape[:1] if self._given_as_column else shape, name=name or "xi")
        self._law = law
        self._set_axes(axes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Outcomes are kept by id, and another leaf may have this one's in this process.
        self.__dict__.update(state, id=next(_IMPORTED_IDS))

    def _set_axes(self, axes: Axes) -> None:
        one_each = tuple(axis.size for axis in axes) == self.shape
        self._axes = axes if one_each or not axes else (labels.flat(axes),)

    @property
    def labels(self) -> Labels:
        """The components' labels, in order, if it was given any. A data frame gives its index."""
        return self._axes[0].labels if self._axes else None

    @labels.setter
    def labels(self, given: Labels) -> None:
        self._axes = () if given is None else (Axis(len(given), tuple(given)), *self._axes[1:])

    @property
    def expected_value(self) -> Floats:
        """The mean. (``mean`` is CVXPY's average over the components.)"""
        self._require_moment("mean", self._law.mean, np.arange(self.size))
        return self._law.mean.reshape(self.shape).copy()

    def _require_moment(self, moment: str, values: Floats, used: Indices) -> None:
        if isinstance(self._law, SimulatedLaw):
            raise ModelError(
                f"{self!r} is known only through its draws, so it has no exact {moment}. Average "
                "over draws instead, as with expectation(xi, samples=10_000)."
            )
        if (missing := used[np.isnan(values[used])]).size:
            where = f"Component {missing[0]} of {self!r}" if self.size > 1 else repr(self)
            raise ModelError(
                f"{where} has no finite {moment}, or none that SciPy can give. Use a law with "
                f"lighter tails: a t law has a {moment} for df > {1 if moment == 'mean' else 2}."
            )

    @property
    def _is_labelled_flat(self) -> bool:
        """A matrix whose labels are its components', as a covariance gives them."""
        return 0 < len(self._axes) < self.ndim

    def _operand(self, other: Any, role: str) -> Any:
        axes, other = () if self._is_labelled_flat else self._axes, labels.from_mapping(other)
        if isinstance(other, RandomVector) and axes and other._axes and not other._is_labelled_flat:
            return labels.as_random_operand(other, other._axes, axes, role)
        if not (own := labels.axes_of(other)):
            return other
        if self._is_labelled_flat and labels.has_labels(own):
            if other.shape != self.shape or role != "elementwise":
                raise ModelError(
                    f"{self!r} has labels for its components, and none for its rows and columns "
                    "to match the operand's to. Pass .to_numpy() to match by position."
                )
            other = labels.by_component(other, self._axes, "the operand")
        if any(isinstance(entry, cp.Expression) for entry in np.ravel(other)[:1]):
            raise ModelError(
                "This pandas object holds a CVXPY expression in each entry, as comes of arithmetic "
                "between the two. Use series.loc[list(xi.labels)].to_numpy() in that arithmetic."
            )
        return np.asarray(labels.as_operand(other, axes, role), dtype=float)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, name={self.name()!r})"

    # Pandas defers to a higher priority, so these see its objects whole, and can match labels.
    __pandas_priority__ = 5000
    __le__, __ge__ = _by_label("__le__"), _by_label("__ge__")
    __add__, __radd__ = _by_label("__add__"), _by_label("__radd__")
    __sub__, __rsub__ = _by_label("__sub__"), _by_label("__rsub__")
    __truediv__, __matmul__ = _by_label("__truediv__"), _by_label("__matmul__", "right factor")
    __rmatmul__ = _by_label("__rmatmul__", "left factor")
    # Between arrays, CVXPY's * is the matrix product.
    __mul__, __rmul__ = _by_label("__mul__", "right factor"), _by_label("__rmul__", "left factor")

    def __getitem__(self, key: Any) -> cp.Expression:
        """Whole numbers are positions. Strings and dates, also in tuples and lists, are labels."""
        known = self.labels or ()
        if isinstance(key, list) and key and not _is_position(key):
            parts = [self[one] for one in key]
            return cp.vstack(parts) if parts[0].shape else cp.hstack(parts)
        if _is_position(key):
            if (
                isinstance(key, int | np.integer)
                and key in known
                and key >= (self.shape or (0,))[0]
            ):
                raise ModelError(
                    f"A whole number indexes {self!r} by position. For the label {key}, write "
                    f"xi[xi.labels.index({key})]."
                )
            return super().__getitem__(key)
        if key not in known:
            raise ModelError(f"{self!r} has no component {key!r}; its labels are {self.labels}.")
        place = known.index(key)
        if self._is_labelled_flat:
            return super().__getitem__(tuple(map(int, np.unravel_index(place, self.shape))))
        return super().__getitem__(place)

    @waiting("cdf")
    def cdf(
        self, upper: Any, lower: Any = None, *, rtol: float = DEFAULT_RTOL, seed: int = 0
    ) -> Estimate:
        """The probability that ``lower <= xi <= upper``, in every component at once.

        Sampling gives up after about a minute of processor time for each independent block of
        components, or a few seconds for a simulator, and the error is then larger than was asked.

        Args:
            upper: One limit for all the components, or one for each. It may be infinite.
            lower: The same from below. By default there is none.
            rtol: The error allowed, as a part of the smaller of the probability and its complement.
            seed: Chooses the sample points.

        Returns:
            An ``Estimate``, with the gradient in ``upper`` if the law has a density. A probability
            below 1e-300 is given as 0. For observations it is their share, with its binomial error.

        Raises:
            ModelError: The limits do not fit the vector, its law is only partly known, or it has
                too many dependent components.

        Example:
            >>> pair = cc.Normal([0, 0], corr=[[1, 0.5], [0.5, 1]])
            >>> round(pair.cdf([0, 0]).value, 4)  # 1/4 + arcsin(0.5) / (2 pi)
            0.3333
        """
        joint = self._joint_law("a joint CDF")
        rtol, seed = as_tolerance(rtol, "rtol", FINEST_RTOL), as_seed(seed)
        if not self._has_densities:
            return box_probability(joint, *self._limits(upper, lower), rtol, seed)
        law, z, rows, scale = self._box(upper, lower)
        estimate = joint_probability(law, z, rtol=rtol, seed=(seed,))
        gradient = np.zeros(2 * self.size)
        gradient[rows] = np.asarray(estimate.gradient) / scale
        return replace(estimate, gradient=gradient[: self.size].reshape(self.shape))

    @waiting("sample")
    def sample(self, n: int, seed: int | np.random.Generator | None = 0) -> Floats:
        """Independent draws from the law.

        Args:
            n: How many.
            seed: A whole number, a NumPy generator, or None for other draws each time.

        Returns:
            An array with one draw along its first axis.

        Raises:
            ModelError: ``n`` is not a count, or the law is only partly known.

        Example:
            >>> cc.Normal([10, 20, 30], std=2).sample(1000).mean(axis=0).round()
            array([10., 20., 30.])
        """
        law = self._joint_law("samples")
        if not isinstance(n, int | np.integer) or n < 0:
            raise ModelError(f"n must be a whole number of draws; got {n!r}.")
        return law.sample(int(n), np.random.default_rng(seed)).reshape(n, *self.shape)

    @property
    def _has_densities(self) -> bool:
        has_atoms = isinstance(self._law, ShapedLaw) and self._law.are_discrete.any()
        return isinstance(self._law, LatentLaw) and not has_atoms

    def _limits(self, upper: Any, lower: Any) -> tuple[Floats, Floats]:
        """A box's lower and upper limit for each component."""
        upper, lower = labels.from_mapping(upper), labels.from_mapping(lower)
        top, bottom = (
            as_components(by_component(value, self._axes, name), name, self.shape, infinite=True)
            for name, value in (("upper", upper), ("lower", -np.inf if lower is None else lower))
        )
        return bottom, top

    def _box(self, upper: Any, lower: Any) -> tuple[RowLaw, Floats, Indices, Floats]:
        """A box as standard rows: their law, limits, positions (upper ones first) and scales."""
        assert isinstance(self._law, LatentLaw)
        bottom, top = self._limits(upper, lower)
        margins = np.r_[top - self._law.location, self._law.location - bottom]
        identity = sp.eye_array(self.size, format="csr")
        finite = np.flatnonzero(margins < np.inf)
        coefficients = sp.vstack([identity, -identity], format="csr")[finite]
        standard = standardise([(self._law, coefficients)])
        rows = finite[standard.random]
        z = (margins[rows] - standard.centre) / standard.scale
        if np.any(bottom > top) or np.any(np.delete(margins, rows) < 0):
            return RowLaw.normal(np.ones((1, 1))), np.array([-np.inf]), finite[:1], np.ones(1)
        return standard.law, z, rows, standard.scale

    def _joint_law(self, what: str) -> SampleableLaw:
        if isinstance(law := self._law, AmbiguousLaw):
            raise ModelError(
                f"{self!r} leaves {law.unknown} unknown, so it cannot give {what}. {law.remedy}. "
                "Without that, prob(xi <= upper).value is the probability that is guaranteed."
            )
        assert isinstance(law, SampleableLaw)
        return law


def _is_position(key: Any) -> bool:
    if isinstance(key, tuple | list):
        return all(map(_is_position, key))
    return not isinstance(key, str | date | np.datetime64)

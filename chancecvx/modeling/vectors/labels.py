"""Matching dicts, and pandas and xarray objects, to a random vector's components, by label."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from chancecvx.errors import ModelError

Labels: TypeAlias = tuple[Hashable, ...] | None


class Axis(NamedTuple):
    size: int
    labels: Labels = None
    dimension: Hashable = None
    """Its name in xarray."""
    optional: bool = False
    """The labels name nothing, as with a lone column or pandas' own numbering of columns."""


Axes: TypeAlias = tuple[Axis, ...]
"""One for each axis, or one for all of a matrix's components. Plain numbers have none."""


@dataclass(frozen=True, eq=False)
class Labelled:
    """A dict's numbers, and its keys."""

    values: Any
    axes: Axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.values, dtype=dtype)


def from_mapping(value: Any) -> Any:
    """A dict labels the first axis, and dicts within it the next. Anything else is unchanged."""
    if not isinstance(value, Mapping):
        return value
    rows = {key: from_mapping(row) for key, row in value.items()}
    inner = first_axes(map(axes_of, rows.values()))
    arrays = {key: np.asarray(by_component(row, inner, repr(key))) for key, row in rows.items()}
    shape = next((array.shape for array in arrays.values()), ())
    for key, array in arrays.items():
        if array.shape != shape or array.dtype.kind not in "biuf":
            wanted = f"real numbers of shape {shape}, as the first is" if shape else "a real number"
            raise ModelError(
                f"The entry {key!r} of a dict is {value[key]!r:.60}; it must be {wanted}."
            )
    inner = inner if len(inner) == len(shape) else tuple(Axis(size) for size in shape)
    return Labelled(np.array([*arrays.values()]), (Axis(len(rows), tuple(rows)), *inner))


def from_columns(table: Any) -> Any:
    """A dict of columns, as a data frame would read it."""
    if not isinstance(table, Mapping):
        return table
    rows = from_mapping(table)
    if len(rows.axes) == 1:
        return rows
    return Labelled(rows.values.swapaxes(0, 1), (rows.axes[1], rows.axes[0], *rows.axes[2:]))


def axes_of(value: Any) -> Axes:
    if isinstance(value, Labelled):
        return value.axes
    # Asked of the class, since an object's own attributes include its columns and coordinates.
    kind = type(value)
    if hasattr(kind, "iloc") and hasattr(kind, "axes"):
        return tuple(
            Axis(len(own), own, optional=k > 0 and (len(own) == 1 or is_numbering(own)))
            for k, own in enumerate(map(tuple, value.axes))
        )
    if hasattr(kind, "indexes") and hasattr(kind, "shape"):
        labels = {dimension: tuple(index) for dimension, index in value.indexes.items()}
        return tuple(
            Axis(size, labels.get(dimension), dimension, optional=size == 1)
            for dimension, size in zip(value.dims, value.shape, strict=True)
        )
    return ()


def is_numbering(labels: Labels) -> bool:
    return labels is not None and labels == tuple(range(len(labels)))


def has_labels(axes: Axes) -> bool:
    return any(axis.labels is not None for axis in axes)


def first_axes(candidates: Iterable[Axes]) -> Axes:
    """The first that there are. An axis without labels of its own takes a later candidate's."""
    axes: Axes = ()
    for own in filter(None, candidates):
        if not axes or (len(own) != len(axes) and not has_labels(axes)):
            axes = own
        elif len(own) == len(axes):
            axes = tuple(map(_better, axes, (own[k] for k in _by_dimension(own, axes))))
    return axes


def _better(axis: Axis, later: Axis) -> Axis:
    if later.labels is None or later.size != axis.size:
        return axis
    unnamed = axis.optional and axis.size > 1 and _order(later, axis) is None
    return later._replace(dimension=axis.dimension) if axis.labels is None or unnamed else axis


def flat(axes: Axes) -> Axis:
    """All the components in row order. A matrix's are labelled ``(row, column)``."""
    long = [axis for axis in axes if axis.size > 1] or axes[:1]
    if len(long) == 1:
        return long[0]
    each = [axis.labels or range(axis.size) for axis in long]
    return Axis(prod(map(len, each)), tuple(product(*each)) if has_labels(axes) else None)


def by_component(value: Any, axes: Axes, name: str) -> Any:
    """One number for each component, in the vector's order."""
    own = axes_of(value)
    if not own or not axes:
        return value
    array, is_flat = np.asarray(value), sum(axis.size > 1 for axis in own) <= 1
    same_shape = array.shape == tuple(axis.size for axis in axes)
    if len(own) == len(axes) and (same_shape or not is_flat):
        return _paired(array, own, axes, "elementwise", name)
    return _along(array.ravel(), 0, flat(own), flat(axes), name).reshape(array.shape)


def by_row(value: Any, axes: Axes, name: str) -> Any:
    """A matrix with a row for each component, in the vector's order."""
    own = axes_of(value)
    return _along(np.asarray(value), 0, own[0], flat(axes), name) if own and axes else value


def by_column(table: Any, own: Axes, axes: Axes, name: str) -> Any:
    """A table of outcomes, whose later axes are ``own``, in the vector's order."""
    if len(own) == len(axes) > 1:
        return _paired(table, (Axis(len(table)), *own), axes, "elementwise", name)
    return _along(table.reshape(len(table), -1), 1, flat(own), flat(axes), name)


def rows_of_square(value: Any) -> Axes:
    """What a covariance or correlation matrix says of the components."""
    own = axes_of(value)
    return tuple(axis._replace(dimension=None) for axis in own if axis.labels is not None)[:1]


def by_row_and_column(value: Any, axes: Axes, name: str) -> Any:
    """A matrix with a row and a column for each component, in the vector's order."""
    rows = rows_of_square(value)
    if not rows:
        return value
    array, wanted = np.asarray(value), flat(axes if has_labels(axes) else rows)
    for k, axis in enumerate(axes_of(value)):
        # Ordering the rows and not the columns would scramble the matrix.
        own = (axis if axis.labels is not None else rows[0])._replace(optional=axis.size == 1)
        if own.size == array.shape[k]:
            array = _along(array, k, own, wanted._replace(optional=False), name)
    return array


def as_operand(value: Any, axes: Axes, role: str, name: str = "the operand") -> Any:
    """The other side of an operator, whose ``role`` is elementwise, left factor or right factor."""
    own = axes_of(value)
    if not own:
        return value
    return _paired(np.asarray(value), own, axes, role, name) if axes else np.asarray(value)


def as_random_operand(vector: Any, own: Axes, axes: Axes, role: str) -> Any:
    """A second random vector. Labels other than the first one's name other things, and stay."""
    optional = tuple(axis._replace(optional=True) for axis in own)
    return _paired(vector, optional, axes, role, "the second random vector")


def _paired(array: Any, own: Axes, axes: Axes, role: str, name: str) -> Any:
    """Orders each axis that NumPy's rules set against one of the vector's."""
    if role == "right factor":
        pairs = {max(len(own) - 2, 0): axes[-1]}
    elif role == "left factor":
        pairs = {len(own) - 1: axes[max(len(axes) - 2, 0)]}
    elif len(axes) == 1 and array.shape == (axes[0].size, 1):
        pairs = {0: axes[0]}
    else:
        if (turn := _by_dimension(own, axes)) != sorted(turn):
            array = array.T if len(turn) == 2 else np.transpose(array, turn)
            own = tuple(own[k] for k in turn)
        pairs = dict(zip(reversed(range(len(own))), reversed(axes), strict=False))

    ours, theirs = ({axis.dimension for axis in group} - {None} for group in (axes, own))
    for k, wanted in pairs.items():
        given = own[k].dimension
        if given != wanted.dimension and (given in ours or wanted.dimension in theirs):
            raise ModelError(
                f"The dimension {given!r} of {name} meets the vector's {wanted.dimension!r}. "
                "Transpose or broadcast it to suit, or pass .to_numpy() to match by position."
            )
        array = _along(array, k, own[k], wanted, name)
    return array


def _by_dimension(own: Axes, axes: Axes) -> list[int]:
    """The transposition that puts xarray's dimensions in the vector's order, if they are its."""
    given, wanted = ([axis.dimension for axis in group] for group in (own, axes))
    same = len(set(given)) == len(given) == len(wanted) and set(given) == set(wanted)
    return [given.index(dimension) for dimension in wanted] if same else list(range(len(own)))


def _along(array: Any, k: int, own: Axis, wanted: Axis, name: str) -> Any:
    if own.labels is None or wanted.labels is None or own.labels == wanted.labels:
        return array
    if (order := _order(own, wanted)) is not None:
        return array[(slice(None),) * k + (order,)]
    if own.optional or wanted.optional:
        return array
    given, needed = set(own.labels), set(wanted.labels)
    missing = [label for label in wanted.labels if label not in given]
    extra = [label for label in own.labels if label not in needed]
    fault = f"missing {missing[:5]}, unexpected {extra[:5]}" if missing or extra else "some repeat"
    raise ModelError(
        f"The {'column ' * (k == 1)}labels of {name} do not match the vector's one to one: "
        f"{fault}. Relabel it, or pass its bare numbers, as from .to_numpy(), to match by position."
    )


def _order(own: Axis, wanted: Axis) -> list[int] | None:
    """Where each wanted label stands among the given ones, if they match one to one."""
    places = {label: k for k, label in enumerate(own.labels or ())}
    if not len(places) == own.size == wanted.size or set(places) != set(wanted.labels or ()):
        return None
    return [places[label] for label in wanted.labels or ()]

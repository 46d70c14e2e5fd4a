"""Reading a table with one outcome along its first axis, or saying where it is at fault."""

from collections import Counter
from collections.abc import Hashable, Mapping
from decimal import Decimal
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from chancecvx.errors import ModelError, TooLarge
from chancecvx.modeling.inputs import require_no_expression
from chancecvx.modeling.vectors import labels
from chancecvx.modeling.vectors.labels import Axes, Axis
from chancecvx.probability.arrays import Floats

MOST_ENTRIES = 50_000_000
"""Of a table, and of an event's rows on it. A solve holds a few arrays of that size at once."""
_SUM_ERROR = 1e-6
"""Of weights: the rounding of single precision, or of six decimals."""


class Table(NamedTuple):
    values: Floats
    """(outcomes, ...)"""
    axes: Axes
    """Of one outcome."""
    row_labels: labels.Labels = None

    @property
    def flat(self) -> Floats:
        return self.values.reshape(len(self.values), -1)


def read_table(given: Any, name: str) -> Table:
    """From an array, nested lists, records, a dict of columns, or a pandas or polars object."""
    require_no_expression(given, name)
    if isinstance(given, str | bytes | PathLike):
        raise ModelError(
            f"{name} is {given!r:.60}, and a table of numbers is wanted. Read a file first, as "
            "with pandas.read_csv."
        )
    if hasattr(type(given), "collect"):
        raise ModelError(f"{name} is a lazy frame. Pass its .collect().")
    if len(shape := getattr(given, "shape", ())) > 0:
        require_size(int(np.prod(shape, dtype=float)), name)
    own = labels.axes_of(given)
    index = own[0].labels if own else None
    if (columns := _columns_of(given, name)) is None:
        table = Table(_numbers(given, name, index), own[1:], index)
    else:
        table = _from_columns(columns, name, index)
        table = table._replace(axes=own[1:] or table.axes)
    if not table.values.ndim or not table.values.size:
        raise ModelError(
            f"{name} has shape {table.values.shape}. It must have one outcome or more along its "
            "first axis, each with at least one number."
        )
    require_size(table.values.size, name)
    return table


def read_like(given: Any, shape: tuple[int, ...], axes: Axes, name: str) -> Floats:
    """Outcomes of a vector of this shape, as (outcomes, components), matched by any labels."""
    table = read_table(given, name)
    values, size = table.values, int(np.prod(shape))
    if labels.has_labels(table.axes) and labels.has_labels(axes):
        values = labels.by_column(values, table.axes, axes, name)
    if values.shape[1:] not in (shape, (size,), (size, 1)):
        raise ModelError(
            f"{name} has shape {values.shape}; it must have one row for each draw, and each row "
            f"must have the random vector's shape {shape}."
        )
    return values.reshape(len(values), -1)


def read_weights(given: Any, table: Table) -> Floats:
    """One probability for each outcome. Labelled ones are matched to a labelled table."""
    own, count = labels.axes_of(given), len(table.values)
    weights = read_table(given, "weights").values
    if weights.shape not in ((count,), (count, 1)):
        raise ModelError(
            f"weights has shape {weights.shape}, and values has {count} outcomes along its first "
            "axis. Give one weight for each."
        )
    weights = weights.ravel()
    if np.asarray(given).dtype == np.float32:  # so that 0.9 meets a level of 0.9
        weights = weights.astype(np.float32).astype(str).astype(float)
    if own and table.row_labels is not None:
        weights = labels.by_component(
            labels.Labelled(weights, own[:1]), (Axis(count, table.row_labels),), "weights"
        )
    if weights.min() < 0:
        raise ModelError(f"weights[{weights.argmin()}] is {weights.min():g}; none may be negative.")
    if abs(weights.sum() - 1) > _SUM_ERROR:
        raise ModelError(
            f"weights add up to {weights.sum():.9g}, and probabilities must add up to 1. If they "
            "are counts or rounded, pass np.array(weights) / np.sum(weights)."
        )
    return weights / weights.sum()


def require_size(entries: int, name: str) -> None:
    if entries > MOST_ENTRIES:
        raise TooLarge(
            f"{name} has {entries:,} numbers, and up to {MOST_ENTRIES:,} are taken. Use fewer "
            "outcomes, such as a random subset."
        )


def _columns_of(given: Any, name: str) -> list[tuple[Hashable, Any]] | None:
    if isinstance(given, Mapping):
        if any(np.isscalar(column) for column in given.values()):
            raise ModelError(
                f"{name} is a dict of single numbers, and a dict is read as columns of outcomes. "
                "For outcomes and their probabilities, write Discrete(list(d), list(d.values()))."
            )
        return list(given.items())
    if hasattr(type(given), "iloc") and given.ndim == 2:
        return list(given.items())
    if hasattr(type(given), "get_columns"):
        return [(column.name, column) for column in given.get_columns()]
    if isinstance(given, np.ndarray) and given.dtype.names:
        return [(field, given[field]) for field in given.dtype.names]
    if isinstance(given, list | tuple) and given and all(isinstance(r, Mapping) for r in given):
        keys = dict.fromkeys(key for record in given for key in record)
        return [(key, [record.get(key) for record in given]) for key in keys]
    return None


def _from_columns(columns: list[tuple[Hashable, Any]], name: str, index: labels.Labels) -> Table:
    if not columns:
        raise ModelError(f"{name} has no columns.")
    keys = tuple(key for key, _ in columns)
    if (repeated := Counter(keys).most_common(1)[0])[1] > 1:
        raise ModelError(f"{name} has {repeated[1]} columns named {repeated[0]!r}. Rename them.")
    indexes = [own[0].labels for _, column in columns if (own := labels.axes_of(column))]
    if index is None and any(own != indexes[0] for own in indexes):
        raise ModelError(
            f"The columns of {name} have different indexes. Align them first, as with "
            "pandas.DataFrame(columns)."
        )
    arrays = [_numbers(column, f"Column {key!r} of {name}", index) for key, column in columns]
    for key, array in zip(keys, arrays, strict=True):
        if array.shape != arrays[0].shape:
            raise ModelError(
                f"Column {key!r} of {name} has shape {array.shape}, and column {keys[0]!r} has "
                f"{arrays[0].shape}. Every column needs one entry for each outcome."
            )
    inner = (Axis(size) for size in arrays[0].shape[1:])
    return Table(np.stack(arrays, axis=1), (Axis(len(keys), keys), *inner), index)


def _numbers(given: Any, name: str, index: labels.Labels) -> Floats:
    def place(where: Any) -> str:
        row, *rest = map(int, where) if len(where) else (0,)
        label = "" if index is None or index[row] == row else f" (labelled {index[row]})"
        return f"row {row}{label}" + (f", column {', '.join(map(str, rest))}" if rest else "")

    if sp.issparse(given):
        given = given.toarray()
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(float), np.nan)
    array = _as_array(given, name)
    if array.dtype.kind in "mM":
        raise _not_numbers(name, "dates or times")
    if array.dtype.kind not in "biuf":
        array = np.array(given if isinstance(given, list | tuple) else array, dtype=object)
        array[np.vectorize(_is_missing, [bool])(array)] = np.nan
        # Among a column's text, the entry that is not even a number's spelling is the cause.
        faults = [k for k, entry in enumerate(array.flat) if not _is_number(entry)]
        if faults:
            k = next((k for k in faults if not _spells_a_number(array.flat[k])), faults[0])
            where = place(np.unravel_index(k, array.shape))
            raise _not_numbers(name, f"{array.flat[k]!r:.40} in {where}")
    array = np.array(array, dtype=float)
    if not (is_finite := np.isfinite(array)).all():
        where = np.argwhere(~is_finite)[0]
        fault = "a missing value" if np.isnan(array[tuple(where)]) else "an infinite value"
        raise ModelError(
            f"{name} has {fault} in {place(where)}; {np.sum(~is_finite):,} of its entries are not "
            "finite. Fill them in, or drop those rows or columns yourself."
        )
    return array


def _as_array(given: Any, name: str) -> Any:
    try:
        return np.asarray(given)
    except ValueError:
        shapes = [np.array(row, dtype=object).shape for row in given]
        k = next((k for k, shape in enumerate(shapes) if shape != shapes[0]), None)
        fault = "its rows are uneven" if k is None else f"row {k} has shape {shapes[k]}"
        raise ModelError(
            f"{name} is not a table: row 0 has shape {shapes[0]}, and {fault}."
        ) from None


def _is_number(entry: Any) -> bool:
    return isinstance(entry, Real | Decimal | np.bool_)


def _is_missing(entry: Any) -> bool:
    return entry is None or type(entry).__name__ == "NAType"


def _spells_a_number(entry: Any) -> bool:
    try:
        return isinstance(entry, str) and bool(np.isfinite(float(entry)))
    except ValueError:
        return False


def _not_numbers(name: str, what: str) -> ModelError:
    return ModelError(
        f"{name} holds {what}, and only real numbers can be outcomes. Convert it, or leave it out, "
        "as by selecting the columns that are random."
    )

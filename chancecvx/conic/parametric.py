"""A matrix whose entries are linear functions of a vector of parameters."""

import numpy as np
import scipy.sparse as sp

from chancecvx.probability.arrays import Floats, Sparse, distinct_keys


class ParametricMatrix:
    """From a tensor with a row for each entry, in column order, and a column for each parameter.

    The last parameter is always 1.
    """

    def __init__(self, tensor: Sparse, shape: tuple[int, int]) -> None:
        entries, (height, width) = tensor.tocoo(), shape
        column, row = np.divmod(entries.row.astype(np.int64), height)
        keys, place = distinct_keys(row * width + column)
        self._map = sp.csr_array((entries.data, (place, entries.col)), (len(keys), tensor.shape[1]))
        self._pattern = keys % width, np.searchsorted(keys, np.arange(height + 1) * width)
        self._shape = shape
        self.is_constant = bool(np.all(entries.col == tensor.shape[1] - 1))

    def at(self, parameters: Floats) -> Sparse:
        matrix = sp.csr_array((self._map @ parameters, *self._pattern), self._shape, copy=True)
        matrix.eliminate_zeros()
        return matrix


def split_last_column(tensor: Sparse, height: int) -> tuple[Sparse, Sparse]:
    """The tensor of a matrix without its last column, and the map to that column."""
    entries, start = tensor.tocoo(), tensor.shape[0] - height
    row, column, value, last = entries.row, entries.col, entries.data, entries.row >= start
    return (
        sp.coo_array((value[~last], (row[~last], column[~last])), (start, tensor.shape[1])),
        sp.csr_array((value[last], (row[last] - start, column[last])), (height, tensor.shape[1])),
    )

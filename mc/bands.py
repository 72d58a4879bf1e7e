"""A sparse matrix in which nothing that repeats is stored twice.

Along a queue, nearly every row of a generator equals the one before, shifted by a column. So the entries form bands:
stretches of a diagonal that have one value. Read across, the bands give runs of like rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mc import memory
from mc.arrays import Array, Sparse
from mc.compiled import compiled
from mc.compiled import unsigned as u
from mc.errors import TooLargeError
from mc.intervals import Intervals

BYTES_PER_BAND = 110
"""With the copies that making it takes."""
_BYTES_PER_ROW, _BYTES_PER_ENTRY = 100, 50
"""Of a SciPy matrix, with the copies that those who ask for one go on to make."""


class RowRuns(NamedTuple):
    """As the CSR format, but each stored row stands for a run of rows, whose columns rise by one from row to row.

    Run r holds the rows from ``firsts[r]`` up to ``firsts[r + 1]``. No entry repeats.
    """

    firsts: Array
    starts: Array
    columns: Array
    values: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of entries in all rows."""
        return int(np.diff(self.firsts).astype(np.int64) @ np.diff(self.starts))


@dataclass(eq=False)
class Bands:
    """Band k adds ``data[k]`` to ``lengths[k]`` entries, from (``rows[k]``, ``columns[k]``) down the diagonal.

    Its methods are those of a SciPy matrix, as far as a chain needs them.
    """

    rows: Array
    columns: Array
    lengths: Array
    data: Array
    shape: tuple[int, int]

    @classmethod
    def sum_of(cls, parts: Sequence[Bands], shape: tuple[int, int]) -> Bands:
        rows, columns, lengths = (
            np.concatenate([np.zeros(0, np.int64), *(getattr(part, name) for part in parts)])
            for name in ("rows", "columns", "lengths")
        )
        return cls(rows, columns, lengths, np.concatenate([np.zeros(0), *(part.data for part in parts)]), shape)

    @property
    def nnz(self) -> int:
        """An entry counts once for each band that adds to it."""
        return int(self.lengths.sum())

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @property
    def T(self) -> Bands:
        return Bands(self.columns, self.rows, self.lengths, self.data, (self.shape[1], self.shape[0]))

    def only(self, kept: Array) -> Bands:
        """Those for which a mask is true."""
        which = slice(None) if kept.all() else np.flatnonzero(kept)
        return Bands(self.rows[which], self.columns[which], self.lengths[which], self.data[which], self.shape)

    def __getitem__(self, rows: Array) -> Sparse:
        """Some rows, whose numbers rise, as a SciPy matrix."""
        owners, places, pieces = Intervals(self.rows, self.lengths).within(Intervals.of(rows))
        columns = pieces.firsts + (self.columns[owners] - self.rows[owners])
        return sparse.csr_array((self.data[owners], (places, columns)), (len(rows), self.shape[1]))

    def eliminate_zeros(self) -> None:
        kept = self.only(self.data != 0)
        self.rows, self.columns, self.lengths, self.data = kept.rows, kept.columns, kept.lengths, kept.data

    def rows_divided(self, divisors: Array) -> Bands:
        if not len(self.data):
            return self
        owners, _, pieces = Intervals(self.rows, self.lengths).cut(np.flatnonzero(divisors[1:] != divisors[:-1]) + 1)
        columns = pieces.firsts + (self.columns - self.rows)[owners]
        return Bands(pieces.firsts, columns, pieces.lengths, self.data[owners] / divisors[pieces.firsts], self.shape)

    def __add__(self, other: Bands) -> Bands:
        return Bands.sum_of([self, other], self.shape) if len(other.data) else self

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Bands):
            return self._times(other)
        if np.shape(other) != self.shape[1:]:
            raise ValueError(f"a matrix of shape {self.shape} cannot multiply an array of shape {np.shape(other)}")
        product = np.zeros(self.shape[0], np.result_type(self.dtype, other))
        _add_products(self.rows, self.columns, self.lengths, self.data, np.ascontiguousarray(other), product)
        return product

    def _times(self, other: Bands) -> Bands:
        shape = self.shape[0], other.shape[1]
        if not (len(self.data) and len(other.data)):
            return Bands.sum_of([], shape)
        firsts, starts, columns, values = other.by_rows()
        owners, runs, pieces = Intervals(self.columns, self.lengths).cut(firsts[1:].astype(np.int64))
        counts = (starts[runs + 1] - starts[runs]).astype(np.int64)
        memory.require(BYTES_PER_BAND * counts.sum(), "a product of bands")
        entries, each = (
            Intervals(starts[runs].astype(np.int64), counts).points(),
            np.repeat(np.arange(len(runs)), counts),
        )
        rows, shifts = pieces.firsts + (self.rows - self.columns)[owners], pieces.firsts - firsts[runs]
        data = self.data[owners][each] * values[entries]
        return Bands(rows[each], columns[entries] + shifts[each], pieces.lengths[each], data, shape)

    def sum_duplicates(self) -> None:
        if len(self.data):
            firsts, starts, columns, self.data = self.by_rows()
            rows, lengths = (np.repeat(part, np.diff(starts)) for part in (firsts[:-1], np.diff(firsts)))
            self.rows, self.columns, self.lengths = (part.astype(np.int64) for part in (rows, columns, lengths))

    def by_rows(self) -> RowRuns:
        begins = np.zeros(self.shape[0] + 1, bool)
        begins[self.rows] = begins[self.rows + self.lengths] = begins[[0, -1]] = True
        firsts = np.flatnonzero(begins).astype(np.int32)
        numbers = np.empty(len(begins), np.int32)  # only the firsts are written, and read
        numbers[firsts] = np.arange(len(firsts), dtype=np.int32)
        lows, highs = numbers[self.rows], numbers[self.rows + self.lengths]
        if (count := int((highs - lows).sum(dtype=np.int64))) >= 2**31:
            raise TooLargeError(f"a matrix cannot hold {count:,} different entries")
        starts, columns, values = empty_entries(len(firsts) - 1, count, self.dtype)
        _spread(lows, highs, self.columns - self.rows, self.data, firsts, starts, columns, values)
        return RowRuns(firsts, starts, columns[: starts[-1]], values[: starts[-1]])

    @cached_property
    def whole(self) -> Sparse:
        """As a SciPy matrix, which is kept."""
        size = _BYTES_PER_ROW * self.shape[0] + _BYTES_PER_ENTRY * self.nnz
        memory.require(size, f"working with the whole matrix of {self.shape[0]:,} states")
        return expanded(self.by_rows(), self.shape[1])

    def tocoo(self) -> Sparse:
        """Band after band, so an entry may repeat."""
        rows, columns = (Intervals(part, self.lengths).points().astype(np.int32) for part in (self.rows, self.columns))
        return sparse.coo_array((np.repeat(self.data, self.lengths), (rows, columns)), self.shape)


class SparseOnDemand:
    """A field of a data class that may be given bands, and gives a SciPy matrix. ``stored_NAME`` has what was given."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"stored_{name}"

    def __get__(self, instance: Any, owner: type | None = None) -> Sparse:
        if instance is None:
            raise AttributeError("the field has no default")
        return as_sparse(vars(instance)[self._name])

    def __set__(self, instance: Any, matrix: Sparse | Bands) -> None:
        vars(instance)[self._name] = matrix


def as_sparse(matrix: Sparse | Bands) -> Sparse:
    return matrix.whole if isinstance(matrix, Bands) else matrix


def row_sums(matrix: Sparse | Bands) -> Array:
    if not isinstance(matrix, Bands):
        return matrix @ np.ones(matrix.shape[1])
    sums = np.zeros(matrix.shape[0], matrix.dtype)
    _add_constants(matrix.rows, matrix.lengths, matrix.data, sums)
    return sums


def backwards(matrix: Sparse | Bands) -> Sparse | Bands:
    """The square matrix with its rows and its columns in reverse order."""
    size = matrix.shape[0]
    if isinstance(matrix, Bands):
        rows, columns = (size - firsts - matrix.lengths for firsts in (matrix.rows, matrix.columns))
        return Bands(rows, columns, matrix.lengths, matrix.data, matrix.shape)
    entries = matrix.data[::-1].copy(), size - 1 - matrix.indices[::-1], matrix.indptr[-1] - matrix.indptr[::-1]
    return sparse.csr_array(entries, shape=matrix.shape)


def row_runs(matrix: Sparse | Bands) -> RowRuns:
    """The runs of a SciPy matrix have one row each."""
    if isinstance(matrix, Bands):
        return matrix.by_rows()
    matrix = matrix.tocsr()
    return RowRuns(np.arange(matrix.shape[0] + 1, dtype=np.int32), matrix.indptr, matrix.indices, matrix.data)


def expanded(runs: RowRuns, width: int) -> Sparse:
    """The runs as a SciPy matrix with so many columns."""
    size, count = int(runs.firsts[-1]), runs.count
    if count == len(runs.values) and size == len(runs.firsts) - 1:
        return sparse.csr_array((runs.values, runs.columns, runs.starts), shape=(size, width))
    if count >= 2**31:
        raise TooLargeError(f"a matrix cannot hold {count:,} entries")
    starts, columns, values = empty_entries(size, count, runs.values.dtype)
    _expand(*runs, starts, columns, values)
    return sparse.csr_array((values, columns, starts), shape=(size, width))


def empty_entries(rows: int, count: int, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """Room for the starts, the columns and the values of the CSR format."""
    return np.zeros(rows + 1, np.int32), np.empty(count, np.int32), np.empty(count, dtype)


@compiled
def _add_constants(firsts: Array, lengths: Array, data: Array, sums: Array) -> None:
    for k in range(len(data)):
        value = data[k]
        for i in range(u(firsts[k]), u(firsts[k] + lengths[k])):
            sums[i] += value


@compiled
def _add_products(rows: Array, columns: Array, lengths: Array, data: Array, x: Array, product: Array) -> None:
    for k in range(len(data)):
        row, column, value = u(rows[k]), u(columns[k]), data[k]
        for i in range(u(lengths[k])):
            product[row + i] += value * x[column + i]


@compiled
def _spread(
    lows: Array, highs: Array, offsets: Array, data: Array, firsts: Array, starts: Array, columns: Array, values: Array
) -> None:
    """Give each band an entry in the runs from its low to its high one. Then sort each run, and add what repeats."""
    ends = np.zeros(len(firsts), np.int32)
    for k in range(len(data)):
        ends[u(lows[k])] += 1
        ends[u(highs[k])] -= 1
    count = total = 0
    for run in range(len(ends)):
        count += ends[run]
        ends[run], total = total, total + count
    for k in range(len(data)):
        for run in range(u(lows[k]), u(highs[k])):
            p = u(ends[run])
            columns[p], values[p] = firsts[run] + offsets[k], data[k]
            ends[run] += 1
    used = first = 0
    for run in range(len(ends) - 1):
        last = ends[run]
        gap = 1
        while 9 * gap < last - first:
            gap = 3 * gap + 1
        while gap:  # Shell's sort, which for a short row is insertion. NumPy's would take seconds to compile.
            for p in range(first + gap, last):
                column, value, place = columns[u(p)], values[u(p)], p
                while place >= first + gap and columns[u(place - gap)] > column:
                    columns[u(place)], values[u(place)] = columns[u(place - gap)], values[u(place - gap)]
                    place -= gap
                columns[u(place)], values[u(place)] = column, value
            gap //= 3
        for p in range(u(first), u(last)):
            if used > starts[run] and columns[u(used - 1)] == columns[p]:
                values[u(used - 1)] += values[p]
            else:
                columns[u(used)], values[u(used)], used = columns[p], values[p], used + 1
        starts[run + 1], first = used, last


@compiled
def _expand(
    firsts: Array,
    starts: Array,
    columns: Array,
    values: Array,
    new_starts: Array,
    new_columns: Array,
    new_values: Array,
) -> None:
    used = u(0)
    for run in range(len(firsts) - 1):
        for shift in range(firsts[run + 1] - firsts[run]):
            for p in range(u(starts[run]), u(starts[run + 1])):
                new_columns[used], new_values[used], used = columns[p] + shift, values[p], used + u(1)
            new_starts[u(firsts[run] + shift + 1)] = used

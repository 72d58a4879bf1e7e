"""Gauss-Seidel sweeps that solve each line of neighbouring states exactly.

The matrix splits as M - N. M holds the diagonal, the entries that a sweep has already updated when it needs them,
and the tridiagonal lines; N holds the rest. In a good order N has few rows, so an iteration need only carry N x.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.compiled import compiled

_LARGEST_MAGNIFICATION = 1e5
"""Of rounding errors in a pivot. Past it a line is cut, since it is so nearly closed that its solve means little."""


class Sweeps:
    """The splitting of diag(diagonal) - gathered, where row i of ``gathered`` holds what flows into equation i."""

    def __init__(self, gathered: Sparse, diagonal: Array) -> None:
        self.size, self.dtype = len(diagonal), np.result_type(gathered.dtype, diagonal)
        size, count = self.size, gathered.nnz
        early = np.empty(size + 1, np.uint32), np.empty(count, np.uint32), np.empty(count, self.dtype)
        late = np.zeros(size + 1, np.int32), np.empty(count, np.int32), np.empty(count, self.dtype)
        scales, links, rows = np.empty(size, self.dtype), np.zeros(size, self.dtype), np.empty(size, np.int64)
        given = gathered.indptr, gathered.indices, gathered.data.astype(self.dtype, copy=False)
        used = _split(*given, diagonal.astype(self.dtype, copy=False), *early, *late, scales, links, rows)
        self._triangle = (*early, scales, links)
        self.rows = rows[:used].copy()
        """The rows in which N has entries. A feedback is N x on these rows."""
        starts = late[0][: used + 1]
        self._late = sparse.csr_array((late[2][: starts[-1]], late[1][: starts[-1]], starts), shape=(used, size))

    def feedback(self, x: Array) -> Array:
        return self._late @ x

    def step(self, b: Array | None, feedback: Array | None) -> Array:
        """One sweep: M^-1 (b + N x), from the feedback of x. None stands for zero."""
        dtype = np.result_type(self.dtype, *(part.dtype for part in (b, feedback) if part is not None))
        x = np.zeros(self.size, dtype) if b is None else b.astype(dtype)
        if feedback is not None:
            _add_at(x, self.rows, feedback)
        _substitute(*self._triangle, x)
        return x


@compiled
def _split(
    starts: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    early_starts: Array,
    early_columns: Array,
    early_values: Array,
    late_starts: Array,
    late_columns: Array,
    late_values: Array,
    scales: Array,
    links: Array,
    rows: Array,
) -> int:
    """Sort each entry into M or N, and factorise the lines as the Thomas algorithm does. Returns N's row count."""
    early = late = used = line = 0
    pivot, doubt = diagonal[0], abs(diagonal[0])
    for i in range(len(diagonal)):
        scales[i], early_starts[i], next_pivot = 1 / pivot, early, diagonal[min(i + 1, len(diagonal) - 1)]
        for p in range(starts[i], starts[i + 1]):
            j = columns[p]
            if j == i + 1:
                returning = 0 * pivot
                for q in range(starts[j], starts[j + 1]):
                    if columns[q] == i:
                        returning = values[q] * (values[p] * scales[i])
                doubt = abs(next_pivot) + doubt * abs(returning * scales[i])
                if doubt < _LARGEST_MAGNIFICATION * abs(next_pivot - returning):
                    links[i], next_pivot = values[p] * scales[i], next_pivot - returning
                    continue
            if j < line or j == i - 1:
                early_columns[early], early_values[early] = j, values[p]
                early += 1
            else:
                late_columns[late], late_values[late] = j, values[p]
                late += 1
        if late > late_starts[used]:
            rows[used] = i
            used += 1
            late_starts[used] = late
        if links[i] == 0:
            line, doubt = i + 1, abs(next_pivot)
        pivot = next_pivot
    early_starts[len(diagonal)] = early
    return used


@compiled
def _substitute(starts: Array, columns: Array, values: Array, scales: Array, links: Array, x: Array) -> None:
    line = 0
    for i in range(len(x)):
        total = x[i]
        for p in range(starts[i], starts[i + 1]):
            total += values[p] * x[columns[p]]
        total *= scales[i]
        x[i] = total
        if links[i] == 0:
            for k in range(i - 1, line - 1, -1):
                total = x[k] + links[k] * total
                x[k] = total
            line = i + 1


@compiled
def _add_at(x: Array, rows: Array, values: Array) -> None:
    for k in range(len(rows)):
        x[rows[k]] += values[k]

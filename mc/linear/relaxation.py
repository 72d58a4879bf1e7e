"""Plain Gauss-Seidel sweeps, in place, for a chain in which no order of the states follows the flow.

A feedback would then be nearly a whole vector, and would cost a second pass over the matrix. So the iteration carries x
itself, and takes several sweeps in each step, since GMRES pays for whole vectors at every step.

Such a chain is mostly made of components. While one component runs through its states, the jumps of the others repeat
from row to row, and lead far away. Those are kept once for a block of rows, and summed in vector registers.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from mc.arrays import Array, Sparse
from mc.bands import empty_entries
from mc.compiled import compiled, fused, inlined
from mc.compiled import unsigned as u

_SWEEPS = 3
"""Over-relaxation would save a quarter of them on some chains, but diverges on others."""
_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 255

Entries: TypeAlias = tuple[Array, Array, Array]
"""The starts, the columns and the values of the CSR format."""


class Relaxation:
    """Row i of ``gathered`` holds what flows into equation i, and no entry repeats.

    If it ``is_backward``, its vectors are in reverse order.
    """

    def __init__(self, gathered: Sparse, diagonal: Array, is_backward: bool = False) -> None:
        self._dtype, size, count = np.result_type(gathered.dtype, diagonal), len(diagonal), gathered.nnz
        self._scales = np.divide(1, diagonal[::-1] if is_backward else diagonal, dtype=self._dtype)
        given = (gathered.indptr, gathered.indices, gathered.data.astype(self._dtype, copy=False)), is_backward
        self._far = empty_entries(size // _SHORTEST_BLOCK + 1, count // _SHORTEST_BLOCK, self._dtype)
        self._near = empty_entries(size, count, self._dtype)
        repeats, firsts = np.empty(count, np.uint8), np.zeros_like(self._far[0])
        _count_repeats(*given, np.full(2 * size, -1, np.int32), repeats)
        blocks = _separate(*given, repeats, self._scales, np.zeros(2 * size, np.int32), firsts, self._far, self._near)
        self._firsts = firsts[: blocks + 1]

    def feedback(self, x: Array) -> Array:
        return x

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        dtype = np.result_type(self._dtype, *(part for part in (b, feedback) if part is not None))
        x = out if out is not None and out.dtype == dtype else np.empty(len(self._scales), dtype)
        x[:] = 0 if feedback is None else feedback
        b, sums = x[:0] if b is None else np.ascontiguousarray(b, dtype), np.empty(_LONGEST_BLOCK, dtype)
        for _ in range(_SWEEPS):
            _relax(self._firsts, self._far, self._near, self._scales, b, sums, x)
        return x


@inlined
def _turned(number: int, size: int, is_backward: bool) -> int:
    """The place of a row or a column in the sweep, and the other way round."""
    return size - 1 - number if is_backward else number


@compiled
def _count_repeats(given: Entries, is_backward: bool, latest: Array, repeats: Array) -> None:
    """For how many rows each entry goes on along its diagonal. ``latest`` has the last entry seen on each diagonal."""
    starts, columns, rates = given
    size, first, end = len(starts) - 1, 0, 0
    for i in range(size - 1, -1, -1):
        row, next_first, next_end = _turned(i, size, is_backward), first, end
        first, end = starts[u(row)], starts[u(row + 1)]
        for p in range(u(first), u(end)):
            diagonal = u(columns[p] - row + size)
            below, latest[diagonal] = latest[diagonal], p
            goes_on = next_first <= below < next_end and rates[u(below)] == rates[p]
            repeats[p] = min(repeats[u(below)] + 1, _LONGEST_BLOCK) if goes_on else 1


@compiled
def _separate(
    given: Entries,
    is_backward: bool,
    repeats: Array,
    scales: Array,
    far_until: Array,
    firsts: Array,
    far: Entries,
    near: Entries,
) -> int:
    """Cut the rows into blocks, and count them. A far entry repeats all through its block, and lies outside it.

    The far part has the first row of each block. The near part has every row, already scaled.
    """
    starts, columns, rates = given
    (far_starts, far_columns, far_rates), (near_starts, near_columns, near_rates) = far, near
    size, end, block, shared, own = len(starts) - 1, 0, 0, u(0), u(0)
    while end < size:
        first, row, length = end, _turned(end, size, is_backward), _LONGEST_BLOCK
        for p in range(u(starts[row]), u(starts[row + 1])):
            room: Any = min(np.int64(repeats[p]), abs(columns[p] - row))
            if room >= _SHORTEST_BLOCK:
                far_columns[shared], far_rates[shared] = _turned(columns[p], size, is_backward), rates[p]
                length, shared = min(length, room), shared + u(1)
        end = min(first + (length if shared > u(far_starts[block]) else _SHORTEST_BLOCK), size)
        for p in range(u(far_starts[block]), shared):
            far_until[u(far_columns[p] - first + size)] = end
        for i in range(first, end):
            row = _turned(i, size, is_backward)
            for p in range(u(starts[u(row)]), u(starts[u(row + 1)])):
                column = _turned(columns[p], size, is_backward)
                if far_until[u(column - i + size)] <= i:
                    near_columns[own], near_rates[own], own = column, scales[u(i)] * rates[p], own + u(1)
            near_starts[u(i + 1)] = own
        block += 1
        firsts[block], far_starts[block] = end, shared
    return block


@fused
def _relax(firsts: Array, far: Entries, near: Entries, scales: Array, b: Array, sums: Array, x: Array) -> None:
    (far_starts, far_columns, far_rates), (near_starts, near_columns, near_rates) = far, near
    p = u(0)
    for block in range(len(firsts) - 1):
        first, length = u(firsts[block]), u(firsts[block + 1] - firsts[block])
        for k in range(length):
            sums[k] = b[first + k] if len(b) else 0
        for q in range(far_starts[block], far_starts[block + 1], 2):  # two at a time; an odd one goes with a zero
            one, other = u(q), u(min(q + 1, far_starts[block + 1] - 1))
            column, rate = u(far_columns[one]), far_rates[one]
            other_column, other_rate = u(far_columns[other]), far_rates[other] * (other > one)
            for k in range(length):
                sums[k] += rate * x[column + k] + other_rate * x[other_column + k]
        for k in range(length):
            total, end = scales[first + k] * sums[k], u(near_starts[first + k + u(1)])
            while p < end:  # a range would be unrolled, which slows so short a loop
                total, p = total + near_rates[p] * x[u(near_columns[p])], p + u(1)
            x[first + k] = total

"""Successive over-relaxation (SOR), in place, for a chain in which no order of the states follows the flow.

A feedback would then be nearly a whole vector, and would cost a second pass over the matrix. So the iteration carries x
itself.

Such a chain is mostly made of components. While one component runs through its states, the jumps of the others repeat
from row to row, and lead far away. Those are kept as bands, and summed in vector registers.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.bands import Bands, empty_entries
from mc.compiled import compiled, fused
from mc.compiled import unsigned as u

_SHORTEST_BAND, _LONGEST_BAND = 24, 2**16 - 1
_BLOCK = 256


def far_and_near(rates: Sparse) -> tuple[Bands, Sparse]:
    """Long bands, each of which lies further from the diagonal than it is long; and the other rates."""
    size, given = rates.shape[0], (rates.indptr, rates.indices, rates.data)
    repeats, most = np.empty(rates.nnz, np.uint16), rates.nnz // _SHORTEST_BAND
    _count_repeats(*given, np.full(2 * size, -1, np.int32), repeats)
    far, far_rates = np.empty((3, most), np.int64), np.empty(most, rates.dtype)
    starts, columns, values = empty_entries(size, rates.nnz, rates.dtype)
    count = _separate(*given, repeats, np.zeros(2 * size, np.int32), far, far_rates, starts, columns, values)
    near = sparse.csr_array(rates.shape, dtype=rates.dtype)  # its constructor would copy them
    near.indptr, near.indices, near.data = starts, columns[: starts[-1]], values[: starts[-1]]
    return Bands(far[0, :count], far[1, :count], far[2, :count], far_rates[:count], rates.shape), near


class Relaxation:
    """Row i of ``far`` and of ``near`` holds what flows into equation i. A ``factor`` of 1 is Gauss-Seidel."""

    def __init__(self, far: Bands, near: Sparse, diagonal: Array, factor: float) -> None:
        self._dtype, near = np.result_type(near.dtype, diagonal), near.tocsr()
        self._scales, self._kept = np.divide(factor, diagonal, dtype=self._dtype), 1 - factor
        scaled = self._scales.repeat(np.diff(near.indptr))
        scaled *= near.data
        self._far, self._near = far.by_rows(), (near.indptr, near.indices, scaled)

    def feedback(self, x: Array) -> Array:
        return x

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        dtype = np.result_type(self._dtype, *(part for part in (b, feedback) if part is not None))
        x = out if out is not None and out.dtype == dtype else np.empty(len(self._scales), dtype)
        x[:] = 0 if feedback is None else feedback
        b = x[:0] if b is None else np.ascontiguousarray(b, dtype)
        _relax(*self._far, self._near, self._scales, self._kept, b, np.empty(_BLOCK, dtype), x)
        return x


@compiled
def _count_repeats(starts: Array, columns: Array, rates: Array, latest: Array, repeats: Array) -> None:
    """For how many rows each entry goes on along its diagonal. ``latest`` has the last entry seen on each diagonal."""
    size = len(starts) - 1
    for row in range(size - 1, -1, -1):
        next_first, next_end = starts[u(row + 1)], starts[u(min(row + 2, size))]
        for p in range(u(starts[u(row)]), u(next_first)):
            diagonal = u(columns[p] - row + size)
            below, latest[diagonal] = latest[diagonal], p
            goes_on = next_first <= below < next_end and rates[u(below)] == rates[p]
            repeats[p] = min(repeats[u(below)] + 1, _LONGEST_BAND) if goes_on else 1


@compiled
def _separate(
    starts: Array,
    columns: Array,
    rates: Array,
    repeats: Array,
    far_until: Array,
    far: Array,
    far_rates: Array,
    near_starts: Array,
    near_columns: Array,
    near_rates: Array,
) -> int:
    """Counts the bands. ``far_until`` has the row at which the last band on each diagonal ends."""
    size, bands, own = len(starts) - 1, 0, u(0)
    for row in range(size):
        for p in range(u(starts[row]), u(starts[row + 1])):
            offset = columns[p] - row
            if far_until[u(offset + size)] > row:
                continue
            length = min(np.int64(repeats[p]), abs(offset))
            if length >= _SHORTEST_BAND:
                far[0, bands], far[1, bands], far[2, bands], far_rates[bands] = row, columns[p], length, rates[p]
                far_until[u(offset + size)], bands = row + length, bands + 1
            else:
                near_columns[own], near_rates[own], own = columns[p], rates[p], own + u(1)
        near_starts[row + 1] = own
    return bands


@fused
def _relax(
    firsts: Array,
    starts: Array,
    columns: Array,
    rates: Array,
    near: tuple[Array, Array, Array],
    scales: Array,
    kept: float,
    b: Array,
    sums: Array,
    x: Array,
) -> None:
    """The first four are the far part, as runs of rows. No run reads itself there. The near part is scaled."""
    (near_starts, near_columns, near_rates), p = near, u(0)
    for run in range(len(firsts) - 1):
        first, end, last = u(firsts[run]), u(firsts[run + 1]), starts[run + 1] - 1
        while first < end:
            shift, length = first - u(firsts[run]), min(end - first, u(_BLOCK))
            for k in range(length):
                sums[k] = b[first + k] if len(b) else 0
            for q in range(starts[run], last + 1, 4):  # four at a time; past the last, it repeats with a rate of zero
                q0, q1, q2, q3 = u(q), u(min(q + 1, last)), u(min(q + 2, last)), u(min(q + 3, last))
                c0, c1 = u(columns[q0]) + shift, u(columns[q1]) + shift
                c2, c3 = u(columns[q2]) + shift, u(columns[q3]) + shift
                r0, r1, r2, r3 = rates[q0], rates[q1] * (q1 > q0), rates[q2] * (q2 > q1), rates[q3] * (q3 > q2)
                for k in range(length):
                    sums[k] += r0 * x[c0 + k] + r1 * x[c1 + k] + r2 * x[c2 + k] + r3 * x[c3 + k]
            for k in range(length):
                total, stop = scales[first + k] * sums[k] + kept * x[first + k], u(near_starts[first + k + u(1)])
                while p < stop:  # a range would be unrolled, which slows so short a loop
                    total, p = total + near_rates[p] * x[u(near_columns[p])], p + u(1)
                x[first + k] = total
            first += length

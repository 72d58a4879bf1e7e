"""Gauss-Seidel sweeps that solve each line of neighbouring states exactly.

The matrix splits as M - N. M holds the diagonal, the entries that a sweep has already updated when it needs them,
and the tridiagonal lines; N holds the rest. In a good order N has few rows, so an iteration need only carry N x.

Threads take one piece each of a stage, and then all move on to the next stage. What flows between two pieces of a
stage goes to N too.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from mc import threads
from mc.arrays import Array, Sparse
from mc.compiled import compiled

_LARGEST_MAGNIFICATION = 1e5
"""Of rounding errors in a pivot. Past it a line is cut, since it is so nearly closed that its solve means little."""
_SMALLEST_PIECE = 30_000


class Sweeps:
    """The splitting of diag(diagonal) - gathered, where row i of ``gathered`` holds what flows into equation i.

    ``stages`` are the rows at which a stage begins, if they are known. Without them one thread sweeps.
    """

    def __init__(self, gathered: Sparse, diagonal: Array, stages: Array | None = None) -> None:
        self.size, self.dtype = len(diagonal), np.result_type(gathered.dtype, diagonal)
        cuts = [[0, self.size]] if stages is None else _pieces(np.append(stages, self.size))
        gathered, diagonal = gathered.astype(self.dtype, copy=False), diagonal.astype(self.dtype, copy=False)
        self._stages: list[list[_Piece]] = [
            threads.together([partial(_Piece, gathered, diagonal, own[0], *ends) for ends in pairwise(own)])
            for own in cuts
        ]
        pieces = [piece for stage in self._stages for piece in stage]
        self.rows = np.concatenate([piece.rows for piece in pieces])
        """The rows in which N has entries. A feedback is N x on these rows."""
        for piece, ends in zip(pieces, pairwise(np.cumsum([0] + [len(p.rows) for p in pieces])), strict=True):
            piece.share = slice(*ends)
        self._late = sparse.vstack([piece.late for piece in pieces], format="csr") if pieces[1:] else pieces[0].late

    def feedback(self, x: Array) -> Array:
        return self._late @ x

    def step(self, b: Array | None, feedback: Array | None) -> Array:
        """One sweep: M^-1 (b + N x), from the feedback of x. None stands for zero."""
        dtype = np.result_type(self.dtype, *(part.dtype for part in (b, feedback) if part is not None))
        x = np.empty(self.size, dtype)
        b, feedback = (x[:0] if part is None else np.ascontiguousarray(part, dtype) for part in (b, feedback))
        for stage in self._stages:
            threads.together([partial(piece.sweep, b, feedback[piece.share], x) for piece in stage])
        return x


def _pieces(stages: Array) -> list[list[int]]:
    """The rows at which each stage is cut. Stages too small to share are joined."""
    cuts: list[list[int]] = []
    for first, last in pairwise(stages.tolist()):
        count = max(1, min(threads.count(), (last - first) // _SMALLEST_PIECE))
        if count == 1 and cuts and len(cuts[-1]) == 2:
            cuts[-1][1] = last
        else:
            cuts.append(np.linspace(first, last, count + 1).astype(int).tolist())
    return cuts


class _Piece:
    """The rows from ``first`` to ``last``. When they are swept, those before ``settled`` are done."""

    share: slice

    def __init__(self, gathered: Sparse, diagonal: Array, settled: int, first: int, last: int) -> None:
        size, count, dtype = last - first, gathered.indptr[last] - gathered.indptr[first], gathered.dtype
        early = np.empty(size + 1, np.uint32), np.empty(count, np.uint32), np.empty(count, dtype)
        starts, columns, values = np.zeros(size + 1, np.int32), np.empty(count, np.int32), np.empty(count, dtype)
        lines, rows = np.zeros((3, size), dtype), np.empty(size, np.int64)
        given = gathered.indptr, gathered.indices, gathered.data, diagonal
        used = _split(given, settled, first, early, (starts, columns, values), lines, rows)
        self._first, self._early, self._lines = first, early, lines
        self.rows = rows[:used].copy()
        late = values[: starts[used]].copy(), columns[: starts[used]].copy(), starts[: used + 1].copy()
        self.late = sparse.csr_array(late, shape=(used, len(diagonal)))

    def sweep(self, b: Array, feedback: Array, x: Array) -> None:
        _substitute(self._first, *self._early, self._lines, self.rows, b, feedback, x)


@compiled
def _split(
    given: tuple[Array, ...],
    settled: int,
    first: int,
    early: tuple[Array, ...],
    late: tuple[Array, ...],
    lines: Array,
    rows: Array,
) -> int:
    """Sort each entry into M or N, and factorise the lines as the Thomas algorithm does. Returns N's row count.

    M's rows are divided by their pivots. ``lines`` gets the inverse pivots, and the entries beside the diagonal.
    """
    starts, columns, values, diagonal = given
    early_starts, early_columns, early_values = early
    late_starts, late_columns, late_values = late
    scales, befores, afters = lines[0], lines[1], lines[2]
    last, line, earlies, lates, used = first + len(rows), first, 0, 0, 0
    pivot, doubt = diagonal[first], abs(diagonal[first])
    for i in range(first, last):
        k, scale, next_pivot = i - first, 1 / pivot, diagonal[min(i + 1, last - 1)]
        scales[k], early_starts[k] = scale, earlies
        for p in range(starts[i], starts[i + 1]):
            j = columns[p]
            if j == i + 1 and j < last:
                returning = 0 * pivot
                for q in range(starts[j], starts[j + 1]):
                    if columns[q] == i:
                        returning = values[q] * (values[p] * scale)
                doubt = abs(next_pivot) + doubt * abs(returning * scale)
                if doubt < _LARGEST_MAGNIFICATION * abs(next_pivot - returning):
                    afters[k], next_pivot = values[p] * scale, next_pivot - returning
                    continue
            if j == i - 1 and j >= first:
                befores[k] = values[p] * scale
            elif j < settled or first <= j < line:
                early_columns[earlies], early_values[earlies] = j, values[p] * scale
                earlies += 1
            else:
                late_columns[lates], late_values[lates] = j, values[p]
                lates += 1
        if lates > late_starts[used]:
            rows[used] = i
            used += 1
            late_starts[used] = lates
        if afters[k] == 0:
            line, doubt = i + 1, abs(next_pivot)
        pivot = next_pivot
    early_starts[len(rows)] = earlies
    return used


@compiled
def _substitute(
    first: int,
    starts: Array,
    columns: Array,
    values: Array,
    lines: Array,
    rows: Array,
    b: Array,
    feedback: Array,
    x: Array,
) -> None:
    """An empty ``b`` or ``feedback`` is zero. Unsigned indices spare the test for negative ones."""
    scales, befores, afters = lines[0], lines[1], lines[2]
    own = x[first : first + len(scales)]
    if len(b):
        for k in range(len(own)):
            own[k] = b[np.uint64(first + k)] * scales[k]
    else:
        own[:] = 0
    for r in range(len(feedback)):
        own[rows[r] - first] += feedback[r] * scales[rows[r] - first]
    previous, line = 0 * own[0], 0
    for k in range(len(own)):
        total = own[k]
        for p in range(starts[k], starts[k + 1]):
            total += values[p] * x[columns[p]]
        own[k] = previous = total + befores[k] * previous
        if afters[k] == 0:
            total = previous
            for back in range(k - 1, line - 1, -1):
                m = np.uint64(back)
                own[m] = total = own[m] + afters[m] * total
            line = k + 1

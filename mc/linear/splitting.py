"""Splitting a matrix as M - N for Gauss-Seidel sweeps, with equal rows stored once.

M holds the diagonal, the entries that a sweep has already updated when it needs them, and the tridiagonal lines; N
holds the rest. Where rates do not depend on a coordinate, neighbouring rows differ only by a shift. Such a run of rows
shares one stencil, so a sweep reads little more than the vector itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mc.arrays import Array
from mc.compiled import compiled

_LARGEST_MAGNIFICATION = 1e5
"""Of rounding errors in a pivot. Past it a line is cut, since it is so nearly closed that its solve means little."""

PIECE = np.dtype([(name, np.int64) for name in ("first", "last", "settled", "waits", "entry", "runs", "fed", "share")])
"""The rows from ``first`` to ``last``. They are swept once the first ``waits`` pieces, or ``settled`` rows, are done.

Its ``runs`` are stored from place ``first`` on, and their entries from ``entry`` on. N has entries in ``fed`` of its
rows, whose feedback begins at place ``share``.
"""


class Stencils(NamedTuple):
    """For each run, the number of its entries; for each entry, its column less its row, and its value."""

    counts: Array
    offsets: Array
    values: Array


class Runs(NamedTuple):
    lengths: Array
    lines: Array
    """The inverse pivot, and the entries before and after the diagonal. M's rows are divided by their pivots."""
    early: Stencils
    """The rest of M."""
    late: Stencils
    """N."""

    @classmethod
    def with_room(cls, rows: int, entries: int, dtype: np.dtype) -> Runs:
        """Memory that is never written costs nothing."""
        early, late = (
            Stencils(np.empty(rows, np.uint32), np.empty(entries, np.int32), np.empty(entries, dtype)) for _ in range(2)
        )
        return cls(np.empty(rows, np.uint32), np.empty((rows, 3), dtype), early, late)


@compiled
def split(
    starts: Array, columns: Array, values: Array, diagonal: Array, piece: np.void, runs: Runs, fed_rows: Array
) -> None:
    """Sort each entry of a piece into M or N, and factorise the lines as the Thomas algorithm does."""
    lengths, lines, early, late = runs
    first, last, settled = piece["first"], piece["last"], piece["settled"]
    run, fed, line, is_open = first - 1, first, first, False
    early_end = late_end = piece["entry"]
    pivot, doubt = diagonal[first], abs(diagonal[first])
    for i in range(first, last):
        scale, next_pivot = 1 / pivot, diagonal[min(i + 1, last - 1)]
        before = after = 0 * scale
        e, n = early_end, late_end
        for p in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
            j = columns[p]
            if j == i + 1 and j < last:
                returning = 0 * scale
                for q in range(np.uint32(starts[j]), np.uint32(starts[j + 1])):
                    if columns[q] == i:
                        returning = values[q] * (values[p] * scale)
                doubt = abs(next_pivot) + doubt * abs(returning * scale)
                if doubt < _LARGEST_MAGNIFICATION * abs(next_pivot - returning):
                    after, next_pivot = values[p] * scale, next_pivot - returning
                    continue
            if j == i - 1 and j >= first:
                before = values[p] * scale
            elif j < settled or first <= j < line:
                early.offsets[np.uint64(e)], early.values[np.uint64(e)] = j - i, values[p] * scale
                e += 1
            else:
                late.offsets[np.uint64(n)], late.values[np.uint64(n)] = j - i, values[p]
                n += 1
        fed_rows[np.uint64(fed)] = i
        fed += n > late_end

        r = np.uint64(run)
        is_same = is_open and lines[r, 0] == scale and lines[r, 1] == before and lines[r, 2] == after
        is_same = is_same and early.counts[r] == e - early_end and late.counts[r] == n - late_end
        if is_same and _repeats(early.offsets, early.values, early_end, e) & _repeats(
            late.offsets, late.values, late_end, n
        ):
            lengths[r] += 1
        else:
            run += 1
            lengths[run], lines[run, 0], lines[run, 1], lines[run, 2] = 1, scale, before, after
            early.counts[run], late.counts[run], early_end, late_end = e - early_end, n - late_end, e, n
        is_open = after != 0 or line == i  # the last row of a line ends its run, for the back substitution
        if after == 0:
            line, doubt = i + 1, abs(next_pivot)
        pivot = next_pivot
    piece["runs"], piece["fed"] = run + 1 - first, fed - first


@compiled
def _repeats(offsets: Array, values: Array, first: int, last: int) -> bool:
    """Whether these entries equal those just before them."""
    same, count = True, np.uint64(last - first)
    for p in range(np.uint64(first), np.uint64(last)):
        same &= (offsets[p] == offsets[p - count]) & (values[p] == values[p - count])
    return same

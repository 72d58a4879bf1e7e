"""The jumps that a search has found, sorted by their sources, and the matrices that are cut from them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.compiled import compiled, prefetch

NOWHERE = -1


class Edges(NamedTuple):
    """The rates are 0-dimensional if they are all the same."""

    sources: Array
    targets: Array
    rates: Array


class JumpTable:
    def __init__(self, size: int, batches: list[Edges]) -> None:
        """It empties ``batches``, so that the jumps are not in memory twice."""
        counts = np.zeros(size + 2, dtype=np.int32)
        for batch in batches:
            _count(batch.sources, counts[2:])
        starts = np.cumsum(counts, out=counts)
        self._table = starts[:-1], np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1])
        while batches:
            sources, targets, rates = batches.pop()
            _place(sources, targets, np.array(rates, ndmin=1), starts[1:], *self._table[1:])

    def matrix(
        self, rows: Array, columns: Array, width: int, onward: Sparse | None = None, off_diagonal: bool = False
    ) -> Sparse:
        """The rates out of the states ``rows``, with those into state j added up in ``columns[j]``.

        A jump to ``NOWHERE`` is left out. One to ``NOWHERE - 1 - k`` is spread as row k of ``onward`` says.
        """
        onward = sparse.csr_array((0, width)) if onward is None else onward
        spreads = onward.indptr.astype(np.int32, copy=False), onward.indices.astype(np.int32, copy=False), onward.data
        room = len(self._table[1]) + len(rows)
        starts, used = np.zeros(len(rows) + 1, dtype=np.int32), -1
        while used < 0:  # memory that is never written costs nothing
            indices, values, room = np.empty(room, dtype=np.int32), np.empty(room), 4 * room
            used = _gather(*self._table, rows, columns, *spreads, off_diagonal, width, starts, indices, values)
        return sparse.csr_array((values[:used], indices[:used], starts), shape=(len(rows), width))


@compiled
def _count(sources: Array, counts: Array) -> None:
    for source in sources:
        counts[source] += 1


@compiled
def _place(sources: Array, targets: Array, rates: Array, ends: Array, all_targets: Array, all_rates: Array) -> None:
    for k in range(len(sources)):
        p = ends[sources[k]]
        all_targets[p], all_rates[p], ends[sources[k]] = targets[k], rates[min(k, len(rates) - 1)], p + 1


@compiled
def _gather(
    starts: Array,
    targets: Array,
    rates: Array,
    rows: Array,
    columns: Array,
    onward_starts: Array,
    onward_columns: Array,
    onward_chances: Array,
    off_diagonal: bool,
    width: int,
    new_starts: Array,
    indices: Array,
    values: Array,
) -> int:
    """Returns the number of entries, or -1 if they do not fit."""
    places, used = np.zeros(width, np.int32), 0
    for r in range(len(rows)):
        first = used
        prefetch(starts, rows[min(r + 16, len(rows) - 1)])
        coming = starts[rows[min(r + 8, len(rows) - 1)]]
        prefetch(targets, coming)
        prefetch(rates, coming)
        for p in range(starts[rows[r]], starts[rows[r] + 1]):
            column = columns[targets[p]]
            if column == NOWHERE:
                continue
            low, high = (0, 1) if column >= 0 else (onward_starts[-2 - column], onward_starts[-1 - column])
            if used + high - low > len(indices):
                return -1
            for q in range(low, high):
                j, rate = (column, rates[p]) if column >= 0 else (onward_columns[q], rates[p] * onward_chances[q])
                if places[j] > first:
                    values[places[j] - 1] += rate
                elif rate > 0 and not (off_diagonal and j == r):
                    indices[used], values[used] = j, rate
                    places[j] = used = used + 1
        new_starts[r + 1] = used
    return used

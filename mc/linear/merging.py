"""Where each rate of a chain goes in the chain of its aggregates. It is found once, and serves any weights."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mc.arrays import Array
from mc.bands import RowRuns
from mc.compiled import compiled
from mc.compiled import unsigned as u


class Merger:
    """``starts`` and ``columns`` are those of the merged matrix, in CSR form."""

    def __init__(self, incoming: RowRuns, groups: Array, size: int) -> None:
        belongs = np.ones(len(groups), bool), groups, np.arange(len(groups) + 1, dtype=np.int32)
        members, count = sparse.csc_array(belongs, shape=(size, len(groups))).tocsr(), incoming.count
        self.starts, columns, self._places = (np.empty(n, np.int32) for n in (size + 1, count, count))
        lengths = np.diff(incoming.firsts)
        ends = np.cumsum(lengths.astype(np.int64) * np.diff(incoming.starts))
        given = *incoming[:3], ends, np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        _lay_out(*given, groups, members.indptr, members.indices, self.starts, columns, self._places)
        self.columns = columns[: self.starts[-1]].copy()

    def flows(self, incoming: RowRuns, weights: Array) -> Array:
        """The entries of the merged matrix, if each rate counts by the weight of its source."""
        flows = np.zeros(len(self.columns), incoming.values.dtype)
        _add_flows(self._places, *incoming, weights, flows)
        return flows

    def opposites(self, cells: Array) -> Array:
        """For each merged entry between two cells, the place of the one that goes the other way; else -1."""
        return _opposites(self.starts, self.columns, cells)


@compiled
def _lay_out(
    firsts: Array,
    starts: Array,
    columns: Array,
    ends: Array,
    owners: Array,
    groups: Array,
    member_starts: Array,
    members: Array,
    merged_starts: Array,
    merged_columns: Array,
    places: Array,
) -> None:
    """The places go row by row, and those of each run reach to its ``ends``. A rate within an aggregate gets -1."""
    latest, used = np.full(len(merged_starts), -1, np.int32), 0
    for group in range(len(merged_starts) - 1):
        merged_starts[group] = first = used
        for m in range(member_starts[group], member_starts[group + 1]):
            row = members[m]
            run = u(owners[u(row)])
            start, stop, shift = starts[run], starts[run + u(1)], row - firsts[run]
            place = u(ends[run] - (firsts[run + u(1)] - row) * (stop - start))
            for p in range(u(start), u(stop)):
                feeder = np.uint32(groups[u(columns[p] + shift)])
                if feeder != group and latest[feeder] < first:
                    merged_columns[used], latest[feeder] = feeder, used
                    used += 1
                places[place], place = latest[feeder] if feeder != group else -1, place + u(1)
    merged_starts[-1] = used


@compiled
def _add_flows(
    places: Array, firsts: Array, starts: Array, columns: Array, rates: Array, weights: Array, flows: Array
) -> None:
    place = u(0)
    for run in range(len(firsts) - 1):
        for shift in range(u(firsts[run + 1] - firsts[run])):
            for p in range(u(starts[run]), u(starts[run + 1])):
                if places[place] >= 0:
                    flows[u(places[place])] += rates[p] * weights[u(columns[p]) + shift]
                place += u(1)


@compiled
def _opposites(starts: Array, columns: Array, cells: Array) -> Array:
    opposites = np.full(len(columns), -1, np.int32)
    for i in range(len(cells)):
        for p in range(starts[i], starts[i + 1]):
            j = columns[p]
            if cells[j] != cells[i]:
                for q in range(starts[j], starts[j + 1]):
                    if columns[q] == i:
                        opposites[p] = q
    return opposites

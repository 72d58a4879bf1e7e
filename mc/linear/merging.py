"""Where each rate of a chain goes in the chain of its aggregates. It is found once, and serves any weights."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.compiled import compiled


class Merger:
    """``starts`` and ``columns`` are those of the merged matrix, in CSR form."""

    def __init__(self, incoming: Sparse, groups: Array, size: int) -> None:
        belongs = np.ones(len(groups), bool), groups, np.arange(len(groups) + 1, dtype=np.int32)
        members = sparse.csc_array(belongs, shape=(size, len(groups))).tocsr()
        self.starts, columns, self._places = (np.empty(n, np.int32) for n in (size + 1, incoming.nnz, incoming.nnz))
        given = incoming.indptr, incoming.indices, groups, members.indptr, members.indices
        _lay_out(*given, self.starts, columns, self._places)
        self.columns = columns[: self.starts[-1]].copy()

    def flows(self, incoming: Sparse, weights: Array) -> Array:
        """The entries of the merged matrix, if each rate counts by the weight of its source."""
        flows = np.zeros(len(self.columns), incoming.dtype)
        _add_flows(self._places, incoming.indices, incoming.data, weights, flows)
        return flows

    def opposites(self, cells: Array) -> Array:
        """For each merged entry between two cells, the place of the one that goes the other way; else -1."""
        return _opposites(self.starts, self.columns, cells)


@compiled
def _lay_out(
    starts: Array,
    columns: Array,
    groups: Array,
    member_starts: Array,
    members: Array,
    merged_starts: Array,
    merged_columns: Array,
    places: Array,
) -> None:
    """A rate within an aggregate gets the place -1."""
    latest, used = np.full(len(merged_starts), -1, np.int32), 0
    for group in range(len(merged_starts) - 1):
        merged_starts[group] = first = used
        for m in range(member_starts[group], member_starts[group + 1]):
            for p in range(np.uint32(starts[members[m]]), np.uint32(starts[members[m] + 1])):
                feeder = np.uint32(groups[np.uint32(columns[p])])
                if feeder != group and latest[feeder] < first:
                    merged_columns[used], latest[feeder] = feeder, used
                    used += 1
                places[p] = latest[feeder] if feeder != group else -1
    merged_starts[-1] = used


@compiled
def _add_flows(places: Array, columns: Array, rates: Array, weights: Array, flows: Array) -> None:
    for p in range(len(places)):
        if places[p] >= 0:
            flows[np.uint32(places[p])] += rates[p] * weights[np.uint32(columns[p])]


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

"""Merging states into the aggregates of a coarser chain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.building.index import StateIndex
from mc.compiled import compiled
from mc.states import States, table_of

_NARROW = 6
_STRONG = 0.25
_LARGEST_GROUP = 3
_THIN = 80


@dataclass(frozen=True)
class Aggregates:
    """The aggregate of each state. They are numbered as they first appear, which keeps the order of the sweeps."""

    groups: Array
    size: int
    coordinates: Array | None = None

    @cached_property
    def is_thin(self) -> bool:
        """Whether they lie along one coordinate, where halving gains little and elimination costs little."""
        if self.coordinates is None:
            return False
        extents = np.ptp(self.coordinates, axis=1)
        return bool((extents >= _NARROW).sum() == 1 and self.size <= _THIN * extents.max())

    def totals(self, values: Array) -> Array:
        totals = np.zeros(self.size, values.dtype)
        _add_up(self.groups, values, totals)
        return totals

    def shares(self, weights: Array) -> Array:
        """The share of each state in the weight of its aggregate. Weights must be positive."""
        return weights / self.totals(weights)[self.groups]

    def merged(self, incoming: Sparse, shares: Array) -> Sparse:
        """The rates into each aggregate from the others, whose states count by their shares."""
        starts, columns = np.empty(self.size + 1, np.int32), np.empty(incoming.nnz, np.int32)
        rates, members = np.empty(incoming.nnz, incoming.dtype), self._members
        given = incoming.indptr, incoming.indices, incoming.data
        used = _merge(*given, self.groups, members.indptr, members.indices, shares, starts, columns, rates)
        return sparse.csr_array((rates[:used], columns[:used], starts), shape=(self.size, self.size))

    @cached_property
    def _members(self) -> Sparse:
        count = len(self.groups)
        belongs = np.ones(count, bool), self.groups, np.arange(count + 1, dtype=np.int32)
        return sparse.csc_array(belongs, shape=(self.size, count)).tocsr()


def by_halving(coordinates: Array) -> Aggregates | None:
    """Halve the wide coordinates, and keep the narrow ones, such as a phase. None if that merges too little."""
    low, high = coordinates.min(axis=1), coordinates.max(axis=1)
    is_wide = high - low >= _NARROW
    if not is_wide.any():
        return None
    varies = high > low
    halved = (coordinates[varies] - low[varies, None]) >> is_wide[varies, None].astype(np.int32)
    names = [str(c) for c in range(len(halved))]
    index = StateIndex(names)
    groups = index.add(States(names, halved))
    return Aggregates(groups, index.size, table_of(index.states)) if index.size < 0.7 * len(groups) else None


def by_flow(incoming: Sparse, weights: Array) -> Aggregates:
    """Pair the states along their strongest flows, and then the pairs. Weak links stay between aggregates."""
    first = _paired(incoming, weights)
    second = _paired(first.merged(incoming, first.shares(weights)), first.totals(weights))
    return Aggregates(second.groups[first.groups], second.size)


def _paired(incoming: Sparse, weights: Array) -> Aggregates:
    size, flows = incoming.shape[0], np.abs(incoming.data) * weights[incoming.indices]
    both_ways = sparse.csr_array((flows, incoming.indices, incoming.indptr), shape=incoming.shape)
    both_ways = both_ways + both_ways.T
    for largest in (_LARGEST_GROUP, size):  # around a hub, only large groups merge enough
        groups = np.full(size, -1, np.int32)
        count = _pair(both_ways.indptr, both_ways.indices, both_ways.data, largest, groups)
        if count < 0.8 * size:
            break
    return Aggregates(groups, count)


@compiled
def _pair(starts: Array, columns: Array, flows: Array, largest: int, groups: Array) -> int:
    count, sizes = 0, np.zeros(len(groups), np.int32)
    for i in range(len(groups)):
        if groups[i] >= 0:
            continue
        strongest = free = -1
        for p in range(starts[i], starts[i + 1]):
            if strongest < 0 or flows[p] > flows[strongest]:
                strongest = p
            if groups[columns[p]] < 0 and (free < 0 or flows[p] > flows[free]):
                free = p
        if free >= 0 and flows[free] >= _STRONG * flows[strongest]:
            groups[i] = groups[columns[free]] = count
            sizes[count] = 1
        else:  # a state with no flow at all may go anywhere
            group = groups[columns[strongest]] if strongest >= 0 else max(count - 1, 0)
            groups[i] = group if sizes[group] < largest else count
        count = max(count, groups[i] + 1)
        sizes[groups[i]] += 1
    return count


@compiled
def _add_up(groups: Array, values: Array, totals: Array) -> None:
    for i in range(len(groups)):
        totals[groups[i]] += values[i]


@compiled
def _merge(
    starts: Array,
    columns: Array,
    rates: Array,
    groups: Array,
    member_starts: Array,
    members: Array,
    shares: Array,
    merged_starts: Array,
    merged_columns: Array,
    merged_rates: Array,
) -> int:
    places, used = np.zeros(len(merged_starts), np.int64), 0
    for group in range(len(merged_starts) - 1):
        merged_starts[group] = first = used
        for m in range(member_starts[group], member_starts[group + 1]):
            for p in range(starts[members[m]], starts[members[m] + 1]):
                feeder = groups[columns[p]]
                if feeder != group:
                    if places[feeder] <= first:
                        merged_columns[used], merged_rates[used] = feeder, 0
                        used += 1
                        places[feeder] = used
                    merged_rates[places[feeder] - 1] += rates[p] * shares[columns[p]]
    merged_starts[-1] = used
    return used

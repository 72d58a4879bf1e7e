"""Aggregation: partitioning the states into the aggregates of a coarser chain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mc.arrays import Array
from mc.bands import RowRuns, expanded
from mc.building.index import StateIndex
from mc.compiled import compiled
from mc.linear.base import BreakdownError
from mc.linear.merging import Merger
from mc.linear.vectors import totals_by
from mc.states import States, table_of

_NARROW = 6
_STRONG = 0.25
_LARGEST_GROUP = 3
_THIN = 80
_SPARSEST = 12
"""States that fill less of their box than one in so many are found by a hash."""


@dataclass(frozen=True)
class Aggregates:
    """The aggregate of each state. They are numbered as they first appear, which keeps the order of the sweeps."""

    incoming: RowRuns
    """Only the places of these rates count."""
    groups: Array
    size: int
    coordinates: Array | None = None
    cells: Array | None = None
    """If they lie on a grid: a number for the cell of each. A cell may hold several, which differ in phase."""

    @cached_property
    def is_thin(self) -> bool:
        """Whether they lie along one coordinate, where halving gains little and elimination costs little."""
        if self.coordinates is None:
            return False
        extents = np.ptp(self.coordinates, axis=1)
        return bool((extents >= _NARROW).sum() == 1 and self.size <= _THIN * extents.max())

    def totals(self, values: Array) -> Array:
        return totals_by(self.groups, values, self.size)

    def spread(self, values: Array, weights: Array) -> Array:
        """The weight of each state times the value of its aggregate."""
        products = np.empty(len(weights), np.result_type(values, weights))
        _spread(self.groups, values, weights, products)
        return products

    def merged(self, incoming: RowRuns, weights: Array, totals: Array, sharpening: float = 0.0) -> RowRuns:
        """The rates into each aggregate from the others, whose states count by their positive weights.

        Merging neighbours on a grid doubles the diffusion. ``sharpening`` is the share of the flow that two cells
        exchange both ways that is taken out, and 1/2 undoes this. Net flows stay, so the solution stays too.
        """
        merger = self._merger
        flows = merger.flows(incoming, weights)
        opposites = self._opposites if sharpening and self.cells is not None else merger.columns[:0]
        rates = np.empty_like(flows)
        _to_rates(flows, merger.columns, opposites, sharpening, totals, rates)
        columns = merger.columns.copy()  # a SciPy matrix that is made of them may sort them in place
        return RowRuns(np.arange(self.size + 1, dtype=np.int32), merger.starts, columns, rates)

    @cached_property
    def _merger(self) -> Merger:
        return Merger(self.incoming, self.groups, self.size)

    @cached_property
    def _opposites(self) -> Array:
        assert self.cells is not None
        return self._merger.opposites(self.cells)


def by_halving(incoming: RowRuns, coordinates: Array) -> Aggregates | None:
    """Halve the wide coordinates. The narrow ones are phases, and merge where they change about as fast as the cell.

    None if that merges too little.
    """
    low, high = coordinates.min(axis=1), coordinates.max(axis=1)
    is_wide, varies = high - low >= _NARROW, high > low
    if not is_wide.any():
        return None
    groups, table = _distinct(coordinates, np.flatnonzero(varies), is_wide)
    if table.shape[1] >= 0.7 * len(groups):
        return None
    cells = _distinct(table, np.flatnonzero(is_wide[varies]), np.zeros(len(table), bool))[0]
    partners = _partners(*incoming, groups, cells)
    links = np.ones(len(cells)), partners, np.arange(len(cells) + 1, dtype=np.int32)
    size, unions = connected_components(sparse.csr_array(links, shape=(len(cells), len(cells))), directed=False)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(unions), prepend=-1))
    return Aggregates(incoming, unions[groups], size, table.take(firsts, axis=1), cells[firsts])


def _distinct(table: Array, rows: Array, is_halved: Array) -> tuple[Array, Array]:
    """The number of each column among those that differ in these rows once some are halved, and those columns."""
    lows, shifts = np.array([table[row].min() for row in rows]), is_halved[rows].astype(np.int32)
    spans = np.array([table[row].max() for row in rows], np.int64) - lows
    sides = ((spans >> shifts) + 1).tolist()
    if math.prod(sides) > min(_SPARSEST * table.shape[1], 2**31 - 1):
        index = StateIndex([str(row) for row in rows])
        return index.add(States(index.names, (table[rows] - lows[:, None]) >> shifts[:, None])), table_of(index.states)
    numbers, firsts = np.zeros(table.shape[1], np.int32), np.empty(table.shape[1], np.int64)
    for row, low, shift, side in zip(rows, lows, shifts, sides, strict=True):
        _append_digits(np.ascontiguousarray(table[row], np.int32), low, shift, side, numbers)
    firsts = firsts[: _renumber(numbers, np.zeros(math.prod(sides), np.int32), firsts)]
    return numbers, (np.array([table[row].take(firsts) for row in rows]) - lows[:, None]) >> shifts[:, None]


@compiled
def _append_digits(values: Array, low: int, shift: int, base: int, places: Array) -> None:
    for i in range(len(places)):
        places[i] = places[i] * base + ((values[i] - low) >> shift)


@compiled
def _renumber(places: Array, grid: Array, firsts: Array) -> int:
    """Number the places of a grid as they first appear, and count them."""
    count = 0
    for i in range(len(places)):
        place = np.uint32(places[i])
        if not grid[place]:
            firsts[count], count = i, count + 1
            grid[place] = count
        places[i] = grid[place] - 1
    return count


@compiled
def _partners(firsts: Array, starts: Array, columns: Array, rates: Array, groups: Array, cells: Array) -> Array:
    """For each group, the one in its cell that it moves to fastest; itself, if it mostly leaves the cell first."""
    partners, (fastest, within, leaving) = np.arange(len(cells), dtype=np.int32), np.zeros((3, len(cells)))
    for run in range(len(firsts) - 1):
        for shift in range(firsts[run + 1] - firsts[run]):
            target = np.uint32(groups[np.uint32(firsts[run] + shift)])
            for p in range(np.uint32(starts[run]), np.uint32(starts[run + 1])):
                source, rate = np.uint32(groups[np.uint32(columns[p] + shift)]), abs(rates[p])
                if cells[source] != cells[target]:
                    leaving[source] += rate
                elif source != target:
                    within[source] += rate
                    if rate > fastest[source]:
                        partners[source], fastest[source] = target, rate
    for group in range(len(cells)):
        if within[group] < _STRONG * leaving[group]:
            partners[group] = group
    return partners


def by_flow(incoming: RowRuns, weights: Array) -> Aggregates:
    """Pair the states along their strongest flows, and then the pairs. Weak links stay between aggregates."""
    if not np.isfinite(weights).all():  # the compiled loops would write out of bounds
        raise BreakdownError("the solution is beyond the range of floating point")
    first = _paired(incoming, weights)
    totals = first.totals(weights)
    second = _paired(first.merged(incoming, weights, totals), totals)
    return Aggregates(incoming, second.groups[first.groups], second.size)


def _paired(incoming: RowRuns, weights: Array) -> Aggregates:
    rates = expanded(incoming, size := len(weights))
    flows = np.abs(rates.data) * weights[rates.indices]
    both_ways = sparse.csr_array((flows, rates.indices, rates.indptr), shape=rates.shape)
    both_ways = both_ways + both_ways.T
    for largest in (_LARGEST_GROUP, size):  # around a hub, only large groups merge enough
        groups = np.full(size, -1, np.int32)
        count = _pair(both_ways.indptr, both_ways.indices, both_ways.data, largest, groups)
        if count < 0.8 * size:
            break
    return Aggregates(incoming, groups, count)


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
def _to_rates(flows: Array, sources: Array, opposites: Array, sharpening: float, totals: Array, rates: Array) -> None:
    for p in range(len(flows)):
        size, kept = abs(flows[p]), 1.0
        if len(opposites) and opposites[p] >= 0 and size:
            kept -= sharpening * min(abs(flows[np.uint32(opposites[p])]) / size, 1.0)
        rates[p] = kept * flows[p] / totals[np.uint32(sources[p])]


@compiled
def _spread(groups: Array, values: Array, weights: Array, products: Array) -> None:
    for i in range(len(groups)):
        products[i] = weights[i] * values[np.uint32(groups[i])]

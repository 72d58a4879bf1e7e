"""Numbered states that are kept as runs. A state's number and its coordinates follow from each other by arithmetic."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mc.arrays import Array
from mc.building.runs.packing import Packing
from mc.intervals import Intervals, cells_of, progressions
from mc.states import LazyTable, States, copy_columns, numbers_below, stored_table, table_of


class Parts(NamedTuple):
    """Parts of some runs: the index of the run of each, how far into it the part begins, and the parts."""

    owners: Array
    offsets: Array
    runs: Intervals


@dataclass(frozen=True, eq=False)
class Slicing:
    """The axis of each stage. The stages with one axis form a sheet, whose packing differs from the others in that."""

    packings: list[Packing]
    sheets: Array
    """That of each stage, from the stage ``lowest`` on."""
    lowest: int = 0

    def sheets_of(self, packing: Packing, runs: Intervals) -> Array:
        return self.sheets.take(packing.coordinate(0, runs.firsts) - self.lowest, mode="clip")

    def sorted_out(self, packing: Packing, runs: Intervals) -> Iterator[tuple[int, Parts]]:
        """The runs that lie in each sheet, in its packing. Those across its axis fall apart into single states."""
        sheets = self.sheets_of(packing, runs) if len(self.packings) > 1 else None
        for sheet, own in enumerate(self.packings):
            owners = np.arange(len(runs)) if sheets is None else np.flatnonzero(sheets == sheet)
            parts, offsets = runs if sheets is None else runs[owners], np.zeros(len(owners), np.int64)
            firsts = packing.repacked(parts.firsts, own)
            if own.axis != packing.axis:
                owners, offsets = owners.repeat(parts.lengths), Intervals(offsets, parts.lengths).points()
                singles = Intervals.of(firsts.repeat(parts.lengths) + (offsets << own.shifts[packing.axis]))
                yield sheet, Parts(owners, offsets, singles)
            else:
                yield sheet, Parts(owners, offsets, Intervals(firsts, parts.lengths))

    def sliced(self, packing: Packing, runs: Intervals) -> list[Intervals]:
        """A sorted set of runs, as the sorted runs of each sheet."""
        sheets = self.sheets_of(packing, runs)
        return [_turned(packing, runs[sheets == sheet], own) for sheet, own in enumerate(self.packings)]


def _turned(packing: Packing, runs: Intervals, other: Packing) -> Intervals:
    """The same sorted set as runs along another axis: they begin and end at the states that lack a neighbour there."""
    if other.axis == packing.axis:
        return runs
    step = 1 << packing.shifts[other.axis]
    firsts, lasts = (
        np.sort(packing.repacked(runs.without(runs.shifted(way)).points(), other)) for way in (step, -step)
    )
    return Intervals(firsts, lasts - firsts + 1)


class RunTable(LazyTable):
    """``runs`` are the sorted runs of each sheet. They are numbered in an ``order``, or else as they come."""

    def __init__(self, slicing: Slicing, runs: list[Intervals], order: Array | None = None) -> None:
        self.slicing, self.runs = slicing, runs
        lengths = Intervals.joined(runs).lengths
        self._order = np.arange(len(lengths)) if order is None else order
        self._lengths = lengths[self._order]
        self._firsts = np.cumsum(self._lengths) - self._lengths
        numbers = np.empty_like(lengths)
        numbers[self._order] = self._firsts
        self.numbers = np.split(numbers, np.cumsum([len(each) for each in runs[:-1]]))
        """That of the first state of each run."""
        self.size = int(lengths.sum())
        self.shape = len(slicing.packings[0].names), self.size

    def row(self, coordinate: int, columns: Array | None = None) -> Array:
        heads, rises = self._heads[coordinate], (self._axes == coordinate).view(np.int8)
        if columns is None:
            return progressions(heads.astype(np.int64), self._lengths, rises)
        runs, offsets = self._within_runs(columns)
        return heads[runs] + rises[runs] * offsets

    def table(self, columns: Array | None = None) -> Array:
        table = np.empty((self.shape[0], self.size if columns is None else len(columns)), np.int32)
        if columns is None:
            for coordinate, heads in enumerate(self._heads):
                table[coordinate] = progressions(heads, self._lengths, (self._axes == coordinate).view(np.int8))
            return table
        runs, offsets = self._within_runs(columns)
        copy_columns(self._heads, runs, table)
        for axis in {packing.axis for packing in self.slicing.packings}:
            table[axis] += (self._axes == axis)[runs] * offsets
        return table

    def changes(self, coordinate: int) -> Array:
        if (self._axes == coordinate).any():
            return super().changes(coordinate)
        return self._firsts[np.flatnonzero(np.diff(self._heads[coordinate])) + 1]

    def ranges(self) -> tuple[Array, Array]:
        rises = self._axes == np.arange(self.shape[0])[:, None]
        return self._heads.min(axis=1), (self._heads + rises * (self._lengths - 1).astype(np.int32)).max(axis=1)

    def located(self, sheet: int, parts: Parts) -> Parts:
        """The pieces of the parts that are in the table, as intervals of their numbers."""
        which, runs, pieces = parts.runs.within(self.runs[sheet])
        numbers = pieces.shifted(self.numbers[sheet][runs] - self.runs[sheet].firsts[runs])
        return Parts(parts.owners[which], parts.offsets[which] + (pieces.firsts - parts.runs.firsts[which]), numbers)

    def find(self, states: States) -> Array:
        """The number of each state, or -1."""
        found = np.full(len(states), -1, np.int32)
        for packing, runs, places in _runs_of(states, self.slicing.packings[0]):
            for sheet, parts in self.slicing.sorted_out(packing, runs):
                owners, offsets, numbers = self.located(sheet, parts)
                found[Intervals(places[owners] + offsets, numbers.lengths).points()] = numbers.points()
        return found

    def _within_runs(self, columns: Array) -> tuple[Array, Array]:
        """The run of each numbered state, and how far into it the state lies."""
        runs = cells_of(self._firsts[1:], columns := numbers_below(self.size, columns))
        return runs, columns - self._firsts[runs]

    @cached_property
    def _heads(self) -> Array:
        """The coordinates of the first state of each run, in the order of their numbers."""
        sheets = zip(self.slicing.packings, self.runs, strict=True)
        return np.hstack([packing.table(runs.firsts) for packing, runs in sheets]).take(self._order, axis=1)

    @cached_property
    def _axes(self) -> Array:
        axes = np.array([packing.axis for packing in self.slicing.packings], np.int8)
        return axes.repeat([len(runs) for runs in self.runs])[self._order]


def _runs_of(states: States, packing: Packing) -> Iterator[tuple[Packing, Intervals, Array]]:
    """The states for which a packing has room, as runs along one axis or another, and where each run is among them."""
    table = stored_table(states)
    if isinstance(table, RunTable) and len(states) and packing.holds(np.column_stack(table.ranges())).all():
        for theirs, runs, numbers in zip(table.slicing.packings, table.runs, table.numbers, strict=True):
            own = replace(packing, axis=theirs.axis)
            yield own, Intervals(theirs.repacked(runs.firsts, own), runs.lengths), numbers
    else:
        places = np.flatnonzero(packing.holds(table := table_of(states)))
        yield packing, Intervals.of(packing.addresses(table)[places]), places

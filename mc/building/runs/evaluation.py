"""Evaluating the functions of a process on runs of states.

A function depends only on the coordinates that it reads. If it does not read the axis, its value in the first state of
a run holds for the whole run. If it does, it is evaluated once for each combination of the coordinates that it reads,
and equal neighbours are joined again. Nothing is assumed of a value that was not computed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from mc.arrays import Array
from mc.building.runs.packing import Packing
from mc.compiled import compiled
from mc.intervals import Intervals
from mc.process import Event, Jumps, Process
from mc.states import BATCH, LazyTable, States, evaluate, table_of
from mc.truncation import is_convex

T = TypeVar("T")

_ONE = np.ones(())
_MOST_GROUPS = 128


class RunJumps(NamedTuple):
    """One branch of one event, on runs in which its rate and its steps do not change."""

    owners: Array
    """For each run, the index of the given run of which it is a part."""
    runs: Intervals
    rates: Array
    steps: dict[str, Array]


class RunEvaluator:
    """A process and its truncation, as functions of runs. It remembers which coordinates each function has read."""

    def __init__(self, process: Process, keeps: Callable[[States], Array] | None) -> None:
        self.process, self._keeps, self.is_truncated = process, keeps, keeps is not None
        self._reads: defaultdict[Hashable, set[int]] = defaultdict(set)
        self._answers: dict[Hashable, dict[int, bool]] = {}

    def inside(self, packing: Packing, runs: Intervals) -> tuple[Array, Intervals]:
        """The parts of the runs that the truncation keeps, after the index of the run of each."""
        if self._keeps is None:
            return np.arange(len(runs)), runs
        keeps = partial(evaluate, self._keeps, what="the truncation")
        if not is_convex(self._keeps):
            return self._where("truncation", keeps, packing, runs)
        first, last = (keeps(states_at(packing, ends)) for ends in (runs.firsts, runs.lasts))
        whole, cut = np.flatnonzero(first & last), np.flatnonzero(~(first & last) & (runs.lengths > 1))
        owners, parts = self._where("truncation", keeps, packing, runs[cut])
        return np.append(whole, cut[owners]), Intervals.joined([runs[whole], parts])

    def instant(self, packing: Packing, runs: Intervals) -> Intervals:
        return self._where("instant", self.process.is_instant, packing, runs)[1]

    def jumps(self, event: Event, packing: Packing, runs: Intervals) -> Iterator[RunJumps]:
        owners, enabled = self._where((event, "guard"), event.applies, packing, runs)
        for jumps in self._on_runs(event, lambda states: list(event.outcomes(states)), packing, enabled):
            yield jumps._replace(owners=owners[jumps.owners])

    def landings(self, packing: Packing, sources: Intervals, targets: Intervals) -> Intervals:
        ends = self.process.landings(states_at(packing, sources.firsts), states_at(packing, targets.firsts))
        return Intervals(packing.addresses(table_of(ends)), sources.lengths)

    def _where(
        self, key: Hashable, holds: Callable[[States], Array], packing: Packing, runs: Intervals
    ) -> tuple[Array, Intervals]:
        def as_jumps(states: States) -> list[Jumps]:
            is_true = holds(states)
            sources = np.flatnonzero(is_true if is_true.ndim else np.full(len(states), is_true))
            return [Jumps(sources, _ONE, {})] if len(sources) else []

        if (members := self._recalled(key, holds, packing, runs)) is not None:
            return members, runs if len(members) == len(runs) else runs[members]
        found = self._on_runs(key, as_jumps, packing, runs)
        if len(found) == 1:
            return found[0][:2]
        owners = np.concatenate([np.zeros(0, np.int64), *(each.owners for each in found)])
        return owners, Intervals.joined([each.runs for each in found])

    def _recalled(
        self, key: Hashable, holds: Callable[[States], Array], packing: Packing, runs: Intervals
    ) -> Array | None:
        """The runs in which a condition holds, if they form a few groups that agree in all that it reads; else None.

        Most guards read only the stage, so that they are asked once for a whole build.
        """
        reads = self._reads[key]
        while packing.axis not in reads:
            if (groups := _groups(runs.firsts, mask := packing.mask(reads))) is None:
                break
            ends, projections = groups[0], groups[1].tolist()
            answers = self._answers.setdefault((key, packing, mask), {})
            if new := [each for each in projections if each not in answers]:
                try:
                    is_true = _PackedTable(packing, np.array(new), reads, set(reads)).apply(holds)
                except _HiddenCoordinate:
                    continue
                answers.update(zip(new, np.broadcast_to(is_true, len(new)).tolist(), strict=True))
            chosen = np.flatnonzero([answers[each] for each in projections])
            return Intervals(ends[chosen], ends[chosen + 1] - ends[chosen]).points()
        return None

    def _on_runs(
        self, key: Hashable, function: Callable[[States], list[Jumps]], packing: Packing, runs: Intervals
    ) -> list[RunJumps]:
        reads = self._reads[key]
        while len(runs):
            try:
                if packing.axis in reads:
                    return list(_by_projection(function, packing, runs, reads))
                others = set(range(len(packing.names))) - {packing.axis}
                found = _PackedTable(packing, runs.firsts, reads, others).apply(function)
                return [RunJumps(sources, runs[sources], rates, steps) for sources, rates, steps in found]
            except _HiddenCoordinate:
                continue
        return []


def states_at(packing: Packing, addresses: Array) -> States:
    every = set(range(len(packing.names)))
    return States(packing.names, _PackedTable(packing, addresses, every, every))


def _by_projection(
    function: Callable[[States], list[Jumps]], packing: Packing, runs: Intervals, reads: set[int]
) -> Iterator[RunJumps]:
    shown = set(reads)
    projected = Intervals(runs.firsts & packing.mask(shown), runs.lengths)
    for addresses in _blocks(projected.union()):
        for sources, rates, steps in _PackedTable(packing, addresses, reads, shown).apply(function):
            points = addresses[sources]
            begins = np.append(True, points[1:] != points[:-1] + 1)
            for values in (rates, *steps.values()):
                if values.ndim:
                    begins[1:] |= values[1:] != values[:-1]
            heads = np.flatnonzero(begins)
            owners, alike, parts = projected.within(Intervals(points[heads], np.diff(heads, append=len(points))))
            which = heads[alike]
            yield RunJumps(
                owners,
                parts.shifted((runs.firsts - projected.firsts)[owners]),
                rates[which] if rates.ndim else rates,
                {name: step[which] if step.ndim else step for name, step in steps.items()},
            )


@compiled
def _groups(addresses: Array, mask: int) -> tuple[Array, Array] | None:
    """Where the masked address changes, with both ends, and its values. None if it changes often."""
    ends, values, count = np.empty(_MOST_GROUPS + 1, np.int64), np.empty(_MOST_GROUPS, np.int64), 0
    last = -1
    for k in range(len(addresses)):
        if addresses[k] & mask != last:
            if count == _MOST_GROUPS:
                return None
            last = addresses[k] & mask
            ends[count], values[count], count = k, last, count + 1
    ends[count] = len(addresses)
    return ends[: count + 1], values[:count]


def _blocks(runs: Intervals) -> Iterator[Array]:
    """The addresses in the runs, in blocks that fit the cache."""
    if (count := runs.count) <= BATCH:
        yield runs.points()
        return
    ranks = Intervals(np.cumsum(runs.lengths) - runs.lengths, runs.lengths)
    owners, blocks, parts = ranks.cut(np.arange(BATCH, count, BATCH))
    parts = parts.shifted((runs.firsts - ranks.firsts)[owners])
    for which in np.split(np.arange(len(parts)), np.flatnonzero(np.diff(blocks)) + 1):
        yield parts[which].points()


class _HiddenCoordinate(BaseException):
    """A function has read a coordinate that was not shown to it."""


class _PackedTable(LazyTable):
    """It notes in ``reads`` what is read. Only the coordinates that are ``shown`` have their true values."""

    def __init__(self, packing: Packing, addresses: Array, reads: set[int], shown: set[int]) -> None:
        self._packing, self._addresses, self._reads, self._shown = packing, addresses, reads, shown
        self.shape = len(packing.names), len(addresses)

    def apply(self, function: Callable[[States], T]) -> T:
        """Whatever a function makes of being refused a coordinate, its answer or its error does not count."""
        try:
            return function(States(self._packing.names, self))
        finally:
            if not self._reads <= self._shown:
                raise _HiddenCoordinate

    def row(self, coordinate: int, columns: Array | None = None) -> Array:
        self._reads.add(coordinate)
        if coordinate not in self._shown:
            raise _HiddenCoordinate
        return self._packing.coordinate(coordinate, self._addresses if columns is None else self._addresses[columns])

"""The runs that a search has found. They lie in a hash table, under their lines.

Each remembers which part of it is new, and which part waits for an answer that the tables of the process lack. Runs on
one line may overlap, which costs only time.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from mc.arrays import Array
from mc.building.runs.lookup import END, FIRST, MIXER
from mc.building.runs.packing import Packing
from mc.compiled import compiled, embedded
from mc.compiled import unsigned as u
from mc.intervals import Intervals

_MOST_ON_A_LINE = 256
_LARGE = 50_000
"""A smaller table grows fourfold, and a larger one twofold."""

_NEW, _WAITING = 0, 2
"""Where the first and the end of those parts of a run are kept."""
RUNS, STATES, TAKEN, QUEUED, WAITS, STATUS, CULPRIT, CULPRIT_BRANCH = range(8)
"""The counts of a search. After an overflow, the last two hold a state and the branch that leaves the packing."""
GOING, OVERFLOWED, SCATTERED = range(3)

Found: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""The runs; their parts that have yet to be followed; a ring of those with a new part; those that wait; the counts."""


def found_at_first(starts: Intervals, packing: Packing) -> Found:
    runs = np.column_stack([starts.firsts, starts.firsts + starts.lengths])
    return _rehashed(runs, np.hstack([runs, 0 * runs]), packing)


def with_room(found: Found, packing: Packing) -> Found:
    return _rehashed(*found[:2], packing) if 2 * found[-1][RUNS] >= len(found[0]) else found


def runs_in(found: Found) -> Intervals:
    firsts, ends = found[0][found[0][:, END] > 0].T.copy()
    return Intervals(firsts, ends - firsts)


def _rehashed(runs: Array, parts: Array, packing: Packing) -> Found:
    count = int(np.count_nonzero(runs[:, END]))
    size = 1 << max(count.bit_length() + 1 + (count < _LARGE), 10)
    new_runs, new_parts = np.zeros((size, 2), np.int64), np.zeros((size, 4), np.int64)
    found = new_runs, new_parts, np.empty(size, np.int64), np.empty(size, np.int64), np.zeros(8, np.int64)
    _insert(runs, parts, packing.mask({packing.axis}), found)
    return found


@embedded
def resume(found: Found) -> None:
    """What waits becomes new again."""
    _, parts, _, waiting, counts = found
    for slot in waiting[: counts[WAITS]]:
        _note_new(found, slot, parts[slot, _WAITING], parts[slot, _WAITING + 1])
        parts[slot, _WAITING + 1] = 0
    counts[WAITS] = 0


@embedded
def take(found: Found) -> tuple[int, int, int]:
    """The slot of the run that has had a new part for longest, and the first and the end of that part."""
    _, parts, ring, _, counts = found
    slot, counts[TAKEN] = ring[u(counts[TAKEN] & (len(ring) - 1))], counts[TAKEN] + 1
    first, end, parts[slot, _NEW + 1] = parts[slot, _NEW], parts[slot, _NEW + 1], 0
    return slot, first, end


@embedded
def add(found: Found, size: int, source: int, first: int, end: int) -> None:
    """If the table is too full, the run in slot ``source`` is left waiting."""
    runs, _, _, _, counts = found
    slot, others = _home(first & ~size, len(runs)), 0
    while runs[slot, END] and (runs[slot, END] < first or end < runs[slot, FIRST]):
        slot, others = (slot + 1) & (len(runs) - 1), others + 1
    if others > _MOST_ON_A_LINE:
        counts[STATUS] = SCATTERED
    if not runs[slot, END]:
        if 4 * counts[RUNS] > 3 * len(runs):
            wait(found, source, runs[source, FIRST], runs[source, END])
            return
        runs[slot, FIRST], runs[slot, END], counts[RUNS] = first, first, counts[RUNS] + 1
    low, high = runs[slot, FIRST], runs[slot, END]
    if first < low or high < end:
        _note_new(found, slot, first if first < low else high, end if high < end else low)
        runs[slot, FIRST], runs[slot, END] = min(first, low), max(end, high)
        counts[STATES] += max(low - first, 0) + max(end - high, 0)


@embedded
def _note_new(found: Found, slot: int, first: int, end: int) -> None:
    _, parts, ring, _, counts = found
    if not parts[slot, _NEW + 1]:
        ring[u(counts[QUEUED] & (len(ring) - 1))], counts[QUEUED] = slot, counts[QUEUED] + 1
    _widen(parts, slot, _NEW, first, end)


@embedded
def wait(found: Found, slot: int, first: int, end: int) -> None:
    _, parts, _, waiting, counts = found
    if not parts[slot, _WAITING + 1]:
        waiting[counts[WAITS]], counts[WAITS] = slot, counts[WAITS] + 1
    _widen(parts, slot, _WAITING, first, end)


@embedded
def _widen(parts: Array, slot: int, part: int, first: int, end: int) -> None:
    """Let a part of a run, which is empty if its end is 0, take in these states."""
    parts[slot, part] = min(parts[slot, part], first) if parts[slot, part + 1] else first
    parts[slot, part + 1] = max(parts[slot, part + 1], end)


@embedded
def _home(line: int, slots: int) -> Any:
    return np.int64((u(line ^ (line >> 29)) * MIXER) >> u(32)) & (slots - 1)


@compiled
def _insert(runs: Array, parts: Array, size: int, found: Found) -> None:
    new_runs, _, _, _, counts = found
    for old in range(len(runs)):
        if runs[old, END]:
            slot, others = _home(runs[old, FIRST] & ~size, len(new_runs)), 0
            while new_runs[slot, END] and others <= _MOST_ON_A_LINE:
                slot, others = (slot + 1) & (len(new_runs) - 1), others + 1
            new_runs[slot, FIRST], new_runs[slot, END] = runs[old, FIRST], runs[old, END]
            if parts[old, _NEW + 1]:
                _note_new(found, slot, parts[old, _NEW], parts[old, _NEW + 1])
            if parts[old, _WAITING + 1]:
                wait(found, slot, parts[old, _WAITING], parts[old, _WAITING + 1])
            counts[RUNS], counts[STATES] = counts[RUNS] + 1, counts[STATES] + runs[old, END] - runs[old, FIRST]
            if others > _MOST_ON_A_LINE:
                counts[STATUS] = SCATTERED

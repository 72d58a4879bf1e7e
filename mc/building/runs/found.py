"""The runs that a search has found, in that order, so that those it works on lie close. A hash table has their lines.

Each remembers which part of it is new, and which part waits for an answer that the tables of the process lack. Runs on
one line may overlap, which costs only time.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from mc.arrays import Array
from mc.building.runs.lookup import END, FIRST
from mc.building.runs.packing import Packing
from mc.compiled import compiled, embedded, hashed, inlined
from mc.compiled import unsigned as u
from mc.intervals import Intervals

_MOST_ON_A_LINE = 256
_LARGE = 200_000
"""A smaller table grows fourfold, and a larger one twofold."""

_NEW, _WAITING = 2, 4
"""Where the first and the end of those parts of a run are kept, after its own."""
RUNS, STATES, TAKEN, QUEUED, WAITS, STATUS, CULPRIT, CULPRIT_BRANCH = range(8)
"""The counts of a search. After an overflow, the last two hold a state and the branch that leaves the packing."""
GOING, OVERFLOWED, SCATTERED = range(3)

Found: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""The runs; the table, with their numbers plus 1; a ring of those with a new part; those that wait; the counts."""


def found_at_first(starts: Intervals, packing: Packing) -> Found:
    runs = np.column_stack([starts.firsts, starts.firsts + starts.lengths])
    return _rehashed(np.hstack([runs, runs, 0 * runs]), packing)


def with_room(found: Found, packing: Packing) -> Found:
    count = found[-1][RUNS]
    return _rehashed(found[0][:count], packing) if count >= most_runs(len(found[0])) else found


@inlined
def most_runs(room: int) -> int:
    """With more, the search stops to make room. The rest is for the run that it is following."""
    return room - room // 8


def runs_in(found: Found) -> Intervals:
    runs = found[0][: found[-1][RUNS]]
    return Intervals(runs[:, FIRST].copy(), runs[:, END] - runs[:, FIRST])


def _rehashed(old: Array, packing: Packing) -> Found:
    room = 1 << max(len(old).bit_length() + 1 + (len(old) < _LARGE), 12)
    runs, (ring, waiting) = np.empty((room, 6), np.int64), np.empty((2, room), np.int32)
    found = runs, np.zeros(2 * room, np.int32), ring, waiting, np.zeros(8, np.int64)
    _insert(old, packing.mask({packing.axis}), found)
    return found


@embedded
def resume(found: Found) -> None:
    """What waits becomes new again."""
    runs, _, _, waiting, counts = found
    for run in waiting[: counts[WAITS]]:
        _note_new(found, run, runs[u(run), _WAITING], runs[u(run), _WAITING + 1])
        runs[u(run), _WAITING + 1] = 0
    counts[WAITS] = 0


@embedded
def take(found: Found) -> tuple[int, int, int]:
    """The run that has had a new part for longest, and the first and the end of that part."""
    runs, _, ring, _, counts = found
    run, counts[TAKEN] = ring[u(counts[TAKEN] & (len(ring) - 1))], counts[TAKEN] + 1
    first, end, runs[u(run), _NEW + 1] = runs[u(run), _NEW], runs[u(run), _NEW + 1], 0
    return run, first, end


@embedded
def add(found: Found, size: int, source: int, first: int, end: int) -> None:
    """If there is no room, the run ``source`` is left waiting."""
    runs, slots, _, _, counts = found
    slot, others = hashed(first & ~size, len(slots)), 0
    while slots[slot] and (runs[u(slots[slot] - 1), END] < first or end < runs[u(slots[slot] - 1), FIRST]):
        slot, others = (slot + u(1)) & u(len(slots) - 1), others + 1
    if others > _MOST_ON_A_LINE:
        counts[STATUS] = SCATTERED
    if not slots[slot]:
        if counts[RUNS] == len(runs):
            wait(found, source, runs[source, FIRST], runs[source, END])
            return
        _append(found, slot, first, first)
    run = slots[slot] - 1
    low, high = runs[u(run), FIRST], runs[u(run), END]
    if first < low or high < end:
        _note_new(found, run, first if first < low else high, end if high < end else low)
        runs[u(run), FIRST], runs[u(run), END] = min(first, low), max(end, high)
        counts[STATES] += max(low - first, 0) + max(end - high, 0)


@embedded
def _append(found: Found, slot: int, first: int, end: int) -> None:
    runs, slots, _, _, counts = found
    run = u(counts[RUNS])
    runs[run, FIRST], runs[run, END], runs[run, _NEW + 1], runs[run, _WAITING + 1] = first, end, 0, 0
    slots[slot] = counts[RUNS] = counts[RUNS] + 1
    counts[STATES] += end - first


@embedded
def _note_new(found: Found, run: int, first: int, end: int) -> None:
    runs, _, ring, _, counts = found
    if not runs[u(run), _NEW + 1]:
        ring[u(counts[QUEUED] & (len(ring) - 1))], counts[QUEUED] = run, counts[QUEUED] + 1
    _widen(runs, u(run), _NEW, first, end)


@embedded
def wait(found: Found, run: int, first: int, end: int) -> None:
    runs, _, _, waiting, counts = found
    if not runs[run, _WAITING + 1]:
        waiting[counts[WAITS]], counts[WAITS] = run, counts[WAITS] + 1
    _widen(runs, u(run), _WAITING, first, end)


@embedded
def _widen(runs: Array, run: int, part: int, first: int, end: int) -> None:
    """Let a part of a run, which is empty if its end is 0, take in these states."""
    runs[run, part] = min(runs[run, part], first) if runs[run, part + 1] else first
    runs[run, part + 1] = max(runs[run, part + 1], end)


@compiled
def _insert(old: Array, size: int, found: Found) -> None:
    _, slots, _, _, counts = found
    for run in range(len(old)):
        slot, others = hashed(old[run, FIRST] & ~size, len(slots)), 0
        while slots[slot] and others <= _MOST_ON_A_LINE:
            slot, others = (slot + u(1)) & u(len(slots) - 1), others + 1
        _append(found, slot, old[run, FIRST], old[run, END])
        if old[run, _NEW + 1]:
            _note_new(found, run, old[run, _NEW], old[run, _NEW + 1])
        if old[run, _WAITING + 1]:
            wait(found, run, old[run, _WAITING], old[run, _WAITING + 1])
        if others > _MOST_ON_A_LINE:
            counts[STATUS] = SCATTERED

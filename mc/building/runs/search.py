"""Finding the reachable states in compiled code, a run at a time. No jump is kept.

The runs that are found lie in a hash table, under their lines. Each remembers which part of it is new, and which part
waits for an answer that the tables lack. Runs on one line may overlap, which costs only time.
"""

from __future__ import annotations

import logging
from typing import Any, TypeAlias

import numpy as np

from mc import deadline, memory
from mc.arrays import Array
from mc.building.jumps import KINDS, OUTSIDE, too_many_states
from mc.building.runs.lookup import (
    CARRIES,
    END,
    FALL,
    FIRST,
    IS_LOSSY,
    LIMITED,
    LINE,
    MIXER,
    ONES,
    RISE,
    UNKNOWN,
    Tables,
    branches_at,
    events_of,
    kind_at,
    side_at,
)
from mc.building.runs.packing import IrregularChain, OutgrownPacking, Packing
from mc.building.runs.tabulation import Tabulation
from mc.compiled import compiled, uncounted
from mc.compiled import unsigned as u
from mc.intervals import Intervals

SHORTEST_MEAN_RUN = 5
_MANY_RUNS = 50_000
_MOST_ON_A_LINE = 256
_TURNS_AT_ONCE, _FEW_MISSES = 1 << 20, 500
_BYTES_PER_STATE, _BYTES_PER_RUN = 40, 300
"""The states count with the vanishing ones, and with the few vectors that any use of the chain needs."""

_NEW, _WAITING = 0, 2
"""Where the first and the end of those parts of a run are kept."""
_RUNS, _STATES, _TAKEN, _QUEUED, _WAITS, _STATUS, _CULPRIT, _BRANCH = range(8)
"""The counts of a search. After an overflow, the last two hold a state and the branch that leaves the packing."""
_GOING, _OVERFLOWED, _SCATTERED = range(3)
_log = logging.getLogger(__name__)

Found: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""The runs; their parts that have yet to be followed; a ring of the runs with a new part; those that wait; the counts."""


def reachable(tabulation: Tabulation, starts: Intervals) -> list[Intervals]:
    """The sorted runs of each kind of state that the process reaches inside its truncation, or one jump outside it.

    It widens the packing of the tabulation if it must.
    """
    ends = np.column_stack(tabulation.packing.ranges(starts))
    while True:
        try:
            kinds, runs = tabulation.classified(_searched(tabulation, starts))
            return [runs[kinds == kind].union() for kind in KINDS]
        except OutgrownPacking as outgrown:
            old, ends = tabulation.packing, np.column_stack([ends, outgrown.table])
            tabulation.repack(Packing.around(old.names, old.axis, ends.min(axis=1), ends.max(axis=1)))
            starts = Intervals(old.repacked(starts.firsts, tabulation.packing), starts.lengths)


def _searched(tabulation: Tabulation, starts: Intervals) -> Intervals:
    packing, parts = tabulation.packing, np.zeros((len(starts), 4), np.int64)
    parts[:, _NEW], parts[:, _NEW + 1] = starts.firsts, starts.firsts + starts.lengths
    found = _rehashed(parts[:, :_WAITING].copy(), parts, packing)
    try:
        while True:
            deadline.check()
            _search(tabulation.tables, found)
            _require_gain(tabulation, found)
            if (counts := found[-1])[_TAKEN] == counts[_QUEUED] and not counts[_WAITS]:
                return _runs(found).union()
            tabulation.learn_missed()
            if 2 * counts[_RUNS] >= len(found[0]):
                found = _rehashed(*found[:2], packing)
    except OutgrownPacking as outgrown:
        raise OutgrownPacking(np.column_stack([outgrown.table, *packing.ranges(_runs(found))])) from None


def _runs(found: Found) -> Intervals:
    firsts, ends = found[0][found[0][:, END] > 0].T.copy()
    return Intervals(firsts, ends - firsts)


def _rehashed(runs: Array, parts: Array, packing: Packing) -> Found:
    count = int(np.count_nonzero(runs[:, END]))
    size = 1 << max(count.bit_length() + 1 + (count < _MANY_RUNS), 10)
    new_runs, new_parts = np.zeros((size, 2), np.int64), np.zeros((size, 4), np.int64)
    found = new_runs, new_parts, np.empty(size, np.int32), np.empty(size, np.int32), np.zeros(8, np.int64)
    _insert(runs, parts, packing.mask({packing.axis}), found)
    return found


def _require_gain(tabulation: Tabulation, found: Found) -> None:
    counts, budget = found[-1], memory.budget()
    runs, states = int(counts[_RUNS]), int(counts[_STATES])
    if states * _BYTES_PER_STATE + runs * _BYTES_PER_RUN > budget or states >= 2**31:
        runs, states = len(distinct := _runs(found).union()), distinct.count
        if states * _BYTES_PER_STATE + runs * _BYTES_PER_RUN > budget or states >= 2**31:
            raise too_many_states(states, budget, tabulation.truncation is not None)
    if counts[_STATUS] == _SCATTERED or (runs > _MANY_RUNS and states < SHORTEST_MEAN_RUN * runs):
        raise IrregularChain
    if counts[_STATUS] == _OVERFLOWED:
        packing, branch = tabulation.packing, tabulation.tables[3][counts[_BRANCH]]
        source, rise, fall = packing.table(np.array([counts[_CULPRIT], branch[RISE], branch[FALL]])).T.astype(np.int64)
        raise OutgrownPacking((source + rise - fall)[:, None])
    if runs > _MANY_RUNS:
        _log.info("building: %s states found", f"{states:,}")


@uncounted
def _search(tables: Tables, found: Found) -> None:
    """Follow the new parts until there are none, or the table is half full, or Python should have a turn.

    It should once the misses outnumber the answers, since a run that waits is followed twice.
    """
    (runs, parts, ring, waiting, counts), missed = found, tables[6]
    for slot in waiting[: counts[_WAITS]]:
        _note_new(found, slot, parts[slot, _WAITING], parts[slot, _WAITING + 1])
        parts[slot, _WAITING + 1] = 0
    counts[_WAITS], last_turn = 0, counts[_TAKEN] + _TURNS_AT_ONCE
    most_misses = min(len(tables[2]) + _FEW_MISSES, len(missed) - 1)
    while counts[_TAKEN] < min(counts[_QUEUED], last_turn) and 2 * counts[_RUNS] < len(runs):
        slot, counts[_TAKEN] = ring[u(counts[_TAKEN] & (len(ring) - 1))], counts[_TAKEN] + 1
        address, stop, parts[slot, _NEW + 1] = parts[slot, _NEW], parts[slot, _NEW + 1], 0
        while address < stop:
            kind, low, high = kind_at(tables, address, stop)
            if kind == UNKNOWN:
                _wait(found, slot, address, min(high, stop))
            first_event, end_event = events_of(tables, kind)
            for event in range(first_event, end_event):
                _follow(tables, found, slot, event, address, min(high, stop), low, high)
            address = high
        if counts[_STATUS] != _GOING or missed[0, 0] >= most_misses:
            return


@uncounted
def _follow(
    tables: Tables, found: Found, slot: int, event: int, address: int, stop: int, lowest: int, highest: int
) -> None:
    """One event, from some states of a run. From ``lowest`` to ``highest`` the states of its line are of one kind."""
    constants, branches, (runs, _, _, _, counts) = tables[0], tables[3], found
    line, size = address & ~constants[LINE], constants[LINE]
    while address < stop:
        first, end, low, high = branches_at(tables, event, address, stop)
        low, high, last = max(low, lowest), min(high, highest), min(high, stop)
        if first == UNKNOWN:
            _wait(found, slot, address, last)
        for branch in range(first, end):
            rise, fall = branches[u(branch), RISE], branches[u(branch), FALL]
            top, step = last - 1 + constants[ONES], rise - fall
            carries, borrows = top ^ rise ^ (top + rise), address ^ fall ^ (address - fall)
            if (carries | borrows) & constants[CARRIES]:
                counts[_STATUS], counts[_BRANCH] = _OVERFLOWED, branch
                counts[_CULPRIT] = last - 1 if carries & constants[CARRIES] else address
                return
            target, target_end = address + step, last + step
            if rise | fall <= size:  # a step along the line repeats as far as nothing changes, if it leaves no gap
                if 0 < rise <= last - max(low, runs[slot, FIRST]):
                    target_end = min(high + rise, line + size)
                elif 0 < fall <= min(high, runs[slot, END]) - address:
                    target = max(low - fall, line)
            loss = rise & constants[LIMITED] if branches[u(branch), IS_LOSSY] else 0
            _add(found, size, slot, target, target_end)
            if loss and loss != step:
                target = address + step
                while target < last + step:
                    side, _, beyond = side_at(tables, target, last + step)
                    beyond = min(beyond, last + step)
                    if side == OUTSIDE:
                        _add(found, size, slot, target - loss, beyond - loss)
                    elif side == UNKNOWN:
                        _wait(found, slot, target - step, beyond - step)
                    target = beyond
        address = high


@uncounted
def _add(found: Found, size: int, source: int, first: int, end: int) -> None:
    """If the table is too full, the run in slot ``source`` is left waiting."""
    runs, _, _, _, counts = found
    slot, others = _home(first & ~size, len(runs)), 0
    while runs[slot, END] and (runs[slot, END] < first or end < runs[slot, FIRST]):
        slot, others = (slot + 1) & (len(runs) - 1), others + 1
    if others > _MOST_ON_A_LINE:
        counts[_STATUS] = _SCATTERED
    if not runs[slot, END]:
        if 4 * counts[_RUNS] > 3 * len(runs):
            _wait(found, source, runs[source, FIRST], runs[source, END])
            return
        runs[slot, FIRST], runs[slot, END], counts[_RUNS] = first, first, counts[_RUNS] + 1
    low, high = runs[slot, FIRST], runs[slot, END]
    if first < low or high < end:
        _note_new(found, slot, first if first < low else high, end if high < end else low)
        runs[slot, FIRST], runs[slot, END] = min(first, low), max(end, high)
        counts[_STATES] += max(low - first, 0) + max(end - high, 0)


@uncounted
def _note_new(found: Found, slot: int, first: int, end: int) -> None:
    _, parts, ring, _, counts = found
    if not parts[slot, _NEW + 1]:
        ring[u(counts[_QUEUED] & (len(ring) - 1))], counts[_QUEUED] = slot, counts[_QUEUED] + 1
    _widen(parts, slot, _NEW, first, end)


@uncounted
def _wait(found: Found, slot: int, first: int, end: int) -> None:
    _, parts, _, waiting, counts = found
    if not parts[slot, _WAITING + 1]:
        waiting[counts[_WAITS]], counts[_WAITS] = slot, counts[_WAITS] + 1
    _widen(parts, slot, _WAITING, first, end)


@uncounted
def _widen(parts: Array, slot: int, part: int, first: int, end: int) -> None:
    """Let a part of a run, which is empty if its end is 0, take in these states."""
    parts[slot, part] = min(parts[slot, part], first) if parts[slot, part + 1] else first
    parts[slot, part + 1] = max(parts[slot, part + 1], end)


@uncounted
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
                _wait(found, slot, parts[old, _WAITING], parts[old, _WAITING + 1])
            counts[_RUNS], counts[_STATES] = counts[_RUNS] + 1, counts[_STATES] + runs[old, END] - runs[old, FIRST]
            if others > _MOST_ON_A_LINE:
                counts[_STATUS] = _SCATTERED

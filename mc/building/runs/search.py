"""Finding the reachable states in compiled code, a run at a time. No jump is kept."""

from __future__ import annotations

import logging

import numpy as np

from mc import deadline, memory
from mc.building.jumps import KINDS, OUTSIDE, too_many_states
from mc.building.runs.found import (
    CULPRIT,
    CULPRIT_BRANCH,
    GOING,
    OVERFLOWED,
    QUEUED,
    RUNS,
    SCATTERED,
    STATES,
    STATUS,
    TAKEN,
    WAITS,
    Found,
    add,
    found_at_first,
    most_runs,
    resume,
    runs_in,
    take,
    wait,
    with_room,
)
from mc.building.runs.lookup import (
    CARRIES,
    END,
    FALL,
    FIRST,
    IS_LOSSY,
    LIMITED,
    LINE,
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
from mc.compiled import embedded, uncounted
from mc.compiled import unsigned as u
from mc.intervals import Intervals

_SHORTEST_MEAN_RUN = 5
_MANY_RUNS = 50_000
_TURNS_AT_ONCE, _FEW_MISSES = 1 << 20, 500
_BYTES_PER_STATE, _BYTES_PER_RUN = 40, 300
"""The states count with the vanishing ones, and with the few vectors that any use of the chain needs."""

_log = logging.getLogger(__name__)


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
            tabulation.repack(Packing.around(tabulation.process, old.axis, ends.min(axis=1), ends.max(axis=1)))
            starts = Intervals(old.repacked(starts.firsts, tabulation.packing), starts.lengths)


def _searched(tabulation: Tabulation, starts: Intervals) -> Intervals:
    found = found_at_first(starts, packing := tabulation.packing)
    try:
        while True:
            deadline.check()
            _search(tabulation.tables, found)
            _require_sound(tabulation, found)
            if (counts := found[-1])[TAKEN] == counts[QUEUED] and not counts[WAITS]:
                return runs_in(found).union()
            tabulation.learn_missed()
            found = with_room(found, packing)
    except OutgrownPacking as outgrown:
        raise OutgrownPacking(np.column_stack([outgrown.table, *packing.ranges(runs_in(found))])) from None


def _require_sound(tabulation: Tabulation, found: Found) -> None:
    """Raise if the runs would not fit in memory or in the packing, or are too short to gain anything."""
    counts, budget = found[-1], memory.budget()
    runs, states = int(counts[RUNS]), int(counts[STATES])
    if not _fits(runs, states, budget):  # they may overlap
        runs, states = len(distinct := runs_in(found).union()), distinct.count
    if not _fits(runs, states, budget):
        raise too_many_states(states, budget, tabulation.truncation is not None)
    if counts[STATUS] == SCATTERED or (runs > _MANY_RUNS and states < _SHORTEST_MEAN_RUN * runs):
        raise IrregularChain
    if counts[STATUS] == OVERFLOWED:
        packing, branch = tabulation.packing, tabulation.tables[3][counts[CULPRIT_BRANCH]]
        source, rise, fall = packing.table(np.array([counts[CULPRIT], branch[RISE], branch[FALL]])).T.astype(np.int64)
        raise OutgrownPacking((source + rise - fall)[:, None])
    if runs > _MANY_RUNS:
        _log.info("building: %s states found", f"{states:,}")


def _fits(runs: int, states: int, budget: float) -> bool:
    return states * _BYTES_PER_STATE + runs * _BYTES_PER_RUN <= budget and states < 2**31


@uncounted
def _search(tables: Tables, found: Found) -> None:
    """Follow the new parts until there are none, or room runs short, or Python should have a turn.

    It should once the misses outnumber the answers, since a run that waits is followed twice.
    """
    runs, counts, missed = found[0], found[-1], tables[-1]
    most_misses, last_turn = min(len(tables[2]) + _FEW_MISSES, len(missed) - 1), counts[TAKEN] + _TURNS_AT_ONCE
    resume(found)
    while counts[TAKEN] < min(counts[QUEUED], last_turn) and counts[RUNS] < most_runs(len(runs)):
        run, address, stop = take(found)
        while address < stop:
            kind, low, high = kind_at(tables, address, stop)
            if kind == UNKNOWN:
                wait(found, run, address, min(high, stop))
            first_event, end_event = events_of(tables, kind)
            for event in range(first_event, end_event):
                _follow(tables, found, run, event, address, min(high, stop), low, high)
            address = high
        if counts[STATUS] != GOING or missed[0, 0] >= most_misses:
            return


@embedded
def _follow(
    tables: Tables, found: Found, run: int, event: int, address: int, stop: int, lowest: int, highest: int
) -> None:
    """One event, from some states of a run. From ``lowest`` to ``highest`` the states of its line are of one kind."""
    constants, branches, (runs, _, _, _, counts) = tables[0], tables[3], found
    line, size = address & ~constants[LINE], constants[LINE]
    while address < stop:
        first, end, low, high = branches_at(tables, event, address, stop)
        low, high, last = max(low, lowest), min(high, highest), min(high, stop)
        if first == UNKNOWN:
            wait(found, run, address, last)
        for branch in range(first, end):
            rise, fall = branches[u(branch), RISE], branches[u(branch), FALL]
            top, step = last - 1 + constants[ONES], rise - fall
            carries, borrows = top ^ rise ^ (top + rise), address ^ fall ^ (address - fall)
            if (carries | borrows) & constants[CARRIES]:
                counts[STATUS], counts[CULPRIT_BRANCH] = OVERFLOWED, branch
                counts[CULPRIT] = last - 1 if carries & constants[CARRIES] else address
                return
            target, target_end = address + step, last + step
            if rise | fall <= size:  # a step along the line repeats as far as nothing changes, if it leaves no gap
                if 0 < rise <= last - max(low, runs[run, FIRST]):
                    target_end = min(high + rise, line + size)
                elif 0 < fall <= min(high, runs[run, END]) - address:
                    target = max(low - fall, line)
            loss = rise & constants[LIMITED] if branches[u(branch), IS_LOSSY] else 0
            add(found, size, run, target, target_end)
            if loss and loss != step:
                target = address + step
                while target < last + step:
                    side, _, beyond = side_at(tables, target, last + step)
                    beyond = min(beyond, last + step)
                    if side == OUTSIDE:
                        add(found, size, run, target - loss, beyond - loss)
                    elif side == UNKNOWN:
                        wait(found, run, target - step, beyond - step)
                    target = beyond
        address = high

"""Reading the tables of a process in compiled code.

Each answer comes with the stretch of its line on which it holds. An answer that no table has yet is noted as missed.
"""

from __future__ import annotations

from typing import TypeAlias

from mc.arrays import Array
from mc.building.jumps import INSTANT, OUTSIDE, TIMED
from mc.compiled import embedded, hashed
from mc.compiled import unsigned as u

UNKNOWN = -1
HINTS = 1 << 13
_ENDLESS = 1 << 62

MASK, RUN, BRANCH = range(3)
"""Of a function: the bits that it reads, and where its runs and its branches begin. One more row ends the last."""
FIRST, END, FIRST_BRANCH, END_BRANCH = range(4)
"""Of a run on which a function does not change."""
RISE, FALL, IS_LOSSY = range(3)
"""Of a branch: what it adds to an address, and what it takes away."""
LINE, ONES, CARRIES, LIMITED, INSTANTS, EVENTS = range(6)
"""The bits of the axis; the lowest bit of each field; the bit above each; the bits that a truncation limits; and the
number of instant events, which come first, and of all. Event e has the functions 2e, its guard, and 2e + 1."""

# Plain tuples: numba's cache would remember a class by its name, and fail to load once that changed.
Inequalities: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""The bound of each, its weight along the axis, and where its terms end; the shift, mask and low of each term;
and its weight."""
Tables: TypeAlias = tuple[tuple[int, ...], Array, Array, Array, Inequalities, Array, Array]
"""The constants, the functions, their runs and their branches; the truncation; hints; and the misses.

A truncation that is not made of inequalities is one more function. A miss has a function, a first and an end. The
first row counts them.
"""


@embedded
def answer_at(tables: Tables, function: int, address: int, stop: int) -> tuple[int, int, int, int]:
    """The branches that a function gives a state, from first to end, and the low and high of the stretch.

    If they are unknown, the first is UNKNOWN, and the stretch, which ends at ``stop`` or sooner, is noted.
    """
    _, functions, runs, _, _, hints, missed = tables
    mask, first, end = functions[u(function), MASK], functions[u(function), RUN], functions[u(function + 1), RUN]
    key = address & mask
    slot = (hashed(key, HINTS) + u(function)) & u(HINTS - 1)
    run = hints[slot]
    if not (first <= run < end and runs[u(run), FIRST] <= key < runs[u(run), END]):
        run, above = first, end
        while run < above:
            middle = (run + above) >> 1
            run, above = (middle + 1, above) if runs[u(middle), END] <= key else (run, middle)
        if run == end or key < runs[u(run), FIRST]:
            stop = min(stop, address + (runs[u(run), FIRST] - key)) if mask & 1 and run < end else stop
            row = missed[0, 0] + 1
            if row < len(missed):
                missed[0, 0], missed[u(row), 0], missed[u(row), 1] = row, function, address
                missed[u(row), 2] = stop if mask & 1 else address + 1
            return UNKNOWN, UNKNOWN, address, stop
        hints[slot] = run
    base = functions[u(function), BRANCH]
    low, high = address - (key - runs[u(run), FIRST]), address + (runs[u(run), END] - key)
    low, high = (low, high) if mask & 1 else (0, _ENDLESS)
    return base + runs[u(run), FIRST_BRANCH], base + runs[u(run), END_BRANCH], low, high


@embedded
def branches_at(tables: Tables, event: int, address: int, stop: int) -> tuple[int, int, int, int]:
    """As ``answer_at``, for an event with its guard."""
    first, end, low, high = answer_at(tables, 2 * event, address, stop)
    if first == end:
        return first, end, low, high
    first, end, own_low, own_high = answer_at(tables, 2 * event + 1, address, min(stop, high))
    return first, end, max(low, own_low), min(high, own_high)


@embedded
def events_of(tables: Tables, kind: int) -> tuple[int, int]:
    """The first and the end of those that happen in a state of this kind."""
    instants, events = tables[0][INSTANTS], tables[0][EVENTS]
    return (instants, events) if kind == TIMED else (0, instants if kind == INSTANT else 0)


@embedded
def kind_at(tables: Tables, address: int, stop: int) -> tuple[int, int, int]:
    """TIMED, INSTANT, OUTSIDE or UNKNOWN, and the stretch."""
    kind, low, high = side_at(tables, address, stop)
    for event in range(tables[0][INSTANTS] if kind == TIMED else 0):
        first, end, own_low, own_high = answer_at(tables, 2 * event, address, min(stop, high))
        low, high = max(low, own_low), min(high, own_high)
        if first < end:
            return INSTANT, low, high
        kind = UNKNOWN if first == UNKNOWN else kind
    return kind, low, high


@embedded
def side_at(tables: Tables, address: int, stop: int) -> tuple[int, int, int]:
    """As ``kind_at``, but every state inside the truncation counts as TIMED."""
    size, truncation = tables[0][LINE], 2 * tables[0][EVENTS]
    line = address & ~size
    if len(tables[1]) > truncation + 1:
        first, end, low, high = answer_at(tables, truncation, address, stop)
        kind = UNKNOWN if first == UNKNOWN else TIMED if first < end else OUTSIDE
        return kind, max(low, line), min(high, line + size)
    low, high = _kept_part(tables[4], line, size)
    if low <= address < high:
        return TIMED, low, high
    return (OUTSIDE, line, low) if address < low else (OUTSIDE, max(low, high), line + size)


@embedded
def _kept_part(inequalities: Inequalities, line: int, size: int) -> tuple[int, int]:
    """A division says where to look, but the sum itself decides, so that a tie rounds as in the truncation's own."""
    bounds, slopes, ends, _, _ = inequalities
    low, high, first = line, line + size, 0
    for k in range(len(bounds)):
        room = bounds[k] - _total(inequalities, first, ends[k], line)
        if slopes[k]:
            below, above = line - 1, line + size
            middle, is_guess = line + int(min(max(room / slopes[k], 0.0), size - 1.0)), True
            while above - below > 1:
                is_before = (_total(inequalities, first, ends[k], middle) <= bounds[k]) == (slopes[k] > 0)
                below, above = (middle, above) if is_before else (below, middle)
                beside = middle + 1 if is_before else middle - 1
                middle, is_guess = beside if is_guess else (below + above) >> 1, False
            low, high = (low, min(high, above)) if slopes[k] > 0 else (max(low, above), high)
        elif room < 0:
            high = line
        first = ends[k]
    return low, high


@embedded
def _total(inequalities: Inequalities, first: int, end: int, address: int) -> float:
    """It must not be fused: each product is rounded, as in NumPy."""
    _, _, _, fields, weights = inequalities
    total = 0.0
    for term in range(u(first), u(end)):
        total += weights[term] * ((address >> fields[term, 0] & fields[term, 1]) + fields[term, 2])
    return total

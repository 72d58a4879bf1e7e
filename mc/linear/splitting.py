"""Splitting a matrix as M - N for Gauss-Seidel sweeps, with like rows stored once.

M holds the diagonal, the entries that a sweep has already updated when it needs them, and the tridiagonal lines; N
holds the rest. A run of rows shares one set of values. Mostly its columns rise by one from row to row, and are stored
once too, which spares a sweep nearly all its reading. Otherwise they are listed row by row.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from mc.arrays import Array
from mc.bands import RowRuns
from mc.compiled import compiled, inlined
from mc.compiled import unsigned as u

_LARGEST_MAGNIFICATION = 1e5
"""Of rounding errors in a pivot. Past it a line is cut, since it is so nearly closed that its solve means little."""

_PLACES = ("run", "share", "factor", "early_column", "early_value", "late_column", "late_value")
PIECE = np.dtype([(name, np.int64) for name in ("first", "last", "settled", "waits", "given", "runs", "fed", *_PLACES)])
"""The rows from ``first`` to ``last``. They are swept once the first ``waits`` pieces, or ``settled`` rows, are done.

It begins in run ``given`` of the matrix, and has ``runs`` runs from number ``run`` on. N has entries in ``fed`` of its
rows, whose feedback begins at place ``share``. The other fields say where its factors and its entries begin.
"""

LENGTH, EARLY, LATE, FORM = range(4)
"""What is known of a run: its rows, the entries that each has in the rest of M and in N, and the flags below."""
LISTED, IN_LINE, ENDS_LINE = 1, 2, 4
"""Its columns are listed. It is part of a line of several rows, so each row has its own factors. It ends that line."""
OWN_FIRST, OWN_LAST = 8, 16
"""Its first row, or its last, has factors of its own, as at the two ends of a queue."""

# Plain tuples: numba's cache would remember a class by its name, and fail to load once that changed.
Entries: TypeAlias = tuple[Array, Array]
"""Their columns and their values, run after run."""
Splitting: TypeAlias = tuple[Array, Array, Entries, Entries]
"""The runs; their factors: the inverse pivot, and that times the entries beside the diagonal; the rest of M; and N."""


def split(gathered: RowRuns, diagonal: Array, pieces: Array) -> Splitting:
    """The splitting of diag(diagonal) - gathered. It fills in the pieces' places."""
    dtype = np.result_type(gathered.values, diagonal)
    given = *gathered[:3], np.ascontiguousarray(gathered.values, dtype), np.ascontiguousarray(diagonal, dtype)
    pieces["given"] = np.searchsorted(gathered.firsts, pieces["first"].astype(np.int32), "right") - 1
    # A run is cut wherever its diagonal changes, which is mostly nowhere.
    for cuts in (4, len(diagonal)):
        runs, count = min(cuts * len(gathered.firsts), len(diagonal)), min(cuts * len(gathered.values), gathered.count)
        early, late = ((np.empty(count, np.uint32), np.empty(count, dtype)) for _ in range(2))
        parts = np.empty((runs, 4), np.uint32), np.empty((len(diagonal), 3), dtype), early, late
        places: tuple[int, ...] = (0,) * len(_PLACES)
        for piece in pieces:
            for name, place in zip(_PLACES, places, strict=True):
                piece[name] = place
            if (places := _split(*given, piece, parts))[0] < 0:
                break
            piece["runs"], piece["fed"] = places[0] - piece["run"], places[1] - piece["share"]
        else:
            break
    return parts[0][: places[0]], *parts[1:]


@compiled
def _split(
    firsts: Array, starts: Array, columns: Array, values: Array, diagonal: Array, piece: np.void, parts: Splitting
) -> tuple[int, ...]:
    """Factorise the lines as the Thomas algorithm does, and sort the other entries.

    Returns the next places, of which the first is -1 if there is no room.
    """
    runs, factors, (early_columns, early_values), (late_columns, late_values) = parts
    first, last, settled = piece["first"], piece["last"], piece["settled"]
    run, fed, factor = piece["run"] - 1, piece["share"], piece["factor"]
    early_column, early_value = piece["early_column"], piece["early_value"]
    late_column, late_value = piece["late_column"], piece["late_value"]
    i, line, given = first, first, piece["given"]
    pivot, pivot_error = diagonal[first], abs(diagonal[first])
    while i < last:
        given += i == firsts[u(given + 1)]
        entries = starts[u(given + 1)] - starts[u(given)]
        if run + 1 == len(runs) or max(early_column, late_column) + entries > len(early_columns):
            return -1, 0, 0, 0, 0, 0, 0
        stop = i + 1 if i == first else min(firsts[u(given + 1)], last)
        before, after = _beside_diagonal(firsts, starts, columns, values, given)
        before *= i > first

        end = i  # the rows from i up to here are alike
        while after != 0 and end < stop and end + 1 < last:
            following = given + (end + 1 == firsts[u(given + 1)])
            is_alike = following == given and end > first
            below = before if is_alike else _beside_diagonal(firsts, starts, columns, values, following)[0]
            scale, next_pivot = 1 / pivot, diagonal[u(end + 1)]
            returning = below * (after * scale)
            pivot_error = abs(next_pivot) + pivot_error * abs(returning * scale)
            if not pivot_error < _LARGEST_MAGNIFICATION * abs(next_pivot - returning):
                break
            row = u(factor + end - i)
            factors[row, 0], factors[row, 1], factors[row, 2] = scale, before * scale, after * scale
            end, pivot = end + 1, next_pivot - returning
        is_linked = end > i
        form = IN_LINE if is_linked else IN_LINE + ENDS_LINE if line < i else 0
        if not is_linked:
            factors[u(factor), 0], factors[u(factor), 1], factors[u(factor), 2] = 1 / pivot, before / pivot, 0
            end += 1
            while not form and after == 0 and end < stop and diagonal[u(end)] == pivot:
                end += 1

        earlies = lates = 0
        for p in range(u(starts[u(given)]), u(starts[u(given + 1)])):
            j = columns[p] + (i - firsts[u(given)])
            if (j == i - 1 and i > first) or (j == i + 1 and is_linked):
                continue
            highest = j + (end - i - 1)
            if highest < settled or ((j >= first or settled == first) and (highest if form else j) < line):
                early_columns[u(early_column + earlies)], early_values[u(early_value + earlies)] = j, values[p]
                earlies += 1
            else:
                late_columns[u(late_column + lates)], late_values[u(late_value + lates)] = j, values[p]
                lates += 1
        fed += (end - i) * (lates > 0)

        r, rise, own = u(run), runs[u(max(run, 0)), LENGTH], 0  # can these rows join the run before, with a flag?
        joins = i > first and runs[r, EARLY] == earlies and runs[r, LATE] == lates
        if joins and form:
            joins = runs[r, FORM] & ~LISTED == IN_LINE
        elif joins:
            joins = not runs[r, FORM] & (IN_LINE + OWN_LAST)
            if factors[u(factor), 0] != factors[u(factor - 1), 0] or factors[u(factor), 1] != factors[u(factor - 1), 1]:
                own = OWN_FIRST if rise == 1 else OWN_LAST
                joins &= (rise == 1) != (end == i + 1)  # one row and several
        joins = joins and _repeat(early_values, early_value, earlies, 0) and _repeat(late_values, late_value, lates, 0)
        if joins:
            is_listed = runs[r, FORM] & LISTED > 0
            rises = _repeat(early_columns, early_column, earlies, rise)
            rises &= _repeat(late_columns, late_column, lates, rise)
            if rises and not is_listed:
                earlies = lates = 0
            elif (is_listed or rise == 1) and end == i + 1 and not own:
                own = LISTED
            else:
                joins = False
        if joins:
            runs[r, LENGTH] += end - i
            runs[r, FORM] |= form | own
        else:
            run, r, early_value, late_value = run + 1, u(run + 1), early_value + earlies, late_value + lates
            runs[r, LENGTH], runs[r, EARLY], runs[r, LATE], runs[r, FORM] = end - i, earlies, lates, form
        early_column, late_column = early_column + earlies, late_column + lates
        factor += end - i if form else int(not joins or own >= OWN_FIRST)
        i = end
        if not is_linked and i < last:
            line, pivot, pivot_error = i, diagonal[u(i)], abs(diagonal[u(i)])
    return run + 1, fed, factor, early_column, early_value, late_column, late_value


@inlined
def _beside_diagonal(firsts: Array, starts: Array, columns: Array, values: Array, run: int) -> tuple[float, float]:
    """The entries just before and just after it, in the rows of a given run."""
    before = after = values.dtype.type(0)
    for p in range(u(starts[u(run)]), u(starts[u(run + 1)])):
        offset = columns[p] - firsts[u(run)]
        before, after = values[p] if offset == -1 else before, values[p] if offset == 1 else after
    return before, after


@inlined
def _repeat(entries: Array, first: int, count: int, rise: int) -> bool:
    """Whether the ``count`` entries from ``first`` on are the ones before them, plus ``rise``."""
    is_same = True
    for k in range(first, first + count):
        is_same &= entries[u(k)] == entries[u(k - count)] + rise
    return is_same

"""Gauss-Seidel sweeps that solve each line of neighbouring states exactly.

In a good order the N of the splitting M - N has few rows, so an iteration need only carry N x.

Each stage is cut into pieces, which the threads take in turn. A piece waits for the stages before its own. What flows
between two pieces of a stage goes to N, so the result does not depend on which thread is faster.
"""

from __future__ import annotations

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from mc import threads
from mc.arrays import Array
from mc.bands import RowRuns
from mc.compiled import add_atomically, compiled, embedded, fused
from mc.compiled import unsigned as u
from mc.intervals import Intervals
from mc.linear.splitting import (
    EARLY,
    ENDS_LINE,
    FORM,
    IN_LINE,
    LATE,
    LENGTH,
    LISTED,
    OWN_FIRST,
    OWN_LAST,
    PIECE,
    Splitting,
    split,
)

_SMALLEST_PIECE = 30_000
"""A cut delays the flow across it by a sweep, which in a smaller piece is too much of the flow."""
_FEWEST_SHARED_ROWS = 200_000
_part: Any = partial(embedded, is_fused=True)


class Sweeps:
    """The splitting of diag(diagonal) - gathered, where row i of ``gathered`` holds what flows into equation i.

    ``stages`` are the rows at which a stage begins, if they are known. Without them one thread sweeps.
    """

    def __init__(self, gathered: RowRuns, diagonal: Array, stages: Array | None = None) -> None:
        self.size, self.dtype = len(diagonal), np.result_type(gathered.values, diagonal)
        self._pieces = _cut(self.size, stages)
        self._threads = int(np.bincount(self._pieces["waits"]).max())
        self._parts, self.fed = split(gathered, diagonal, self._pieces), int(self._pieces["fed"].sum())

    @cached_property
    def rows(self) -> Array:
        """The rows in which N has entries. A feedback is N x on these rows."""
        lengths = self._parts[0][:, LENGTH].astype(np.int64)
        return Intervals(np.cumsum(lengths) - lengths, lengths)[self._parts[0][:, LATE] > 0].points()

    def feedback(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, np.result_type(self.dtype, x))
        feedback, taken = np.empty(self.fed, x.dtype), np.zeros(len(self._pieces), np.int64)
        count = self._threads if len(feedback) >= _FEWEST_SHARED_ROWS else 1
        threads.together([partial(_multiply, self._pieces, taken, self._parts, x, feedback)] * count)
        return feedback

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        """One sweep: M^-1 (b + N x), from the feedback of x. None stands for zero. It may write into ``out``."""
        dtype = np.result_type(self.dtype, *(part.dtype for part in (b, feedback) if part is not None))
        x = out if out is not None and out.dtype == dtype and out.flags.c_contiguous else np.empty(self.size, dtype)
        b, feedback = (x[:0] if part is None else np.ascontiguousarray(part, dtype) for part in (b, feedback))
        progress = np.zeros(len(self._pieces) + 1, np.int64)
        threads.together([partial(_sweep, self._pieces, progress, self._parts, b, feedback, x)] * self._threads)
        return x


def _cut(size: int, stages: Array | None) -> Array:
    """The pieces, in order. Stages too small to share are joined."""
    cuts: list[list[int]] = []
    most = 1 if stages is None or size < _FEWEST_SHARED_ROWS else threads.count()
    for first, last in pairwise([0, size] if stages is None else [*stages.tolist(), size]):
        count = max(1, min(most, (last - first) // _SMALLEST_PIECE))
        if count == 1 and cuts and len(cuts[-1]) == 2:
            cuts[-1][1] = last
        else:
            cuts.append([first + (last - first) * k // count for k in range(count + 1)])
    bounds: list[tuple[int, int, int, int]] = []
    for stage in cuts:
        bounds += [(first, last, stage[0], len(bounds)) for first, last in pairwise(stage)]
    pieces = np.zeros(len(bounds), PIECE)
    pieces[["first", "last", "settled", "waits"]] = bounds
    return pieces


@compiled
def _sweep(pieces: Array, progress: Array, parts: Splitting, b: Array, feedback: Array, x: Array) -> None:
    """``progress`` marks the pieces that are taken, and then counts those that are done. An empty vector is zero."""
    for own, piece in enumerate(pieces):
        patience = piece["last"] - piece["first"]
        while add_atomically(progress, len(pieces), 0) < piece["waits"]:
            patience -= 1
            if not patience:  # the thread that is awaited may have lost its core to this one; it will do the rest
                return
        if add_atomically(progress, own, 1) == 0:
            _substitute(piece, parts, b, feedback, x)
            add_atomically(progress, len(pieces), 1)


@_part
def _substitute(piece: np.void, parts: Splitting, b: Array, feedback: Array, x: Array) -> None:
    """x = M^-1 (b + feedback) on one piece."""
    runs, factors, (columns, values), _ = parts
    first, line, fed, factor = u(piece["first"]), u(piece["first"]), u(piece["share"]), u(piece["factor"])
    r, column, value = u(piece["run"]), u(piece["early_column"]), u(piece["early_value"])
    previous = zero = x.dtype.type(0)
    last = r + u(piece["runs"])
    while r < last:
        while r < last and runs[r, LENGTH] == 1:  # all that an irregular chain has
            total, count = b[first] if len(b) else zero, u(runs[r, EARLY])
            if runs[r, LATE] and len(feedback):
                total, fed = total + feedback[fed], fed + u(1)
            for e in range(count):
                total += values[value + e] * x[columns[column + e]]
            x[first] = previous = factors[factor, 0] * total + factors[factor, 1] * previous
            first, factor, column, value = first + u(1), factor + u(1), column + count, value + count
            r, line = r + u(1), _close_line(runs[r, FORM], line, first, factors, factor, x)
        if r == last:
            break

        length, count, form = u(runs[r, LENGTH]), u(runs[r, EARLY]), runs[r, FORM]
        is_fed = runs[r, LATE] > 0 and len(feedback) > 0
        is_given, is_listed = is_fed or len(b) > 0 or not count, form & LISTED > 0
        for k in range(length if is_given else u(0)):
            x[first + k] = (b[first + k] if len(b) else zero) + (feedback[fed + k] if is_fed else zero)
        run = is_given, form, first, length, columns, column, values, value, factors, factor, previous, x
        if count == 1:
            previous = _forward(u(1), *run)
        elif count == 2:
            previous = _forward(u(2), *run)
        elif count == 3:
            previous = _forward(u(3), *run)
        elif count == 4:
            previous = _forward(u(4), *run)
        else:
            advance, rise = (count, u(0)) if is_listed else (u(0), u(1))
            for k in range(length):
                total, place = x[first + k] if is_given else zero, column + advance * k
                for e in range(count):
                    total += values[value + e] * x[columns[place + e] + rise * k]
                row = factor + _factor_of(k, form, length)
                x[first + k] = previous = factors[row, 0] * total + factors[row, 1] * previous
        r, first, value = r + u(1), first + length, value + count
        column += count * (length if is_listed else u(1))
        fed, factor = fed + length * u(is_fed), factor + _factor_of(length - u(1), form, length) + u(1)
        line = _close_line(form, line, first, factors, factor, x)


@_part
def _factor_of(row: Any, form: int, length: Any) -> Any:
    """Which of its run's factors a row has."""
    if form & IN_LINE:
        return row
    return u(form & OWN_FIRST > 0 and row > u(0)) + u(form & OWN_LAST > 0 and row + u(1) == length)


@_part
def _close_line(form: int, line: Any, end: Any, factors: Array, factor: Any, x: Array) -> Any:
    """Go back along the line from row ``line``, if the run that reaches to ``end`` ends it. Gives the line to come."""
    if form & ENDS_LINE:
        total, k = x[end - u(1)], u(2)
        while k < end - line:  # two rows at a time, as on the way out
            near, far, one = factors[factor - k, 2], factors[factor - k - u(1), 2], x[end - k]
            x[end - k] = one + near * total
            x[end - k - u(1)] = total = (x[end - k - u(1)] + far * one) + (far * near) * total
            k += u(2)
        if k == end - line:
            x[line] += factors[factor - k, 2] * total
    return line if form & (IN_LINE + ENDS_LINE) == IN_LINE else end


@_part
def _forward(
    count: Any,
    is_given: bool,
    form: int,
    first: Any,
    length: Any,
    columns: Array,
    column: Any,
    values: Array,
    value: Any,
    factors: Array,
    factor: Any,
    previous: Any,
    x: Array,
) -> Any:
    """A run of like rows with one to four entries, whose right-hand side is in x if it ``is_given``.

    With a constant count its entries stay in registers. Two rows at a time halve the wait for the row before.
    """
    e1, e2, e3 = min(u(1), count - u(1)), min(u(2), count - u(1)), min(u(3), count - u(1))
    v0, v1, v2, v3 = values[value], values[value + e1], values[value + e2], values[value + e3]

    def total_from(c0: Any, c1: Any, c2: Any, c3: Any, k: Any) -> Any:
        total = v0 * x[c0]
        total = total + v1 * x[c1] if count > 1 else total
        total = total + v2 * x[c2] if count > 2 else total
        total = total + v3 * x[c3] if count > 3 else total
        return total + x[first + k] if is_given else total

    if form & LISTED:
        for k in range(length):
            total = total_from(columns[column], columns[column + e1], columns[column + e2], columns[column + e3], k)
            x[first + k] = previous = factors[factor, 0] * total + factors[factor, 1] * previous
            column, factor = column + count, factor + u(form & IN_LINE > 0)
        return previous
    c0, c1, c2, c3 = columns[column], columns[column + e1], columns[column + e2], columns[column + e3]

    def inflow(k: Any) -> Any:
        return total_from(c0 + k, c1 + k, c2 + k, c3 + k, k)

    def pair(k: Any, previous: Any, scale: Any, before: Any, next_scale: Any, next_before: Any) -> Any:
        one, other = scale * inflow(k), next_scale * inflow(k + u(1))
        x[first + k] = one + before * previous
        x[first + k + u(1)] = previous = (other + next_before * one) + (next_before * before) * previous
        return previous

    k = u(form & OWN_FIRST > 0)
    if k:
        x[first] = previous = factors[factor, 0] * inflow(u(0)) + factors[factor, 1] * previous
    while form & IN_LINE and k + u(1) < length:
        row, below = factor + k, factor + k + u(1)
        previous = pair(k, previous, factors[row, 0], factors[row, 1], factors[below, 0], factors[below, 1])
        k += u(2)
    scale, before = factors[factor + u(form & OWN_FIRST > 0), 0], factors[factor + u(form & OWN_FIRST > 0), 1]
    while k + u(1) < length - u(form & OWN_LAST > 0):
        previous, k = pair(k, previous, scale, before, scale, before), k + u(2)
    while k < length:
        row = factor + _factor_of(k, form, length)
        x[first + k] = previous = factors[row, 0] * inflow(k) + factors[row, 1] * previous
        k += u(1)
    return previous


@fused
def _multiply(pieces: Array, taken: Array, parts: Splitting, x: Array, feedback: Array) -> None:
    runs, _, _, (columns, values) = parts
    for own, piece in enumerate(pieces):
        if add_atomically(taken, own, 1):
            continue
        r, fed, column, value = u(piece["run"]), u(piece["share"]), u(piece["late_column"]), u(piece["late_value"])
        last = fed + u(piece["fed"])
        while fed < last:
            length, count = u(runs[r, LENGTH]), u(runs[r, LATE])
            if count and length == 1:
                total = values[value] * x[columns[column]]
                for e in range(u(1), count):
                    total += values[value + e] * x[columns[column + e]]
                feedback[fed], fed, column = total, fed + u(1), column + count
            elif count:
                is_listed = runs[r, FORM] & LISTED
                for e in range(count):
                    rate, source = values[value + e], u(columns[column + e])
                    for k in range(length):
                        term = rate * x[columns[column + count * k + e] if is_listed else source + k]
                        feedback[fed + k] = feedback[fed + k] + term if e else term
                fed, column = fed + length, column + count * (length if is_listed else u(1))
            r, value = r + u(1), value + count

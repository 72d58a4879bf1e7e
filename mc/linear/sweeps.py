"""Gauss-Seidel sweeps that solve each line of neighbouring states exactly.

In a good order the N of the splitting M - N has few rows, so an iteration need only carry N x.

Each stage is cut into pieces, which the threads take in turn. A piece waits for the stages before its own. What flows
between two pieces of a stage goes to N, so the result does not depend on which thread is faster.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mc import threads
from mc.arrays import Array, Sparse
from mc.compiled import add_atomically, compiled, fused, inlined
from mc.compiled import unsigned as u
from mc.linear.splitting import PIECE, Runs, split

_SMALLEST_PIECE = 30_000
"""A cut delays the flow across it by a sweep, which in a smaller piece is too much of the flow."""
_FEWEST_SHARED_ROWS = 200_000


class Sweeps:
    """The splitting of diag(diagonal) - gathered, where row i of ``gathered`` holds what flows into equation i.

    ``stages`` are the rows at which a stage begins, if they are known. Without them one thread sweeps.
    """

    def __init__(self, gathered: Sparse, diagonal: Array, stages: Array | None = None) -> None:
        self.size, self.dtype = len(diagonal), np.result_type(gathered.dtype, diagonal)
        self._pieces = _cut(self.size, stages)
        self._threads = int(np.bincount(self._pieces["waits"]).max())
        self._runs, self.rows = split(gathered, diagonal, self._pieces)
        """The rows in which N has entries. A feedback is N x on these rows."""

    def feedback(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, np.result_type(self.dtype, x))
        feedback, taken = np.empty(len(self.rows), x.dtype), np.zeros(len(self._pieces), np.int64)
        count = self._threads if len(feedback) >= _FEWEST_SHARED_ROWS else 1
        threads.together([partial(_multiply, self._pieces, taken, self._runs, x, feedback)] * count)
        return feedback

    def step(self, b: Array | None, feedback: Array | None) -> Array:
        """One sweep: M^-1 (b + N x), from the feedback of x. None stands for zero."""
        dtype = np.result_type(self.dtype, *(part.dtype for part in (b, feedback) if part is not None))
        x, progress = np.empty(self.size, dtype), np.zeros(len(self._pieces) + 1, np.int64)
        b, feedback = (x[:0] if part is None else np.ascontiguousarray(part, dtype) for part in (b, feedback))
        sweep = partial(_sweep, self._pieces, progress, self._runs, self.rows, b, feedback, x)
        threads.together([sweep] * self._threads)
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
def _sweep(pieces: Array, progress: Array, runs: Runs, rows: Array, b: Array, feedback: Array, x: Array) -> None:
    """``progress`` marks the pieces that are taken, and then counts those that are done. An empty vector is zero."""
    for own, piece in enumerate(pieces):
        patience = piece["last"] - piece["first"]
        while add_atomically(progress, len(pieces), 0) < piece["waits"]:
            patience -= 1
            if not patience:  # the thread that is awaited may have lost its core to this one; it will do the rest
                return
        if add_atomically(progress, own, 1) == 0:
            for i in range(u(piece["first"]), u(piece["last"])):
                x[i] = b[i] if len(b) else 0
            for k in range(u(piece["share"]), u(min(piece["share"] + piece["fed"], len(feedback)))):
                x[rows[k]] += feedback[k]
            _substitute(piece, runs, x)
            add_atomically(progress, len(pieces), 1)


@fused
def _substitute(piece: np.void, runs: Runs, x: Array) -> None:
    """x <- M^-1 x on one piece."""
    lengths, lines, (counts, columns, values), _ = runs
    first, line = u(piece["first"]), u(piece["run"])
    column, value = u(piece["early_column"]), u(piece["early_value"])
    previous = np.zeros(1, x.dtype)[0]
    for r in range(line, line + u(piece["runs"])):
        last, count = first + lengths[r], u(counts[r])
        run = columns, column, values, value, lines[r, 0], lines[r, 1], previous, x
        # With a constant count the compiler unrolls the loop over a row, which saves a fifth of a sweep.
        if lengths[r] == 1:
            previous = _forward(first, first + u(1), count, *run)
        elif count == 1:
            previous = _forward(first, last, u(1), *run)
        elif count == 2:
            previous = _forward(first, last, u(2), *run)
        elif count == 3:
            previous = _forward(first, last, u(3), *run)
        elif count == 4:
            previous = _forward(first, last, u(4), *run)
        else:
            previous = _forward(first, last, count, *run)
        first, column, value = last, column + count * lengths[r], value + count
        if lines[r, 2] == 0:  # the line has ended, so go back along it
            total, i, back = previous, last - u(1), r
            while back > line:
                back -= u(1)
                after = lines[back, 2]
                for _ in range(lengths[back]):
                    i -= u(1)
                    x[i] = total = x[i] + after * total
            line = r + u(1)


@inlined
def _forward(
    first: Any,
    last: Any,
    count: Any,
    columns: Array,
    column: Any,
    values: Array,
    value: Any,
    scale: Any,
    before: Any,
    previous: Any,
    x: Array,
) -> Any:
    for i in range(first, last):
        total = scale * x[i]
        for k in range(count):
            total += values[value + k] * x[columns[column + k]]
        x[i] = previous = total + before * previous
        column += count
    return previous


@fused
def _multiply(pieces: Array, taken: Array, runs: Runs, x: Array, feedback: Array) -> None:
    lengths, _, _, (counts, columns, values) = runs
    for own, piece in enumerate(pieces):
        if add_atomically(taken, own, 1):
            continue
        run, fed = piece["run"], piece["share"]
        column, value = piece["late_column"], piece["late_value"]
        while fed < piece["share"] + piece["fed"]:
            count = np.int64(counts[u(run)])
            for _ in range(lengths[u(run)] if count else 0):
                total = values[u(value)] * x[columns[u(column)]]
                for k in range(1, count):
                    total += values[u(value + k)] * x[columns[u(column + k)]]
                feedback[u(fed)] = total
                fed, column = fed + 1, column + count
            run, value = run + 1, value + count

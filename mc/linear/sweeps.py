"""Gauss-Seidel sweeps that solve each line of neighbouring states exactly.

In a good order the N of the splitting M - N has few rows, so an iteration need only carry N x.

Each stage is cut into pieces, which the threads take in turn. A piece waits for the stages before its own. What flows
between two pieces of a stage goes to N, so the result does not depend on which thread is faster.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from mc import threads
from mc.arrays import Array, Sparse
from mc.compiled import add_atomically, compiled, fused
from mc.linear.splitting import PIECE, Runs, split

_SMALLEST_PIECE = 10_000
_FEWEST_SHARED_ROWS = 200_000
_LONG_RUN = 4


class Sweeps:
    """The splitting of diag(diagonal) - gathered, where row i of ``gathered`` holds what flows into equation i.

    ``stages`` are the rows at which a stage begins, if they are known. Without them one thread sweeps.
    """

    def __init__(self, gathered: Sparse, diagonal: Array, stages: Array | None = None) -> None:
        self.size, self.dtype = len(diagonal), np.result_type(gathered.dtype, diagonal)
        self._pieces = pieces = _cut(self.size, stages)
        self._threads = int(np.bincount(pieces["waits"]).max())
        pieces["entry"] = gathered.indptr[pieces["first"]]
        self._runs, rows = Runs.with_room(self.size, gathered.nnz, self.dtype), np.empty(self.size, np.int32)
        values, diagonal = (np.ascontiguousarray(part, self.dtype) for part in (gathered.data, diagonal))
        given = gathered.indptr, gathered.indices, values, diagonal
        threads.together([partial(split, *given, piece, self._runs, rows) for piece in pieces])
        pieces["share"] = np.cumsum(pieces["fed"]) - pieces["fed"]
        self.rows = np.concatenate([rows[piece["first"] :][: piece["fed"]] for piece in pieces])
        """The rows in which N has entries. A feedback is N x on these rows."""

    def feedback(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, np.result_type(self.dtype, x))
        feedback, claimed = np.empty(len(self.rows), x.dtype), np.zeros(1, np.int64)
        count = self._threads if len(feedback) >= _FEWEST_SHARED_ROWS else 1
        threads.together([partial(_multiply, self._pieces, claimed, self._runs, x, feedback)] * count)
        return feedback

    def step(self, b: Array | None, feedback: Array | None) -> Array:
        """One sweep: M^-1 (b + N x), from the feedback of x. None stands for zero."""
        dtype = np.result_type(self.dtype, *(part.dtype for part in (b, feedback) if part is not None))
        x, progress = np.empty(self.size, dtype), np.zeros(2, np.int64)
        b, feedback = (x[:0] if part is None else np.ascontiguousarray(part, dtype) for part in (b, feedback))
        threads.together([partial(_sweep, self._pieces, progress, self._runs, b, feedback, x)] * self._threads)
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
    pieces: list[tuple[int, ...]] = []
    for stage in cuts:
        pieces += [(first, last, stage[0], len(pieces), 0, 0, 0, 0) for first, last in pairwise(stage)]
    return np.array(pieces, PIECE)


@compiled
def _sweep(pieces: Array, progress: Array, runs: Runs, b: Array, feedback: Array, x: Array) -> None:
    """``progress`` counts the pieces that are claimed, and those that are done."""
    own = add_atomically(progress, 0, 1)
    while own < len(pieces):
        if add_atomically(progress, 1, 0) >= pieces[own]["waits"]:
            _substitute(pieces[own], runs, b, feedback, x)
            add_atomically(progress, 1, 1)
            own = add_atomically(progress, 0, 1)


@fused
def _substitute(piece: np.void, runs: Runs, b: Array, feedback: Array, x: Array) -> None:
    """An empty ``b`` or ``feedback`` is zero. Unsigned indices spare the test for negative ones."""
    lengths, lines, (counts, offsets, values), late = runs
    u = np.uint64
    first, entry, fed, line = piece["first"], piece["entry"], piece["share"], piece["first"]
    previous = zero = np.zeros(1, x.dtype)[0]
    for run in range(piece["first"], piece["first"] + piece["runs"]):
        r = u(run)
        last, end, is_fed = first + lengths[r], entry + counts[r], len(feedback) > 0 and late.counts[r] > 0
        scale, before = lines[r, 0], lines[r, 1]
        if lengths[r] >= _LONG_RUN and counts[r] > 0:  # hold four entries in registers
            p0, p1, p2, p3 = (
                u(entry),
                u(min(entry + 1, end - 1)),
                u(min(entry + 2, end - 1)),
                u(min(entry + 3, end - 1)),
            )
            o0, o1, o2, o3 = offsets[p0], offsets[p1], offsets[p2], offsets[p3]
            v0, v1, v2, v3 = values[p0], values[p1] * (p1 > p0), values[p2] * (p2 > p1), values[p3] * (p3 > p2)
            for i in range(first, last):
                total = v0 * x[u(i + o0)] + v1 * x[u(i + o1)] + v2 * x[u(i + o2)] + v3 * x[u(i + o3)]
                for p in range(entry + 4, end):
                    total += values[u(p)] * x[u(i + offsets[u(p)])]
                if len(b):
                    total += scale * b[u(i)]
                if is_fed:
                    total += scale * feedback[u(fed + i - first)]
                x[u(i)] = previous = total + before * previous
        else:
            for i in range(first, last):
                total = scale * b[u(i)] if len(b) else zero
                for p in range(entry, end):
                    total += values[u(p)] * x[u(i + offsets[u(p)])]
                if is_fed:
                    total += scale * feedback[u(fed + i - first)]
                x[u(i)] = previous = total + before * previous
        first, entry, fed = last, end, fed + is_fed * lengths[r]
        if lines[r, 2] == 0:
            total, i = previous, last - 1
            for back in range(run - 1, line - 1, -1):
                after = lines[u(back), 2]
                for _ in range(lengths[u(back)]):
                    i -= 1
                    x[u(i)] = total = x[u(i)] + after * total
            line = run + 1


@fused
def _multiply(pieces: Array, claimed: Array, runs: Runs, x: Array, feedback: Array) -> None:
    lengths, _, _, (counts, offsets, values) = runs
    u = np.uint64
    own = add_atomically(claimed, 0, 1)
    while own < len(pieces):
        piece = pieces[own]
        run = first = piece["first"]
        entry, fed = piece["entry"], piece["share"]
        while fed < piece["share"] + piece["fed"]:
            length, end = lengths[u(run)], entry + counts[u(run)]
            if end > entry:
                value, offset = values[u(entry)], offsets[u(entry)]
                for i in range(first, first + length):
                    total = value * x[u(i + offset)]
                    for p in range(entry + 1, end):
                        total += values[u(p)] * x[u(i + offsets[u(p)])]
                    feedback[u(fed + i - first)] = total
                fed += length
            run, first, entry = run + 1, first + length, end
        own = add_atomically(claimed, 0, 1)

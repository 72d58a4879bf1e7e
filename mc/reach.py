"""Whether one state reaches all others, or all reach one."""

from __future__ import annotations

import numpy as np

from mc.arrays import Array, Sparse
from mc.bands import RowRuns
from mc.compiled import compiled
from mc.compiled import unsigned as u

_FOUND, _FOLLOWED = 1, 2
_MOST_PASSES = 8


def reaches_all(rates: RowRuns, start: int) -> bool:
    size, runs = int(rates.firsts[-1]), len(rates.firsts) - 1
    if runs == size:
        return _count_by_rows(rates.starts, rates.columns, start) == size
    owners = np.repeat(np.arange(runs, dtype=np.int32), np.diff(rates.firsts))
    return _count_by_runs(rates.firsts, rates.starts, rates.columns, owners, start) == size


def all_soon_reach(rates: Sparse, target: int) -> bool:
    """Whether a few passes up and down the rows show that all states reach one. It needs no transposed matrix."""
    marks = np.zeros(rates.shape[0], np.bool_)
    marks[target] = True
    return any(_mark_sources(rates.indptr, rates.indices, turn % 2 == 0, marks) for turn in range(_MOST_PASSES))


@compiled
def _mark_sources(starts: Array, columns: Array, ascends: bool, marks: Array) -> bool:
    """Mark each state that has a jump to a marked one, and say whether all are marked."""
    size, count = len(marks), 0
    for k in range(size):
        row = u(k if ascends else size - 1 - k)
        p, is_marked = u(starts[row]), marks[row]
        while not is_marked and p < u(starts[row + u(1)]):
            is_marked, p = marks[u(columns[p])], p + u(1)
        marks[row], count = is_marked, count + is_marked
    return count == size


@compiled
def _count_by_rows(starts: Array, columns: Array, start: int) -> int:
    """A few passes up and down the rows, which memory serves fastest. In the last, what is found behind is stacked."""
    size = len(starts) - 1
    marks, behind, count = np.zeros(size, np.uint8), np.empty(size + 1, np.uint32), 0
    marks[start] = _FOUND
    for remaining in range(4, -1, -1):
        for row in range(size - 1, -1, -1) if remaining % 2 else range(0, size, 1):
            behind[0], waiting = row, int(marks[u(row)] == _FOUND)
            while waiting:
                waiting, count = waiting - 1, count + 1
                i = behind[u(waiting)]
                marks[i] = _FOLLOWED
                for p in range(u(starts[i]), u(starts[i + u(1)])):
                    j = np.uint32(columns[p])
                    if not marks[j]:
                        marks[j], behind[u(waiting)] = _FOUND, j
                        waiting += int(j < row and not remaining)
        if count == size:
            break
    return count


@compiled
def _count_by_runs(firsts: Array, starts: Array, columns: Array, owners: Array, start: int) -> int:
    """A depth-first search by stretches of states, each of which lies within one run."""
    size = len(owners)
    marks, stack = np.zeros(size, np.uint8), np.empty((size, 2), np.int32)
    marks[start], stack[0, 0], stack[0, 1], waiting, count = _FOUND, start, start + 1, 1, 1
    while waiting and count < size:
        waiting -= 1
        low, high = stack[u(waiting), 0], stack[u(waiting), 1]
        run = u(owners[u(low)])
        first, end = firsts[run], firsts[run + u(1)]
        for p in range(u(starts[run]), u(starts[run + u(1)])):  # a step to a neighbour leads on through the run
            while columns[p] == first + 1 and high < end and not marks[u(high)]:
                marks[u(high)], high, count = _FOUND, high + 1, count + 1
            while columns[p] == first - 1 and low > first and not marks[u(low - 1)]:
                marks[u(low - 1)], low, count = _FOUND, low - 1, count + 1
        for p in range(u(starts[run]), u(starts[run + u(1)])):
            j, last = columns[p] + (low - first), columns[p] + (high - first)
            while j < last:
                begin, j = j, j + 1
                if not marks[u(begin)]:
                    marks[u(begin)], stop = _FOUND, min(last, firsts[u(owners[u(begin)] + 1)])
                    while j < stop and not marks[u(j)]:
                        marks[u(j)], j = _FOUND, j + 1
                    stack[u(waiting), 0], stack[u(waiting), 1] = begin, j
                    waiting, count = waiting + 1, count + (j - begin)
    return count

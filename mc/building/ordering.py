"""An order of the states in which a Gauss-Seidel sweep follows the flow.

States go first by stage: the first coordinate, if it is narrow. Within a stage come the coordinates that move one
way only, widest first and each in its direction, and last those that move both ways. For a polling system one sweep is
then a whole cycle of the server: the iteration of Al Hanbali et al. in matrix form.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from mc import threads
from mc.arrays import Array, Sparse
from mc.process import Process
from mc.states import States, copy_columns, select, table_of

MOST_STAGES = 64
_SAMPLE = 8192
_SPARSEST = 12


def sweep_order(process: Process, states: States, rates_from: Callable[[Array], Sparse]) -> tuple[Array, Array]:
    """The states' numbers in sweep order, and their coordinates in that order."""
    size, first = len(states), states[process.names[0]]
    if len(process.names) == 1:
        return (order := np.argsort(first)), table_of(select(states, order))
    stages = (first - first.min()).astype(np.int8) if has_stages(process, first) else np.zeros(size, dtype=np.int8)

    sampled = np.arange(size) if size <= _SAMPLE else np.random.default_rng(0).integers(size, size=_SAMPLE)
    jumps = rates_from(sampled).tocoo()
    sources = sampled[jumps.row]
    steps = table_of(select(states, jumps.col)) - table_of(select(states, sources))
    jump_stages = np.where(stages[sources] == stages[jumps.col], stages[sources], -1)

    order, table = np.argsort(stages, kind="stable"), np.empty((len(process.names), size), np.int32)

    def sort(stage: int, members: Array, target: Array) -> None:
        unsorted, within = table_of(select(states, members)), jump_stages == stage
        ranking = sorted_in_stage(unsorted, steps[:, within], jumps.data[within])
        members[:] = members[ranking]
        copy_columns(unsorted, ranking, target)

    ends = enumerate(pairwise(np.cumsum([0, *np.bincount(stages)])))
    threads.together([partial(sort, stage, order[a:b], table[:, a:b]) for stage, (a, b) in ends if b > a])
    return order, table


def has_stages(process: Process, first: Array) -> bool:
    """Whether the first coordinate, which takes these values, counts stages."""
    return process.names[0] not in (process.unbounded or ()) and bool(np.ptp(first) < MOST_STAGES)


def sorted_in_stage(table: Array, steps: Array, rates: Array, last: int | None = None) -> Array:
    """The order of a stage's states, given a sample of the jumps within it."""
    size, low, high = table.shape[1], table.min(axis=1).astype(np.int64), table.max(axis=1).astype(np.int64)
    extents = high - low + 1
    order, volume = precedence(extents, steps, rates, last), math.prod(extents.tolist())
    if volume >= 2**63:
        return np.lexsort([table[c] if rises else -table[c] for c, rises in order[::-1]])
    packed = np.zeros(size, np.int64)
    for c, rises in order:
        packed *= extents[c]
        packed += table[c] - low[c] if rises else high[c] - table[c]
    if volume > _SPARSEST * size:
        return np.argsort(packed)
    grid = np.zeros(volume, np.int32)  # states that fill much of their box are sorted by putting each in its place
    grid[packed] = np.arange(1, size + 1, dtype=np.int32)
    return grid[grid > 0] - 1


def precedence(extents: Array, steps: Array, rates: Array, last: int | None = None) -> list[tuple[int, bool]]:
    """The coordinates that vary, slowest first, each with whether it ascends. One may be named to ascend ``last``."""
    remaining = [int(c) for c in np.argsort(extents, kind="stable") if extents[c] > 1 and c != last]
    chosen = []
    while remaining:
        up, down = ((steps > 0) @ rates).tolist(), ((steps < 0) @ rates).tolist()
        # One that is left with no jump stays beside those that it moves with, so that the rest repeats below them.
        resting = [c for c in remaining if up[c] == down[c] == 0]
        one_way = [c for c in remaining if (up[c] > 0) != (down[c] > 0)]
        c = (resting or one_way or [max(remaining, key=extents.__getitem__)])[-1]
        remaining.remove(c)
        chosen.append((c, bool(up[c] >= down[c])))
        steps, rates = steps[:, steps[c] == 0], rates[steps[c] == 0]
    return chosen if last is None else [*chosen, (last, True)]

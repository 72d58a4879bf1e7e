"""An order of the states in which a Gauss-Seidel sweep follows the flow.

States go first by stage: the first coordinate, if it is narrow. Within a stage come the coordinates that move one
way only, widest first and each in its direction, and last those that move both ways. For a polling system one sweep is
then a whole cycle of the server: the iteration of Al Hanbali et al. in matrix form.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mc import threads
from mc.arrays import Array, Sparse
from mc.process import Process

MOST_STAGES = 64
_SAMPLE = 8192


def sweep_order(process: Process, table: Array, rates_from: Callable[[Array], Sparse]) -> Array:
    """The states' numbers in sweep order. ``table`` has a row for each coordinate."""
    size = table.shape[1]
    if len(table) == 1:
        return np.argsort(table[0])
    has_stages = process.names[0] not in (process.unbounded or ()) and np.ptp(table[0]) < MOST_STAGES
    stages = (table[0] - table[0].min()).astype(np.int8) if has_stages else np.zeros(size, dtype=np.int8)

    sampled = np.arange(size) if size <= _SAMPLE else np.random.default_rng(0).integers(size, size=_SAMPLE)
    jumps = rates_from(sampled).tocoo()
    sources = sampled[jumps.row]
    steps = table[:, jumps.col] - table[:, sources]
    jump_stages = np.where(stages[sources] == stages[jumps.col], stages[sources], -1)

    present = np.flatnonzero(np.bincount(stages)).tolist()

    def in_order(stage: int) -> Array:
        members, within = np.flatnonzero(stages == stage), jump_stages == stage
        return members[_sorted(table.take(members, axis=1), steps[:, within], jumps.data[within])]

    return np.concatenate(threads.together([partial(in_order, stage) for stage in present]))


def _sorted(table: Array, steps: Array, rates: Array) -> Array:
    low, high = table.min(axis=1).astype(np.int64), table.max(axis=1).astype(np.int64)
    extents = high - low + 1
    keys = [table[c] - low[c] if rises else high[c] - table[c] for c, rises in _precedence(extents, steps, rates)]
    if not keys:
        return np.zeros(1, dtype=np.int64)
    if math.prod(extents.tolist()) >= 2**63:
        return np.lexsort(keys[::-1])
    packed = keys[0]
    for key in keys[1:]:
        packed = packed * (key.max() + 1) + key
    return np.argsort(packed)


def _precedence(extents: Array, steps: Array, rates: Array) -> list[tuple[int, bool]]:
    """The coordinates that vary, slowest first, each with whether it ascends."""
    remaining = [int(c) for c in np.argsort(extents, kind="stable") if extents[c] > 1]
    chosen = []
    while remaining:
        up, down = (steps > 0) @ rates, (steps < 0) @ rates
        one_way = [c for c in remaining if (up[c] > 0) != (down[c] > 0)]
        c = one_way[-1] if one_way else max(remaining, key=lambda c: (up[c] > 0, extents[c]))
        remaining.remove(c)
        chosen.append((c, bool(up[c] >= down[c])))
        steps, rates = steps[:, steps[c] == 0], rates[steps[c] == 0]
    return chosen

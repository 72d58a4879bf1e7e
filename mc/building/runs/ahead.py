"""Guessing where a function will be needed next, so that a long queue takes few calls of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mc.arrays import Array
from mc.building.runs.packing import Packing
from mc.intervals import Intervals

_GROWTH, _CHEAP_GROWTH = 3, 32
_FEW_BRANCHES = 8
"""With more, a function may have one for each customer, so that a far state costs much."""
_MOST_RUNS, _MOST_STATES = 1 << 15, 1 << 20
_FEW_STATES, _FEW_CALLS = 2048, 8
_CUBE_SIDES = {1: 32, 2: 16, 3: 8}


class RunAhead:
    """It repeats ``steps``, a few times as often as they have led from the ``start`` so far.

    If it ``is_sparing``, it guesses only so many states as cost less than one more call, and soon stops unless the
    states that are wanted move on.
    """

    def __init__(
        self, start: Array, steps: Sequence[Array], wants_cube: bool = False, is_sparing: bool = False
    ) -> None:
        self._start, self._steps, self._furthest = start, steps, [0] * len(steps)
        self._boldness, self._calls, self._wants_cube, self._is_sparing = 1.0, 0, wants_cube, is_sparing
        self._growth = _GROWTH

    def guesses(self, packing: Packing, wanted: Intervals, reads: set[int]) -> Intervals:
        """Runs beyond the wanted ones. All have only the coordinates that the function reads."""
        parts, is_read = [], [c in reads for c in range(len(self._start))]
        self._calls += 1
        if self._wants_cube and len(reads) in _CUBE_SIDES:
            parts, self._wants_cube = [self._cube(packing, reads)], False
        for k, step in enumerate(step * is_read for step in self._steps if reads):
            if step.any() and (count := self._repeats(k, packing, wanted, step)):
                parts.append(_rays(packing, wanted, step, count))
        return Intervals.joined(parts)

    def note(self, has_failed: bool) -> None:
        """A function may fail on a guess, as when a rate turns negative beyond the last state."""
        self._boldness = self._boldness / 4 if has_failed else min(2 * self._boldness, 1.0)

    def note_branches(self, count: int) -> None:
        """How many the function had in its last call."""
        self._growth = _CHEAP_GROWTH if self._is_sparing and count <= _FEW_BRANCHES else _GROWTH

    def _repeats(self, k: int, packing: Packing, wanted: Intervals, step: Array) -> int:
        c, before = int(np.argmax(np.abs(step))), self._furthest[k]
        gone = np.abs(packing.coordinate(c, wanted.lasts) - self._start[c]).max() // abs(step[c])
        self._furthest[k] = max(before, int(gone))
        count = self._growth * (self._furthest[k] + 3)
        if self._is_sparing:
            each = len(wanted) if c == packing.axis else wanted.count
            count = min(count, _FEW_STATES // each) if gone > before or self._calls <= _FEW_CALLS else 0
        return int(self._boldness * count)

    def _cube(self, packing: Packing, reads: set[int]) -> Intervals:
        """Most guards read only a few phases, and so are asked once for all."""
        addresses = np.zeros(1, np.int64)
        for c in sorted(reads, key=lambda c: -packing.shifts[c]):
            values = np.arange(_CUBE_SIDES[len(reads)]) + self._start[c]
            values = values[(packing.lows[c] <= values) & (values <= packing.highs[c])] - packing.lows[c]
            addresses = np.add.outer(addresses, values << packing.shifts[c]).ravel()
        return Intervals.of(addresses)


def _rays(packing: Packing, runs: Intervals, step: Array, count: int) -> Intervals:
    """What the packing holds of the runs after 1 to ``count`` steps, or after fewer if they would be too many."""
    axis, along = packing.axis, int(step[packing.axis])
    size = packing.mask({axis})
    places = runs.firsts & size
    lines, across = runs.firsts - places, [c for c in np.flatnonzero(step).tolist() if c != axis]
    if across:
        rooms = np.min([_room(packing, c, runs.firsts, int(step[c])) for c in across], axis=0)
        counts = rooms.clip(max=min(count, _MOST_RUNS // len(runs), _MOST_STATES // runs.count))
        if not counts.any():
            return runs[:0]
        owners, turns = np.repeat(np.arange(len(runs)), counts), Intervals(np.ones_like(counts), counts).points()
        lines, lows = lines[owners] + (packing.distance(step) - along) * turns, places[owners] + along * turns
        highs = lows + runs.lengths[owners]
    else:
        way = along * min(count, _MOST_STATES // (abs(along) * len(runs)))
        lows, highs = places + min(way, 0), places + runs.lengths + max(way, 0)
    lows, highs = lows.clip(0, size), highs.clip(0, size)
    return Intervals(lines + lows, highs - lows)[lows < highs]


def _room(packing: Packing, c: int, addresses: Array, step: int) -> Array:
    """How often a coordinate of each state can take a step within the packing."""
    return ((packing.highs if step > 0 else packing.lows)[c] - packing.coordinate(c, addresses)) // step

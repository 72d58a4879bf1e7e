"""Guessing where a function will be needed next, so that a long queue takes few calls of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mc.arrays import Array
from mc.building.runs.packing import Packing
from mc.intervals import Intervals

_GROWTH = 3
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

    def _repeats(self, k: int, packing: Packing, wanted: Intervals, step: Array) -> int:
        c, before = int(np.argmax(np.abs(step))), self._furthest[k]
        gone = np.abs(packing.coordinate(c, wanted.lasts) - self._start[c]).max() // abs(step[c])
        self._furthest[k] = max(before, int(gone))
        count = _GROWTH * self._furthest[k] + 8
        if self._is_sparing:
            count = min(count, _FEW_STATES // wanted.count) if gone > before or self._calls <= _FEW_CALLS else 0
        return min(int(self._boldness * count), _room(packing, wanted, step))

    def _cube(self, packing: Packing, reads: set[int]) -> Intervals:
        """Most guards read only a few phases, and so are asked once for all."""
        addresses = np.zeros(1, np.int64)
        for c in sorted(reads, key=lambda c: -packing.shifts[c]):
            values = np.arange(_CUBE_SIDES[len(reads)]) + self._start[c]
            values = values[(packing.lows[c] <= values) & (values <= packing.highs[c])] - packing.lows[c]
            addresses = np.add.outer(addresses, values << packing.shifts[c]).ravel()
        return Intervals.of(addresses)


def _rays(packing: Packing, runs: Intervals, step: Array, count: int) -> Intervals:
    """The runs after 1 to ``count`` steps, or fewer if they would be too many."""
    distance = packing.distance(step)
    if np.flatnonzero(step).tolist() == [packing.axis]:
        way = distance * min(count, _MOST_STATES // (abs(distance) * len(runs)))
        return Intervals(runs.firsts + min(way, 0), runs.lengths + abs(way))
    count = min(count, _MOST_RUNS // len(runs), _MOST_STATES // runs.count)
    return Intervals(np.add.outer(runs.firsts, distance * np.arange(1, count + 1)).ravel(), runs.lengths.repeat(count))


def _room(packing: Packing, runs: Intervals, step: Array) -> int:
    """How often the step can be taken within the packing."""
    rooms = []
    for c in np.flatnonzero(step).tolist():
        if step[c] > 0:
            rooms.append((packing.highs[c] - packing.coordinate(c, runs.lasts).max()) // step[c])
        else:
            rooms.append((packing.coordinate(c, runs.firsts).min() - packing.lows[c]) // -step[c])
    return int(min(rooms))

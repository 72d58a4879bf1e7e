"""Repeating one event from the newest runs, ever more often, so that a long queue takes few frontiers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mc.arrays import Array
from mc.building.runs.evaluation import RunEvaluator
from mc.building.runs.packing import Packing
from mc.intervals import Intervals
from mc.process import Event

_GROWTH = 4
_MOST_TRIES, _MOST_STATES = 1 << 17, 1 << 24


class RunAhead:
    """It remembers how far each event has led, and first tries that far again."""

    def __init__(self, evaluator: RunEvaluator) -> None:
        self._evaluator = evaluator
        self._furthest: dict[Event, int] = {}

    def reached(self, packing: Packing, event: Event, tips: Intervals, known: Intervals) -> Iterator[Intervals]:
        """Runs that a timed event with a fixed step reaches from the ``tips``, until it meets ``known`` ones."""
        step = np.array([event.step.get(name, 0) for name in packing.names], dtype=np.int64)
        distance, c = packing.distance(step), int(np.argmax(np.abs(step)))

        def repeats(runs: Intervals) -> Array:
            return packing.coordinate(c, runs.firsts) // step[c]

        if step[packing.axis] < 0:  # the first state of a run would soon leave the packing
            tips = Intervals.of(tips.lasts)
        count = max(self._furthest[event] - int(repeats(tips).min()), 0) + 2 if event in self._furthest else 8
        while len(tips):
            most = _MOST_STATES // tips.count if distance == 1 else max(_MOST_TRIES // len(tips), 2)
            if (count := min(count, most, _room(packing, tips, step))) < 2:
                return
            if distance == 1:
                tries = Intervals(tips.lasts, np.full(len(tips), count))
                reached, tips = _along(tries, _firing(self._evaluator, packing, event, tries)[1])
            else:
                firsts = np.add.outer(tips.firsts, distance * np.arange(count)).ravel()
                tries = Intervals(firsts, tips.lengths.repeat(count))
                reached, tips = _across(distance, tries, *_firing(self._evaluator, packing, event, tries), count)
            if not len(reached):
                return
            yield reached
            furthest = int(repeats(Intervals.of(reached.lasts)).max())
            self._furthest[event] = max(self._furthest.get(event, furthest), furthest)
            if (
                reached.count > _MOST_STATES // 2 or len(reached) > _MOST_TRIES // 2
            ):  # let the search see whether they fit
                return
            tips, count = tips.without(known), _GROWTH * count


def _along(tries: Intervals, firing: Intervals) -> tuple[Intervals, Intervals]:
    """Each try is followed from its first state for as long as the event fires. Also gives the new tips."""
    owners, alike, starts = Intervals.of(tries.firsts).within(firing := firing.union())
    reached = Intervals(starts.firsts + 1, firing.lasts[alike] + 1 - starts.firsts)
    return reached, Intervals.of(reached.lasts[reached.lengths >= tries.lengths[owners]])


def _across(
    distance: int, tries: Intervals, owners: Array, firing: Intervals, count: int
) -> tuple[Intervals, Intervals]:
    """Each tip has ``count`` tries in a row. A place in it is followed for as long as the event fires there."""
    chosen = np.full(len(tries), -1)
    chosen[owners] = np.arange(len(owners))  # of a try that fires in several parts, any one will do
    lows = np.append(firing.firsts - tries.firsts[owners], 0)[chosen]
    highs = lows + np.append(firing.lengths, 0)[chosen]
    lows = np.maximum.accumulate(lows.reshape(-1, count), axis=1).ravel()
    highs = np.minimum.accumulate(highs.reshape(-1, count), axis=1).ravel()
    reached = Intervals(tries.firsts + distance + lows, highs - lows)
    tips = reached[count - 1 :: count]
    return reached[reached.lengths > 0], tips[tips.lengths > 0]


def _room(packing: Packing, runs: Intervals, step: Array) -> int:
    """How often the step can be taken within the packing."""
    rooms = []
    for c in np.flatnonzero(step).tolist():
        if step[c] > 0:
            rooms.append((packing.highs[c] - packing.coordinate(c, runs.lasts).max()) // step[c])
        else:
            rooms.append((packing.coordinate(c, runs.firsts).min() - packing.lows[c]) // -step[c])
    return int(min(rooms, default=0))


def _firing(evaluator: RunEvaluator, packing: Packing, event: Event, runs: Intervals) -> tuple[Array, Intervals]:
    """The parts of the runs in which the event happens, after the index of the run of each."""
    # Some of these states may be unreachable, where a user's functions owe us nothing.
    try:
        with np.errstate(all="ignore"):
            owners, timed = evaluator.inside(packing, runs)
            if len(instant := evaluator.instant(packing, timed)):
                parents, cells, parts = timed.cut(instant.union().bounds)
                owners, timed = owners[parents[cells % 2 == 0]], parts[cells % 2 == 0]
            found = list(evaluator.jumps(event, packing, timed))
    except Exception:
        found = []
    chosen = np.concatenate([np.zeros(0, np.int64), *(owners[jumps.owners] for jumps in found)])
    return chosen, Intervals.joined([jumps.runs for jumps in found])

"""Finding the reachable states, a frontier of runs at a time."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np

from mc import deadline, memory
from mc.building.jumps import INSTANT, KINDS, OUTSIDE, TIMED, too_many_states
from mc.building.runs.ahead import RunAhead
from mc.building.runs.evaluation import RunEvaluator, RunJumps
from mc.building.runs.packing import IrregularChain, OutgrownPacking, Packing
from mc.intervals import Intervals
from mc.process import Event

RUNS_AT_ONCE = 1 << 15
SHORTEST_MEAN_RUN = 5
_MANY_RUNS = 20_000
_BYTES_PER_STATE, _BYTES_PER_RUN = 40, 300
"""The states count with the vanishing ones, and with the few vectors that any use of the chain needs."""
_log = logging.getLogger(__name__)


class RunSearch:
    """The states that the process reaches inside a truncation, and those one jump outside it. No jump is kept."""

    def __init__(self, evaluator: RunEvaluator, packing: Packing, starts: Intervals, lose: bool) -> None:
        self.packing, self._evaluator, self._lose = packing, evaluator, lose
        self._known = self._frontier = starts.union()
        self._found: list[list[Intervals]] = [[] for _ in KINDS]
        self._lows, self._highs = (ends.astype(np.int64) for ends in packing.ranges(self._known))
        self._budget, self._ahead = memory.budget(), RunAhead(evaluator)
        while len(self._frontier):
            try:
                self._expand()
            except OutgrownPacking as outgrown:
                self._widen(outgrown)

    def runs(self, kind: int) -> Intervals:
        """Those of the TIMED, INSTANT or OUTSIDE states, sorted."""
        return Intervals.joined(self._found[kind]).union()

    def _expand(self) -> None:
        """Nothing changes until the whole frontier is done, so that it can be done again in a wider packing."""
        found: list[dict[int, Intervals]] = []
        reached: list[Intervals] = []
        for first in range(0, len(self._frontier), RUNS_AT_ONCE):
            deadline.check()
            found.append(kinds := self._classified(self._frontier[first : first + RUNS_AT_ONCE]))
            for event in self._evaluator.process.events:
                reached += self._follow(event, kinds[INSTANT if event.instant else TIMED])
        for kind in KINDS:
            self._found[kind] += [kinds[kind] for kinds in found]
        self._frontier = Intervals.joined(reached).without(self._known).union()
        self._known = Intervals.joined([self._known, self._frontier]).union()
        self._require_gain()

    def _classified(self, runs: Intervals) -> dict[int, Intervals]:
        inside = self._evaluator.inside(self.packing, runs)[1].union()
        instant = self._evaluator.instant(self.packing, inside).union()
        return {TIMED: inside.without(instant), INSTANT: instant, OUTSIDE: runs.without(inside)}

    def _follow(self, event: Event, runs: Intervals) -> Iterator[Intervals]:
        process = self._evaluator.process
        for jumps in self._evaluator.jumps(event, self.packing, runs):
            targets = self.packing.moved(jumps.runs, jumps.steps)
            if event.lossy and self._lose and process.may_be_lost(jumps.steps) and process.lands_elsewhere(jumps.steps):
                yield self._landings(jumps, targets)
            if event.has_fixed_step and not event.instant and len(targets := targets.without(self._known)):
                yield from self._ahead.reached(self.packing, event, targets, self._known)
            yield targets

    def _landings(self, jumps: RunJumps, targets: Intervals) -> Intervals:
        owners, cells, parts = targets.cut(self._evaluator.inside(self.packing, targets)[1].union().bounds)
        owners, lost = owners[cells % 2 == 0], parts[cells % 2 == 0]
        return self._evaluator.landings(self.packing, lost.shifted((jumps.runs.firsts - targets.firsts)[owners]), lost)

    def _widen(self, outgrown: OutgrownPacking) -> None:
        old, c = self.packing, outgrown.coordinate
        lows, highs = old.ranges(self._known)
        self._lows, self._highs = np.minimum(self._lows, lows), np.maximum(self._highs, highs)
        self._lows[c], self._highs[c] = min(self._lows[c], outgrown.low), max(self._highs[c], outgrown.high)
        self.packing = Packing.around(old.names, old.axis, self._lows, self._highs)

        def repacked(runs: Intervals) -> Intervals:
            return Intervals(old.repacked(runs.firsts, self.packing), runs.lengths)

        self._known, self._frontier = repacked(self._known), repacked(self._frontier)
        self._found = [[repacked(self.runs(kind))] for kind in KINDS]

    def _require_gain(self) -> None:
        states, runs = self._known.count, len(self._known)
        if runs > _MANY_RUNS and states < SHORTEST_MEAN_RUN * runs:
            raise IrregularChain
        if states * _BYTES_PER_STATE + runs * _BYTES_PER_RUN > self._budget or states >= 2**31:
            raise too_many_states(states, self._budget, self._evaluator.is_truncated)
        if runs > _MANY_RUNS:
            _log.info("building: %s states found", f"{states:,}")

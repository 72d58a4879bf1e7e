"""Finding the reachable states, a whole frontier at a time."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

import numpy as np

from mc import deadline, memory
from mc.arrays import Array
from mc.building.index import StateIndex
from mc.building.jumps import INSTANT, OUTSIDE, TIMED, Edges, too_many_states
from mc.errors import InputError
from mc.process import Event, Process
from mc.states import BATCH, LARGEST_COORDINATE, States, describe, evaluate, select, table_of

_THIN_FRONTIER = 1 << 13
_BYTES_PER_JUMP = 50
_log = logging.getLogger(__name__)


class Exploration:
    """Every state that the process reaches inside a truncation, those one jump outside it, and the jumps.

    ``edges`` are the jumps as they happen: a blocked one ends at its target outside, and a lossy one at its
    landing. ``losses`` hold the targets that the lossy ones missed. One whose landing is outside too is blocked.
    """

    def __init__(self, process: Process, keeps: Callable[[States], Array] | None, starts: States, lose: bool) -> None:
        self.index = StateIndex(process.names)
        self.edges: list[Edges] = []
        self.losses: list[Edges] = []
        self._process, self._keeps, self._lose = process, keeps, lose
        self._kinds: list[Array] = []
        self._unchecked: list[Edges] = []
        self._expanded = self._jumps = 0
        self._budget, self._most = memory.budget(), math.inf

        if not (inside := self._inside(starts)).all():
            raise InputError(f"the start state {describe(starts, int(np.argmin(inside)))} lies outside the truncation")
        self.index.add(starts)

    def run(self, most: float = math.inf) -> bool:
        """Search until there are more than so many states. Says whether all are found."""
        self._most = most
        while self._expanded < self.index.size <= most:
            self._expand()
            if self._expanded == self.index.size:
                self._land_lossy_jumps()
        return self._expanded == self.index.size

    @property
    def kinds(self) -> Array:
        """TIMED, INSTANT or OUTSIDE, for each state."""
        self._kinds = [np.concatenate(self._kinds)]
        return self._kinds[0]

    def _inside(self, states: States) -> Array:
        kept = evaluate(True if self._keeps is None else self._keeps, states, "the truncation")
        return np.broadcast_to(kept.astype(bool, copy=False), len(states))

    def _classify(self, states: States) -> Array:
        kinds = np.full(len(states), OUTSIDE, dtype=np.int8)
        inside = np.flatnonzero(self._inside(states))
        if len(inside):
            kinds[inside] = self._process.is_instant(states if len(inside) == len(states) else select(states, inside))
        return kinds

    def _expand(self) -> None:
        deadline.check()
        first, last = self._expanded, min(self.index.size, self._expanded + BATCH)
        is_thin = self.index.size - first < _THIN_FRONTIER
        frontier = self.index.between(first, last)
        kinds = self._classify(frontier)
        for kind in (TIMED, INSTANT):
            rows = np.flatnonzero(kinds == kind)
            if not len(rows):
                continue
            states = States(self.index.names, table_of(select(frontier, rows)))
            numbers = (rows + first).astype(np.int32)
            for event in self._process.events:
                if event.instant == (kind == INSTANT):
                    self._follow(event, states, numbers, run_ahead=is_thin and kind == TIMED)
        self._kinds.append(kinds)
        self._expanded = last
        if not is_thin:
            _log.info("building: %s states found", f"{self.index.size:,}")

    def _follow(self, event: Event, states: States, numbers: Array, run_ahead: bool) -> None:
        for jumps in event.jumps(states):
            self._require_room(len(jumps.sources))
            sources, known = numbers[jumps.sources], self.index.size
            edges = Edges(sources, self.index.add_targets(sources, jumps.steps), jumps.rates)
            (self._unchecked if event.lossy and self._lose else self.edges).append(edges)
            if run_ahead and self.index.size > known and event.has_fixed_step:
                step = np.array([jumps.steps.get(name, 0) for name in self.index.names])
                self._run_ahead(event, step, table_of(self.index.between(known, self.index.size)))

    def _run_ahead(self, event: Event, step: Array, tips: Array) -> None:
        """Repeat one event from the newest states, in runs that double, so that a long queue takes few frontiers."""
        length = 2
        while tips.size and self.index.size <= self._most and (length := min(2 * length, BATCH // tips.shape[1])) > 1:
            runs = tips[:, :, None] + step[:, None, None] * np.arange(length + 1)
            if np.abs(runs[:, :, -1]).max() > LARGEST_COORDINATE:
                return
            runs = runs.astype(np.int32)
            fires = self._fires(event, States(self.index.names, runs[:, :, :-1].reshape(len(step), -1)))
            reached = np.logical_and.accumulate(fires.reshape(-1, length), axis=1)
            known = self.index.size
            is_new = np.zeros_like(reached)
            is_new[reached] = self.index.add(States(self.index.names, runs[:, :, 1:][:, reached])) >= known
            self._require_room(0)
            tips = runs[:, is_new[:, -1], -1]

    def _fires(self, event: Event, states: States) -> Array:
        fires = np.zeros(len(states), dtype=bool)
        # Some of these states may be unreachable, where a user's functions owe us nothing.
        try:
            with np.errstate(all="ignore"):
                timed = np.flatnonzero(self._classify(states) == TIMED)
                for jumps in event.jumps(select(states, timed)):
                    fires[timed[jumps.sources]] = True
        except Exception:
            fires[:] = False
        return fires

    def _land_lossy_jumps(self) -> None:
        is_outside = self.kinds == OUTSIDE
        for sources, targets, rates in self._unchecked:
            lost = np.flatnonzero(is_outside[targets])
            if len(lost):
                states = self.index.states
                landings = self._process.landings(select(states, sources[lost]), select(states, targets[lost]))
                lands = self._inside(landings)
                numbers, lost = self.index.add(landings)[lands], lost[lands]
                self.losses.append(Edges(sources[lost], targets[lost], rates[lost] if rates.ndim else rates))
                targets[lost] = numbers
            self.edges.append(Edges(sources, targets, rates))
        self._unchecked = []

    def _require_room(self, jumps: int) -> None:
        self._jumps += jumps
        size = self.index.size * (100 + 10 * len(self.index.names)) + self._jumps * _BYTES_PER_JUMP
        if size > self._budget or self._jumps >= 2**31:
            raise too_many_states(self.index.size, self._budget, self._keeps is not None)

"""The jumps between numbered runs of states, as bands."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from mc import deadline, memory
from mc.arrays import Array
from mc.bands import BYTES_PER_BAND, Bands
from mc.building.jumps import INSTANT, KINDS, OUTSIDE, TIMED
from mc.building.runs.evaluation import RunEvaluator
from mc.building.runs.packing import IrregularChain, Packing
from mc.building.runs.search import RUNS_AT_ONCE
from mc.building.runs.table import RunTable
from mc.intervals import Intervals


class RunBlocks:
    """``jumps`` has the rates from each kind of state to each. ``losses`` has the targets that lossy jumps missed."""

    def __init__(self, evaluator: RunEvaluator, tables: list[RunTable], lose: bool) -> None:
        self._evaluator, self._tables, self._lose = evaluator, tables, lose
        self._jumps: defaultdict[tuple[int, int], list[Bands]] = defaultdict(list)
        self._losses: defaultdict[tuple[int, int], list[Bands]] = defaultdict(list)
        self._bands, self._budget = 0, memory.budget()
        for kind in (TIMED, INSTANT):
            table = tables[kind]
            for packing, runs, numbers in zip(table.slicing.packings, table.runs, table.numbers, strict=True):
                for first in range(0, len(runs), RUNS_AT_ONCE):
                    deadline.check()
                    self._follow(
                        kind, packing, runs[first : first + RUNS_AT_ONCE], numbers[first : first + RUNS_AT_ONCE]
                    )
        pairs = [(source, target) for source in (TIMED, INSTANT) for target in KINDS]
        self.jumps = {pair: Bands.sum_of(self._jumps.pop(pair, []), self._shape(*pair)) for pair in pairs}
        self.losses = {pair: Bands.sum_of(self._losses.pop(pair, []), self._shape(*pair)) for pair in pairs}

    def _shape(self, source: int, target: int) -> tuple[int, int]:
        return self._tables[source].shape[1], self._tables[target].shape[1]

    def _follow(self, kind: int, packing: Packing, runs: Intervals, numbers: Array) -> None:
        evaluator, to_number = self._evaluator, numbers - runs.firsts
        for event in evaluator.process.events:
            for jumps in evaluator.jumps(event, packing, runs) if event.instant == (kind == INSTANT) else ():
                targets = packing.moved(jumps.runs, jumps.steps)
                rows = jumps.runs.firsts + to_number[jumps.owners]
                rates, is_lossy = np.broadcast_to(jumps.rates, len(rows)), event.lossy and self._lose
                owners, offsets, lengths = self._place(kind, packing, rows, targets, rates, is_lossy)
                if is_lossy and len(owners) and (kind == INSTANT or evaluator.process.lands_elsewhere(jumps.steps)):
                    sources, lost = (
                        Intervals(each.firsts[owners] + offsets, lengths) for each in (jumps.runs, targets)
                    )
                    landings = evaluator.landings(packing, sources, lost)
                    self._place(kind, packing, rows[owners] + offsets, landings, rates[owners], False)

    def _place(
        self, kind: int, packing: Packing, rows: Array, targets: Intervals, rates: Array, is_lossy: bool
    ) -> tuple[Array, Array, Array]:
        """Returns the parts of the targets that lie outside: the index, the offset and the length of each."""
        outside, missing = [np.zeros((3, 0), np.int64)], targets.count
        for sheet, parts in self._tables[kind].slicing.sorted_out(packing, targets):
            left = parts.runs.count
            for target, table in enumerate(self._tables):
                if not left:
                    break
                owners, offsets, numbers = table.located(sheet, parts)
                left, missing, self._bands = left - numbers.count, missing - numbers.count, self._bands + len(owners)
                bands = Bands(rows[owners] + offsets, numbers.firsts, numbers.lengths, rates[owners], (0, 0))
                (self._losses if is_lossy and target == OUTSIDE else self._jumps)[kind, target].append(bands)
                outside += [np.array([owners, offsets, numbers.lengths])] if target == OUTSIDE else []
        if missing:  # a function has changed its answer since the search, which the general builder reports
            raise IrregularChain
        if self._bands * BYTES_PER_BAND > self._budget:  # they are short, so single jumps take less
            raise IrregularChain
        owners, offsets, lengths = np.hstack(outside)
        return owners, offsets, lengths

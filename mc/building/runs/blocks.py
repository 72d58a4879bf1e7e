"""The jumps between numbered runs of states, as bands."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from mc import deadline, memory
from mc.arrays import Array
from mc.bands import BYTES_PER_BAND, Bands
from mc.building.jumps import INSTANT, KINDS, OUTSIDE, TIMED
from mc.building.runs.packing import IrregularChain
from mc.building.runs.table import RunTable
from mc.building.runs.tabulation import Tabulation
from mc.intervals import Intervals

_RUNS_AT_ONCE = 1 << 12


class RunBlocks:
    """``jumps`` has the rates from each kind of state to each. ``losses`` has the targets that lossy jumps missed."""

    def __init__(self, tabulation: Tabulation, tables: list[RunTable]) -> None:
        self._tabulation, self._tables = tabulation, tables
        self._jumps: defaultdict[tuple[int, int], list[Bands]] = defaultdict(list)
        self._losses: defaultdict[tuple[int, int], list[Bands]] = defaultdict(list)
        self._bands, self._budget = 0, memory.budget() - tabulation.bytes / 2
        sheets = enumerate(tables[TIMED].slicing.packings)
        for sheet, packing in sorted(sheets, key=lambda each: each[1] != tabulation.packing):
            tabulation.repack(packing)
            for kind in (TIMED, INSTANT):
                runs, numbers = tables[kind].runs[sheet], tables[kind].numbers[sheet]
                for first in range(0, len(runs), _RUNS_AT_ONCE):
                    deadline.check()
                    self._follow(kind, runs[first : first + _RUNS_AT_ONCE], numbers[first : first + _RUNS_AT_ONCE])
        pairs = [(source, target) for source in (TIMED, INSTANT) for target in KINDS]
        self.jumps = {pair: Bands.sum_of(self._jumps.pop(pair, []), self._shape(*pair)) for pair in pairs}
        self.losses = {pair: Bands.sum_of(self._losses.pop(pair, []), self._shape(*pair)) for pair in pairs}

    def _shape(self, source: int, target: int) -> tuple[int, int]:
        return self._tables[source].shape[1], self._tables[target].shape[1]

    def _follow(self, kind: int, runs: Intervals, numbers: Array) -> None:
        jumps = self._tabulation.jumps(runs, kind)
        rows = jumps.sources.firsts + (numbers - runs.firsts)[jumps.owners]
        lost, offsets, lengths = self._place(kind, rows, jumps.targets, jumps.rates, jumps.is_lossy)
        landings = jumps.targets.firsts[lost] - jumps.losses[lost]
        if (moves := (landings != jumps.sources.firsts[lost]) | (kind == INSTANT)).any():
            lost, offsets, landed = lost[moves], offsets[moves], Intervals(landings + offsets, lengths)[moves]
            self._place(kind, rows[lost] + offsets, landed, jumps.rates[lost], np.zeros(len(lost), bool))

    def _place(self, kind: int, rows: Array, targets: Intervals, rates: Array, is_lossy: Array) -> Array:
        """Returns the parts of lossy targets that lie outside: the index, the offset and the length of each."""
        lost, missing = [np.zeros((3, 0), np.int64)], targets.count
        for sheet, parts in self._tables[kind].slicing.sorted_out(self._tabulation.packing, targets):
            for target, table in enumerate(self._tables):
                owners, offsets, numbers = table.located(sheet, parts)
                missing, self._bands = missing - numbers.count, self._bands + len(owners)
                bands = Bands(rows[owners] + offsets, numbers.firsts, numbers.lengths, rates[owners], (0, 0))
                if target == OUTSIDE:
                    self._losses[kind, target].append(bands.only(is_lost := is_lossy[owners]))
                    lost.append(np.array([owners, offsets, numbers.lengths])[:, is_lost])
                    bands = bands.only(~is_lost)
                self._jumps[kind, target].append(bands)
        if missing:  # a function has changed its answer since the search, which the general builder reports
            raise IrregularChain
        if self._bands * BYTES_PER_BAND > self._budget:  # they are short, so single jumps take less
            raise IrregularChain
        return np.hstack(lost)

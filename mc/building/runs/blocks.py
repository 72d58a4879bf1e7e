"""The jumps between numbered runs of states, as bands."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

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
        for target, owners, offsets, bands in self._placed(kind, rows, jumps.targets, jumps.rates):
            if target == OUTSIDE and (is_lost := jumps.is_lossy[owners]).any():
                lost = owners[is_lost]
                landings = jumps.targets.firsts[lost] - jumps.losses[lost]
                moves = (landings != jumps.sources.firsts[lost]) | (kind == INSTANT)
                missed, bands = bands.only(is_lost), bands.only(~is_lost)
                self._losses[kind, OUTSIDE].append(missed.only(~moves))
                if moves.any():
                    self._land(kind, missed.only(moves), (landings + offsets[is_lost])[moves])
            self._jumps[kind, target].append(bands)

    def _land(self, kind: int, missed: Bands, landings: Array) -> None:
        """Lossy jumps whose targets lie outside. One whose landing is outside too is blocked."""
        placed = self._placed(kind, missed.rows, Intervals(landings, missed.lengths), missed.data)
        for target, owners, offsets, bands in placed:
            aimed = replace(bands, columns=missed.columns[owners] + offsets)
            if target != OUTSIDE:
                self._losses[kind, OUTSIDE].append(aimed)
            self._jumps[kind, target].append(aimed if target == OUTSIDE else bands)

    def _placed(
        self, kind: int, rows: Array, targets: Intervals, rates: Array
    ) -> Iterator[tuple[int, Array, Array, Bands]]:
        """For each kind of target: the jump of each part, how far into it the part begins, and the parts."""
        missing = targets.count
        for sheet, parts in self._tables[kind].slicing.sorted_out(self._tabulation.packing, targets):
            for target, table in enumerate(self._tables):
                owners, offsets, numbers = table.located(sheet, parts)
                missing, self._bands = missing - numbers.count, self._bands + len(owners)
                bands = Bands(rows[owners] + offsets, numbers.firsts, numbers.lengths, rates[owners], (0, 0))
                yield target, owners, offsets, bands
        if missing:  # a function has changed its answer since the search, which the general builder reports
            raise IrregularChain
        if self._bands * BYTES_PER_BAND > self._budget:  # they are short, so single jumps take less
            raise IrregularChain

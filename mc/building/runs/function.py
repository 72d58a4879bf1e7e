"""One function of a process, as a table that grows when more of it is needed.

A function depends only on the coordinates that it reads. So it is evaluated once for each combination of those, and
neighbours along the axis that get the same answer are joined. Nothing is assumed of a value that was not computed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mc import deadline
from mc.arrays import Array
from mc.building.runs.ahead import RunAhead
from mc.building.runs.lookup import END, END_BRANCH, FALL, FIRST, FIRST_BRANCH, IS_LOSSY, RISE
from mc.building.runs.packing import OutgrownPacking, Packing
from mc.compiled import compiled
from mc.compiled import unsigned as u
from mc.intervals import Intervals
from mc.process import Jumps
from mc.states import BATCH, LazyTable, States


class Answers(NamedTuple):
    """Sorted runs, their branches, and the rates of those, as ``lookup`` reads them. True is one branch, false none."""

    runs: Array
    branches: Array
    rates: Array

    @property
    def known(self) -> Intervals:
        return Intervals(self.runs[:, FIRST].copy(), self.runs[:, END] - self.runs[:, FIRST])


NO_ANSWERS = Answers(np.zeros((0, 4), np.int64), np.zeros((0, 3), np.int64), np.zeros(0))
_MOST_TURNED = 1 << 16
_MANY = 4096
"""So many states repay a first pass that keeps only those at which something changes."""


class TabulatedFunction:
    """Its answers are for addresses in which only the coordinates that it ``reads`` are left.

    It is never asked about a state in which its ``guard`` fails.
    """

    def __init__(
        self,
        function: Callable[[States], list[Jumps]],
        ahead: RunAhead,
        guard: Callable[[States], Array] | None = None,
        is_lossy: bool = False,
    ) -> None:
        self.reads: set[int] = set()
        self.mask, self.answers = 0, NO_ANSWERS
        self._function, self._ahead, self._guard, self._is_lossy = function, ahead, guard, is_lossy

    def learn(self, packing: Packing, missed: Intervals) -> None:
        """Evaluate it on these states, which the process reaches, and on some that it may reach next."""
        if not (self.reads or len(self.answers.runs)):  # a bare call shows what it reads, and so what to guess
            self._function(_states_at(packing, missed.firsts[:1].repeat(2), self.reads))
            self.mask = packing.mask(self.reads)
        wanted = _one_of_each(missed, mask := self.mask)
        projected = Intervals(wanted.firsts & mask, wanted.lengths)
        if len(guesses := self._ahead.guesses(packing, projected, self.reads)):
            guesses = guesses.union().without(projected).without(self.answers.known).shifted(wanted.firsts[0] & ~mask)
        if len(guesses):
            try:  # where the process cannot go, a user's functions owe us nothing
                with np.errstate(all="ignore"):
                    self._add(packing, Intervals.joined([wanted, self._allowed(packing, guesses)]))
            except Exception:
                self._ahead.note(has_failed=True)
            else:
                return self._ahead.note(has_failed=False)
        return self._add(packing, wanted)

    def repack(self, old: Packing, new: Packing) -> None:
        """What does not fit the new packing is forgotten."""
        self.mask = new.mask(self.reads)
        is_in_place = all(old.field(c) == new.field(c) for c in self.reads)
        if not len((answers := self.answers).runs) or (is_in_place and not answers.branches[:, :IS_LOSSY].any()):
            return
        runs, known, branches = answers.runs, answers.known, answers.branches.copy()
        if old.axis != new.axis and old.axis in self.reads:
            few = np.cumsum(known.lengths) <= _MOST_TURNED
            runs, known = runs[few].repeat(known.lengths[few], axis=0), Intervals.of(known[few].points())
        firsts, lasts = (old.repacked(ends, new, self.reads) for ends in (known.firsts, known.lasts))
        branches[:, :IS_LOSSY] = old.repacked(branches[:, :IS_LOSSY].ravel(), new, set()).reshape(-1, 2)
        runs = np.column_stack([firsts, lasts + 1, runs[:, FIRST_BRANCH:]])[(firsts | lasts) >= 0]
        self.answers = NO_ANSWERS if (branches < 0).any() else _merged([Answers(runs, branches, answers.rates)])

    def _allowed(self, packing: Packing, runs: Intervals) -> Intervals:
        if self._guard is None:
            return runs
        addresses = runs.points()
        return Intervals.of(addresses[self._guard(_states_at(packing, addresses, set()))])

    def _add(self, packing: Packing, runs: Intervals) -> None:
        reads = set(self.reads)
        parts = [self._evaluated(packing, addresses, reads) for addresses in _blocks(runs)]
        if reads != self.reads:
            self.reads, self.mask, self.answers = reads, packing.mask(reads), NO_ANSWERS
        for part in parts:
            part.runs[:, :FIRST_BRANCH] -= part.runs[:, FIRST, None] & ~self.mask
        self.answers = _merged([*parts, self.answers])

    def _evaluated(self, packing: Packing, addresses: Array, reads: set[int]) -> Answers:
        deadline.check()
        count = len(addresses)  # a single state goes twice, lest a function that is written for scalars seem to work
        addresses = addresses.repeat(2) if count == 1 else addresses
        found = self._function(_states_at(packing, addresses, reads))
        self._ahead.note_branches(len(found))
        lengths = np.ones(len(addresses), np.int64)
        if count > _MANY:
            addresses, lengths, found = _at_changes(addresses, found)
            count = len(addresses)
        sources = np.concatenate([addresses[:0], *(jumps.sources for jumps in found)])
        branches, rates, end = np.zeros((len(sources), 3), np.int64), np.empty(len(sources)), 0
        branches[:, IS_LOSSY] = self._is_lossy
        for jumps in found:
            first, end = end, end + len(jumps.sources)
            rates[first:end] = jumps.rates
            for name, step in jumps.steps.items():
                c, amounts = packing.names.index(name), np.array(step, np.int64, ndmin=1)
                if _add_step(amounts, packing.shifts[c], branches[first:end]) >> packing.bits[c]:
                    table = packing.table(addresses[jumps.sources]).astype(np.int64)
                    raise OutgrownPacking(np.hstack([table, table + np.eye(len(table), 1, -c, np.int64) * amounts]))
        order, runs = np.argsort(sources, kind="stable"), _as_runs(addresses, lengths, sources)
        return Answers(*_coalesced(runs, np.arange(count), branches, rates, order))


def _at_changes(addresses: Array, found: list[Jumps]) -> tuple[Array, Array, list[Jumps]]:
    """The first and the length of each run of states with the same jumps, and the jumps from those firsts."""
    begins = np.ones(len(addresses) + 1, bool)
    begins[1:-1] = addresses[1:] != addresses[:-1] + 1
    for sources, rates, steps in (jumps for jumps in found if len(jumps.sources)):
        differs = sources[1:] != sources[:-1] + 1
        for values in (rates, *steps.values()):
            if values.ndim:
                differs |= values[1:] != values[:-1]
        edges = np.flatnonzero(differs)
        begins[sources[edges] + 1] = begins[sources[edges + 1]] = begins[sources[0]] = begins[sources[-1] + 1] = True
    bounds, kept = np.flatnonzero(begins), []
    for sources, rates, steps in found:
        which = np.flatnonzero(begins[sources])
        own = {name: step[which] if step.ndim else step for name, step in steps.items()}
        kept.append(Jumps(np.searchsorted(bounds, sources[which]), rates[which] if rates.ndim else rates, own))
    return addresses[bounds[:-1]], np.diff(bounds), kept


def _one_of_each(runs: Intervals, mask: int) -> Intervals:
    """Parts of the runs in which each masked address comes once, sorted by that."""
    order = np.argsort(firsts := runs.firsts & mask, kind="stable")
    firsts, ends = firsts[order], firsts[order] + runs.lengths[order]
    skipped = (np.append(0, np.maximum.accumulate(ends[:-1])) - firsts).clip(min=0)
    parts = Intervals(runs.firsts[order] + skipped, ends - firsts - skipped)
    return parts[parts.lengths > 0]


def _blocks(runs: Intervals) -> Iterator[Array]:
    """The addresses in the runs, in blocks that fit the cache."""
    if (count := runs.count) <= BATCH:
        yield runs.points()
        return
    ranks = Intervals(np.cumsum(runs.lengths) - runs.lengths, runs.lengths)
    owners, blocks, parts = ranks.cut(np.arange(BATCH, count, BATCH))
    parts = parts.shifted((runs.firsts - ranks.firsts)[owners])
    for which in np.split(np.arange(len(parts)), np.flatnonzero(np.diff(blocks)) + 1):
        yield parts[which].points()


def _merged(parts: list[Answers]) -> Answers:
    runs, branches, rates = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    row = base = 0
    for part in parts:
        runs[row : row + len(part.runs), FIRST_BRANCH:] += base
        row, base = row + len(part.runs), base + len(part.rates)
    return Answers(*_coalesced(runs, np.argsort(runs[:, FIRST], kind="stable"), branches, rates, np.arange(len(rates))))


@compiled
def _add_step(amounts: Array, shift: int, branches: Array) -> int:
    """Returns the longest. One amount serves all."""
    longest = 0
    for k in range(len(branches)):
        amount = amounts[k] if len(amounts) > 1 else amounts[0]
        branches[k, RISE if amount > 0 else FALL] += abs(amount) << shift
        longest = max(longest, abs(amount))
    return longest


@compiled
def _as_runs(addresses: Array, lengths: Array, sources: Array) -> Array:
    """Each with the places that its branches have once they are sorted by source."""
    runs, count = np.zeros((len(addresses), 4), np.int64), 0
    for source in sources:
        runs[u(source), END_BRANCH] += 1
    for k in range(len(addresses)):
        runs[k, FIRST], runs[k, END], runs[k, FIRST_BRANCH] = addresses[k], addresses[k] + lengths[k], count
        runs[k, END_BRANCH] = count = count + runs[k, END_BRANCH]
    return runs


@compiled
def _coalesced(runs: Array, order: Array, branches: Array, rates: Array, places: Array) -> tuple[Array, Array, Array]:
    """The runs in this order, with like neighbours joined. Their branch b is at ``places[b]``."""
    kept, kept_branches, kept_rates = np.empty_like(runs), np.empty_like(branches), np.empty_like(rates)
    count = used = 0
    for run in order:
        first, many = runs[run, FIRST_BRANCH], runs[run, END_BRANCH] - runs[run, FIRST_BRANCH]
        joins = count > 0 and kept[count - 1, END] == runs[run, FIRST] and used - kept[count - 1, FIRST_BRANCH] == many
        for k in range(many if joins else 0):
            own, last = places[first + k], used - many + k
            joins &= rates[own] == kept_rates[last] and branches[own, RISE] == kept_branches[last, RISE]
            joins &= branches[own, FALL] == kept_branches[last, FALL]
        if joins:
            kept[count - 1, END] = runs[run, END]
            continue
        if used + many > len(kept_rates):  # runs share their branches after a change of axis
            kept_rates = np.concatenate((kept_rates, np.empty(used + many)))
            kept_branches = np.concatenate((kept_branches, np.empty((used + many, 3), np.int64)))
        for k in range(many):
            own = places[first + k]
            kept_rates[used + k] = rates[own]
            for column in range(3):
                kept_branches[used + k, column] = branches[own, column]
        kept[count, FIRST], kept[count, END] = runs[run, FIRST], runs[run, END]
        kept[count, FIRST_BRANCH], kept[count, END_BRANCH] = used, used + many
        count, used = count + 1, used + many
    return kept[:count].copy(), kept_branches[:used].copy(), kept_rates[:used].copy()


def _states_at(packing: Packing, addresses: Array, reads: set[int]) -> States:
    """They note in ``reads`` what is read of them."""
    return States(packing.names, _PackedTable(packing, addresses, reads))


class _PackedTable(LazyTable):
    def __init__(self, packing: Packing, addresses: Array, reads: set[int]) -> None:
        self._packing, self._addresses, self._reads = packing, addresses, reads
        self.shape = len(packing.names), len(addresses)

    def row(self, coordinate: int, columns: Array | None = None) -> Array:
        self._reads.add(coordinate)
        return self._packing.coordinate(coordinate, self._addresses if columns is None else self._addresses[columns])

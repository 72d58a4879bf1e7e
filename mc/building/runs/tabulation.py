"""A process as tables that compiled code can read. Python is called only for what no table has yet."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from numbers import Integral
from typing import NamedTuple

import numpy as np

from mc import memory
from mc.arrays import Array
from mc.bands import BYTES_PER_BAND
from mc.building.runs.ahead import RunAhead
from mc.building.runs.function import NO_ANSWERS, TabulatedFunction
from mc.building.runs.lookup import (
    FALL,
    HINTS,
    IS_LOSSY,
    LIMITED,
    RISE,
    Inequalities,
    Tables,
    branches_at,
    events_of,
    kind_at,
)
from mc.building.runs.packing import IrregularChain, Packing
from mc.compiled import uncounted
from mc.compiled import unsigned as u
from mc.intervals import Intervals
from mc.process import Event, Jumps, Process, limited_coordinates
from mc.states import LARGEST_COORDINATE, States, evaluate
from mc.truncation import inequalities_of

_ONE = np.ones(())
_MOST_MISSES = 1 << 17
_BYTES_PER_ANSWER = 150


class RunJumps(NamedTuple):
    """Jumps from runs in which their rate and their step do not change."""

    owners: Array
    """For each run, the index of the given run of which it is a part."""
    sources: Intervals
    targets: Intervals
    rates: Array
    is_lossy: Array
    losses: Array
    """What the address of a target falls by if a lossy jump finds it outside."""


class Tabulation:
    """The tables outlast a truncation and a packing, so a larger chain evaluates only what is new in it."""

    def __init__(self, process: Process, packing: Packing, lose: bool) -> None:
        self.process, self.packing, self.lose = process, packing, lose
        self._start = np.array(list(process.start.values()), np.int64)
        events = sorted(process.events, key=lambda event: not event.instant)
        steps = [_fixed_steps(process, event) for event in events]
        lengthening = [np.eye(1, len(process.names), c, np.int64)[0] for c in limited_coordinates(process)]
        self._steps = _distinct([step for own in (*steps, lengthening) for step in own])
        self._functions: list[TabulatedFunction] = []
        for event, own in zip(events, steps, strict=True):
            ahead = RunAhead(self._start, own or lengthening, is_sparing=not own)
            self._functions += [
                self._condition(event.applies, _distinct([*own, *lengthening]) if own else self._steps),
                TabulatedFunction(partial(_outcomes, event), ahead, event.applies, event.lossy and lose),
            ]
        self._hints, self._missed = np.zeros(HINTS, np.int64), np.zeros((_MOST_MISSES, 3), np.int64)
        self.truncate(None)

    def truncate(self, keeps: Callable[[States], Array] | None) -> None:
        self.truncation, self._budget = keeps, memory.budget()
        self._forget("_inequalities")
        del self._functions[2 * len(self.process.events) :]
        if keeps is not None and inequalities_of(keeps) is None:
            self._functions.append(self._condition(partial(evaluate, keeps, what="the truncation"), self._steps))

    def repack(self, packing: Packing) -> None:
        if packing != self.packing:
            for function in self._functions:
                function.repack(self.packing, packing)
            self.packing = packing
            self._forget("_inequalities", "_constants")

    @property
    def bytes(self) -> int:
        """With the copies that adding to the tables makes."""
        return _BYTES_PER_ANSWER * sum(len(each.answers.runs) + len(each.answers.rates) for each in self._functions)

    @property
    def tables(self) -> Tables:
        return self._constants, *self._answers[:3], self._inequalities, self._hints, self._missed

    def learn_missed(self) -> bool:
        """Evaluate what compiled code has missed in the tables, and say whether there was any."""
        missed, self._missed[0, 0] = self._missed[1 : self._missed[0, 0] + 1], 0
        for number in np.flatnonzero(np.bincount(missed[:, 0])).tolist():
            firsts, ends = missed[missed[:, 0] == number, 1:].T.copy()
            self._forget()
            self._functions[number].learn(self.packing, Intervals(firsts, ends - firsts))
        return len(missed) > 0

    def classified(self, runs: Intervals) -> tuple[Array, Intervals]:
        """Parts of the runs, after the kind of each."""
        kinds, firsts, lengths = self._listed(partial(_classify, runs.firsts, runs.lengths), 3, 2 * len(runs))
        return kinds, Intervals(firsts, lengths)

    def jumps(self, runs: Intervals, kind: int) -> RunJumps:
        """From runs of one kind, event after event."""
        listing = partial(_list_jumps, runs.firsts, runs.lengths, kind)
        owners, firsts, lengths, which = self._listed(listing, 4, 12 * len(runs))
        *_, branches, rates = self._answers
        targets = firsts + (branches[:, RISE] - branches[:, FALL])[which]
        is_lossy, losses = (branches[:, IS_LOSSY] > 0)[which], (branches[:, RISE] & self._constants[LIMITED])[which]
        return RunJumps(owners, Intervals(firsts, lengths), Intervals(targets, lengths), rates[which], is_lossy, losses)

    def _listed(self, listing: Callable[[Tables, Array], int], rows: int, room: int) -> Array:
        """``listing`` fills as many columns as there is room for, and counts them all."""
        while True:
            count = listing(self.tables, found := np.empty((rows, room), np.int64))
            if not self.learn_missed() and count <= room:
                return found[:, :count]
            if (room := max(room, count)) * BYTES_PER_BAND > self._budget and count == room:
                raise IrregularChain

    def _condition(self, holds: Callable[[States], Array], steps: list[Array]) -> TabulatedFunction:
        return TabulatedFunction(partial(_where, holds), RunAhead(self._start, steps, wants_cube=True))

    def _forget(self, *names: str) -> None:
        """Drop the answers that are cached for compiled code, the misses in them, and these other cached parts."""
        for name in ("_answers", *names):
            vars(self).pop(name, None)
        self._missed[0, 0] = 0

    @cached_property
    def _answers(self) -> tuple[Array, Array, Array, Array]:
        """The functions, and the runs, the branches and the rates of all."""
        answers = [each.answers for each in self._functions]
        sizes = np.cumsum([(0, 0), *((len(each.runs), len(each.rates)) for each in answers)], axis=0)
        if self.bytes > self._budget:
            raise IrregularChain
        runs, branches, rates = (np.concatenate(arrays) for arrays in zip(NO_ANSWERS, *answers, strict=True))
        return np.column_stack([[*(each.mask for each in self._functions), 0], sizes]), runs, branches, rates

    @cached_property
    def _constants(self) -> tuple[int, ...]:
        packing, process = self.packing, self.process
        limited = packing.mask(set(limited_coordinates(process)))
        ones = packing.distance(np.ones(len(packing.names), np.int64))
        fields = packing.mask({packing.axis}), ones, ones - 1 + (1 << sum(packing.bits)), limited
        return *fields, sum(event.instant for event in process.events), len(process.events)

    @cached_property
    def _inequalities(self) -> Inequalities:
        """Only those that some state of the packing breaks."""
        packing, given = self.packing, None if self.truncation is None else inequalities_of(self.truncation)
        ranges = dict(zip(packing.names, zip(packing.lows, packing.highs, strict=True), strict=True))
        binding = [
            (weights, bound)
            for weights, bound in given or ()
            if sum(weight * ranges[name][int(weight > 0)] for name, weight in weights.items()) > bound
        ]
        sums, bounds = [weights for weights, _ in binding], [bound for _, bound in binding]
        coordinates = [packing.names.index(name) for weights in sums for name in weights]
        return (
            np.array(bounds, float),
            np.array([weights.get(packing.names[packing.axis], 0) for weights in sums], float),
            np.cumsum([len(weights) for weights in sums], dtype=np.int64),
            np.array([packing.field(c) for c in coordinates], np.int64).reshape(-1, 3),
            np.array([weight for weights in sums for weight in weights.values()], float),
        )


def _distinct(steps: list[Array]) -> list[Array]:
    return list({tuple(step): step for step in steps}.values())


def _fixed_steps(process: Process, event: Event) -> list[Array]:
    """The step of a timed event, if it is the same in every state."""
    step = [event.step.get(name, 0) for name in process.names]
    is_whole = all(isinstance(amount, Integral) and abs(int(amount)) <= LARGEST_COORDINATE for amount in step)
    return [np.array(step, np.int64)] if is_whole and event.has_fixed_step and not event.instant else []


def _outcomes(event: Event, states: States) -> list[Jumps]:
    return list(event.outcomes(states))


def _where(holds: Callable[[States], Array], states: States) -> list[Jumps]:
    return [Jumps(np.flatnonzero(np.broadcast_to(holds(states), len(states))), _ONE, {})]


@uncounted
def _classify(firsts: Array, lengths: Array, tables: Tables, found: Array) -> int:
    count = 0
    for k in range(len(firsts)):
        address, stop = firsts[k], firsts[k] + lengths[k]
        while address < stop:
            kind, _, high = kind_at(tables, address, stop)
            if count < found.shape[1]:
                found[0, u(count)], found[1, u(count)], found[2, u(count)] = kind, address, min(high, stop) - address
            address, count = high, count + 1
    return count


@uncounted
def _list_jumps(firsts: Array, lengths: Array, kind: int, tables: Tables, found: Array) -> int:
    count, (first_event, end_event) = 0, events_of(tables, kind)
    for event in range(first_event, end_event):
        for k in range(len(firsts)):
            address, stop = firsts[k], firsts[k] + lengths[k]
            while address < stop:
                first, end, _, high = branches_at(tables, event, address, stop)
                for branch in range(first, end):
                    if count < found.shape[1]:
                        found[0, u(count)], found[1, u(count)] = k, address
                        found[2, u(count)], found[3, u(count)] = min(high, stop) - address, branch
                    count += 1
                address = high
    return count

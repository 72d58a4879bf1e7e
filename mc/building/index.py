"""Numbering states as they are found.

A state is found by a 64-bit key, a linear function of its coordinates, so the key of a target follows from its source
and its step. While the ranges of the coordinates fit in 64 bits together, each has its own bits, and equal keys mean
equal states. Otherwise the function is pseudo-random, and the coordinates are compared as well.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.building.runs.table import RunTable
from mc.compiled import compiled, hashed, inlined
from mc.compiled import unsigned as u
from mc.errors import InputError
from mc.states import LARGEST_COORDINATE, States, copy_columns, names_of, stored_table, table_of

_EMPTY = 0


class StateIndex:
    """A growing list of distinct states, and a hash table to find them."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.size = 0
        self._multipliers = np.zeros(len(self.names), dtype=np.int64)
        self._extents, self._room = np.zeros((2, len(self.names)))
        self._random: np.random.Generator | None = None
        self._table = np.empty((len(self.names), 0), dtype=np.int32)
        self._keys = np.empty(0, dtype=np.int64)
        self._slots = np.zeros(2, dtype=np.int32)

    @classmethod
    def of(cls, states: States) -> StateIndex:
        index = cls(names_of(states))
        index.add(states)
        return index

    @property
    def states(self) -> States:
        return self.between(0, self.size)

    def between(self, first: int, last: int) -> States:
        return States(self.names, self._table[:, first:last])

    def find(self, states: States) -> Array:
        """The number of each state, or -1."""
        numbers, table = np.empty(len(states), dtype=np.int32), table_of(states)
        _find(self._slots, self._keys, self._keys_of(table), numbers)
        if self.size and (self._random or (_extents_of(table) + self._extents >= self._room).any()):
            numbers[(self._table[:, numbers.clip(min=0)] != table).any(axis=0)] = -1
        return numbers

    def add(self, states: States) -> Array:
        """The number of each state. New ones are numbered from ``size`` on."""
        table, size = table_of(states), self.size
        self._extents = np.maximum(self._extents, _extents_of(table))
        self._make_room(2 * self._extents)
        while True:
            numbers, first_seen = self._insert(self._keys_of(table))
            copy_columns(table, first_seen, self._table[:, size : self.size])
            if not self._random or (self._table[:, numbers] == table).all():
                return numbers
            self.size = size
            self._rekey()

    def add_targets(self, sources: Array, steps: Mapping[str, Array]) -> Array:
        """As ``add``, for the states that these steps reach from the numbered sources."""
        moving = {self.names.index(name): step for name, step in steps.items() if step.any()}
        spans = 2 * self._extents
        for row, step in moving.items():
            spans[row] += np.abs(step).max()
        self._make_room(spans)
        if self._random:
            targets = self._table[:, sources]
            for row, step in moving.items():
                targets[row] = self._moved(row, targets[row], step)
            return self.add(States(self.names, targets))
        keys = self._keys.take(sources)
        for row, step in moving.items():
            keys += np.multiply(step, self._multipliers[row])
        numbers, first_seen = self._insert(keys)
        if len(first_seen):
            old, new = np.split(self._table[:, : self.size], [self.size - len(first_seen)], axis=1)
            copy_columns(old, sources[first_seen], new)
            for row, step in moving.items():
                new[row] = self._moved(row, new[row], step[first_seen] if step.ndim else step)
        return numbers

    def _moved(self, row: int, values: Array, step: Array) -> Array:
        moved = values + step
        self._extents[row] = max(self._extents[row], np.abs(moved).max())
        if self._extents[row] > LARGEST_COORDINATE:
            raise InputError(f"coordinate {self.names[row]!r} grows past ±{LARGEST_COORDINATE}: truncate it")
        return moved

    def _make_room(self, spans: Array) -> None:
        """Let the keys tell apart any two states whose coordinates differ by no more than these spans."""
        if self._random or (spans < self._room).all():
            return
        bits = np.floor(np.log2(spans.clip(min=1))) + 1
        if bits.sum() > 64:
            self._random = np.random.default_rng(2017)
        else:
            bits += np.floor((64 - bits.sum()) * bits**2 / (bits**2).sum())  # the wide ones are likeliest to grow
            self._room = 2.0**bits
            self._multipliers = np.left_shift(1, (np.cumsum(bits) - bits).astype(np.int64))
        self._rekey()

    def _rekey(self) -> None:
        """Fill the table anew. Pseudo-random multipliers are drawn until they tell the known states apart."""
        size = self.size
        while True:
            if self._random:
                self._multipliers = self._random.integers(-(2**63), 2**63, len(self.names)) | 1
            self._slots[:], self.size = _EMPTY, 0
            self._insert(self._keys_of(self._table[:, :size]))
            if self.size == size:
                return

    def _keys_of(self, table: Array) -> Array:
        keys = np.zeros(table.shape[1], dtype=np.int64)
        for multiplier, column in zip(self._multipliers, table, strict=True):
            keys += multiplier * column
        return keys

    def _insert(self, keys: Array) -> tuple[Array, Array]:
        self._reserve(self.size + len(keys))
        numbers, first_seen = np.empty(len(keys), dtype=np.int32), np.empty(len(keys), dtype=np.int64)
        new = _insert(self._slots, self._keys, self.size, keys, numbers, first_seen)
        self.size += new
        return numbers, first_seen[:new]

    def _reserve(self, size: int) -> None:
        if size <= len(self._keys):
            return
        room = 1 << (max(2 * size, 1024) - 1).bit_length()
        table, keys = np.empty((len(self.names), room), dtype=np.int32), self._keys[: self.size]
        table[:, : self.size] = self._table[:, : self.size]
        self._table, self._keys, self._slots = table, np.empty(room, np.int64), np.zeros(2 * room, np.int32)
        _insert(self._slots, self._keys, 0, keys, np.empty(self.size, np.int32), np.empty(self.size, np.int64))


def index_of(states: States) -> StateIndex | RunTable:
    """What can ``find`` the number of a state among these."""
    return table if isinstance(table := stored_table(states), RunTable) else StateIndex.of(states)


def picks(index: StateIndex | RunTable, states: States) -> Sparse:
    """A row for each state, with a 1 at its number if it has one."""
    numbers = index.find(states)
    known, starts = numbers[numbers >= 0], np.append(0, np.cumsum(numbers >= 0))
    return sparse.csr_array((np.ones(len(known)), known, starts), shape=(len(states), index.size))


def _extents_of(table: Array) -> Array:
    return np.maximum(table.max(axis=1, initial=0), -table.min(axis=1, initial=0)).astype(float)


@inlined
def _slot_of(slots: Array, known: Array, key: int) -> int:
    """The slot that holds the key, or the empty one where it belongs. A slot holds a state's number plus 1."""
    slot, mask = hashed(key, len(slots)), u(len(slots) - 1)
    while slots[slot] != _EMPTY and known[u(slots[slot] - 1)] != key:
        slot = (slot + u(1)) & mask
    return slot


@compiled
def _find(slots: Array, known: Array, keys: Array, numbers: Array) -> None:
    for k in range(len(keys)):
        numbers[k] = slots[_slot_of(slots, known, keys[k])] - 1


@compiled
def _insert(slots: Array, known: Array, size: int, keys: Array, numbers: Array, first_seen: Array) -> int:
    new = 0
    for k in range(len(keys)):
        slot = _slot_of(slots, known, keys[k])
        if slots[slot] == _EMPTY:
            known[u(size + new)], first_seen[u(new)] = keys[k], k
            new += 1
            slots[slot] = size + new
        numbers[k] = slots[slot] - 1
    return new

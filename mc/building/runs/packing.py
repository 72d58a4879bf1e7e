"""States as numbers. Each coordinate has its own bits of an address, so a jump is an addition and a run an interval."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mc.arrays import Array
from mc.compiled import compiled
from mc.intervals import Intervals
from mc.process import Process
from mc.states import LARGEST_COORDINATE

_BITS = 62
_WIDEST = 30


class IrregularChain(Exception):
    """Runs cannot hold this chain, or would gain nothing, so it is built state by state."""


class OutgrownPacking(IrregularChain):
    """There is no room for some of the states in this table."""

    def __init__(self, table: Array) -> None:
        self.table = table


@dataclass(frozen=True)
class Packing:
    """The axis has the lowest bits, and the others follow from the last to the first.

    The highest value of each field stays unused, so that two lines never touch.
    """

    names: tuple[str, ...]
    axis: int
    lows: tuple[int, ...]
    bits: tuple[int, ...]

    @classmethod
    def around(cls, process: Process, axis: int, lows: Array, highs: Array) -> Packing:
        """With room for these ranges. The spare bits are shared out, doubly to the unbounded coordinates."""
        names, spans = process.names, (highs.astype(np.int64) - lows + 1).tolist()
        needed = [span.bit_length() for span in spans]
        if sum(needed) > _BITS or max(needed) > _WIDEST or max(highs.max(), -lows.min()) > LARGEST_COORDINATE // 4:
            raise IrregularChain
        shares = 1 + np.isin(names, process.unbounded or ())
        bits = (needed + (_BITS - sum(needed)) * shares // shares.sum()).clip(max=_WIDEST).tolist()
        spare = (2 ** np.array(bits) - 1 - spans) // 2
        margins = np.where(lows < 0, spare, np.minimum(lows, spare))  # a count stays above zero
        return cls(names, axis, tuple((lows - margins).tolist()), tuple(bits))

    @cached_property
    def shifts(self) -> list[int]:
        shifts, shift = [0] * len(self.names), self.bits[self.axis]
        for c in reversed(range(len(self.names))):
            if c != self.axis:
                shifts[c], shift = shift, shift + self.bits[c]
        return shifts

    @cached_property
    def highs(self) -> list[int]:
        return [low + 2**bits - 2 for low, bits in zip(self.lows, self.bits, strict=True)]

    def field(self, c: int) -> tuple[int, int, int]:
        """The shift, the mask and the low of a coordinate."""
        return self.shifts[c], 2 ** self.bits[c] - 1, self.lows[c]

    def mask(self, coordinates: set[int]) -> int:
        return sum((2 ** self.bits[c] - 1) << self.shifts[c] for c in coordinates)

    def distance(self, step: Array) -> int:
        """What a step in each coordinate adds to an address."""
        return sum(int(amount) << shift for amount, shift in zip(step, self.shifts, strict=True))

    def holds(self, table: Array) -> Array:
        """Whether there is room for each state."""
        _, masks, lows = self._fields[:, :, None]
        return ((table >= lows) & (table < lows + masks)).all(axis=0)

    def addresses(self, table: Array) -> Array:
        return _addresses(np.ascontiguousarray(table, np.int32), self._fields)

    def coordinate(self, c: int, addresses: Array) -> Array:
        return _field(addresses, *self.field(c))

    def table(self, addresses: Array) -> Array:
        return _table(np.ascontiguousarray(addresses), self._fields)

    def repacked(self, addresses: Array, other: Packing, placed: Set[int] | None = None) -> Array:
        """The addresses that these states have in another packing; -1 where it has no room.

        If only some fields are ``placed``, the others hold distances, or nothing.
        """
        if other == self:
            return addresses
        offsets = self._fields[-1] - other._fields[-1]
        if placed is not None:
            offsets *= [c in placed for c in range(len(offsets))]
        return _repacked(np.ascontiguousarray(addresses), self._fields, offsets, other._fields)

    def ranges(self, runs: Intervals) -> tuple[Array, Array]:
        """The lowest and the highest value of each coordinate."""
        return self.table(runs.firsts).min(axis=1), self.table(runs.lasts).max(axis=1)

    @cached_property
    def _fields(self) -> Array:
        """A row each for the shifts, the masks and the lows."""
        return np.array([self.field(c) for c in range(len(self.names))]).T.copy()


@compiled
def _field(addresses: Array, shift: int, mask: int, low: int) -> Array:
    values = np.empty(len(addresses), np.int64)
    for k in range(len(addresses)):
        values[k] = (addresses[k] >> shift & mask) + low
    return values


@compiled
def _table(addresses: Array, fields: Array) -> Array:
    table = np.empty((fields.shape[1], len(addresses)), np.int32)
    for c in range(len(table)):
        shift, mask, low = fields[0, c], fields[1, c], fields[2, c]
        for k in range(len(addresses)):
            table[c, k] = (addresses[k] >> shift & mask) + low
    return table


@compiled
def _addresses(table: Array, fields: Array) -> Array:
    addresses = np.zeros(table.shape[1], np.int64)
    for c in range(len(table)):
        shift, low = fields[0, c], fields[2, c]
        for k in range(len(addresses)):
            addresses[k] += (table[c, k] - low) << shift
    return addresses


@compiled
def _repacked(addresses: Array, old: Array, offsets: Array, new: Array) -> Array:
    result = np.zeros(len(addresses), np.int64)
    for c in range(len(offsets)):
        shift, mask, offset, new_shift, new_mask = old[0, c], old[1, c], offsets[c], new[0, c], new[1, c]
        for k in range(len(addresses)):
            value = (addresses[k] >> shift & mask) + offset
            result[k] |= value << new_shift if 0 <= value < new_mask else -1
    return result

"""Sets of whole numbers that are kept as intervals, so that their cost does not grow with their length."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.compiled import compiled, inlined
from mc.compiled import unsigned as u


@dataclass(frozen=True, eq=False)
class Intervals:
    """Each holds ``length`` numbers from ``first`` on. Both arrays are of 64-bit integers."""

    firsts: Array
    lengths: Array

    @classmethod
    def of(cls, points: Array) -> Intervals:
        """One interval for each number."""
        return cls(np.ascontiguousarray(points, np.int64), np.ones(len(points), np.int64))

    @classmethod
    def joined(cls, parts: Sequence[Intervals]) -> Intervals:
        if len(parts) == 1:
            return parts[0]
        firsts, lengths = ([np.zeros(0, np.int64), *(getattr(p, key) for p in parts)] for key in ("firsts", "lengths"))
        return cls(np.concatenate(firsts), np.concatenate(lengths))

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, which: Any) -> Intervals:
        return Intervals(self.firsts[which], self.lengths[which])

    @property
    def count(self) -> int:
        """How many numbers they hold."""
        return int(self.lengths.sum())

    @property
    def lasts(self) -> Array:
        return self.firsts + (self.lengths - 1)

    @cached_property
    def bounds(self) -> Array:
        """Of intervals that are sorted and disjoint: interval k is cell 2k + 1 between these bounds."""
        bounds = np.empty(2 * len(self), np.int64)
        bounds[::2], bounds[1::2] = self.firsts, self.firsts + self.lengths
        return bounds

    def points(self) -> Array:
        """Every number, interval after interval."""
        return progressions(self.firsts, self.lengths, np.ones(len(self), np.int8))

    def shifted(self, distance: Array | int) -> Intervals:
        return Intervals(self.firsts + distance, self.lengths)

    def union(self) -> Intervals:
        """The same set, in as few intervals as can be, sorted."""
        firsts, lengths, is_sorted = _coalesce(self.firsts, self.lengths)
        if not is_sorted:  # the set is the same if the firsts and the ends are paired anew
            firsts, ends = np.sort(firsts), np.sort(firsts + lengths)
            firsts, lengths, _ = _coalesce(firsts, ends - firsts)
        return Intervals(firsts, lengths)

    def cut(self, bounds: Array) -> tuple[Array, Array, Intervals]:
        """The pieces between sorted bounds: the interval that each came from, its cell, and the pieces themselves.

        A cell is numbered by how many bounds lie at or below it.
        """
        owners, cells, firsts, lengths = _cut(bounds, self.firsts, self.lengths, 1, 0)
        return owners, cells, Intervals(firsts, lengths)

    def within(self, others: Intervals) -> tuple[Array, Array, Intervals]:
        """The pieces that lie in sorted, disjoint ``others``: the interval here and there of each, and the pieces."""
        owners, cells, firsts, lengths = _cut(others.bounds, self.firsts, self.lengths, 2, 1)
        return owners, cells >> 1, Intervals(firsts, lengths)

    def without(self, others: Intervals) -> Intervals:
        """The pieces that lie outside sorted, disjoint ``others``."""
        return Intervals(*_cut(others.bounds, self.firsts, self.lengths, 2, 0)[2:])


def progressions(firsts: Array, lengths: Array, steps: Array) -> Array:
    """Arithmetic progressions, one after the other, of the type of ``firsts``."""
    numbers = np.empty(int(lengths.sum()), firsts.dtype)
    _count_up(firsts, lengths, steps, numbers)
    return numbers


@compiled
def cells_of(bounds: Array, points: Array) -> Array:
    """``searchsorted(bounds, points, "right")``, in constant time for a point near the one before."""
    cells, cell = np.empty(len(points), np.int64), 0
    for k in range(len(points)):
        cells[k] = cell = _cell(bounds, points[k], cell)
    return cells


@inlined
def _cell(bounds: Array, point: int, near: int) -> int:
    low, high, stride = near, near, 1
    while low > 0 and bounds[u(low - 1)] > point:
        low, high, stride = max(low - stride, 0), low - 1, 2 * stride
    while high < len(bounds) and bounds[u(high)] <= point:
        low, high, stride = high + 1, min(high + stride, len(bounds)), 2 * stride
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if bounds[u(middle)] <= point else (low, middle)
    return low


@compiled
def _cut(bounds: Array, firsts: Array, lengths: Array, period: int, kept: int) -> tuple[Array, Array, Array, Array]:
    """Only the cells whose number is ``kept`` modulo ``period``, which is 1 or 2, yield pieces."""
    lowest, highest, cell, most = np.empty(len(firsts), np.int64), np.empty(len(firsts), np.int64), 0, 0
    for k in range(len(firsts)):
        low = _cell(bounds, firsts[k], cell)
        cell = _cell(bounds, firsts[k] + lengths[k] - 1, low)
        lowest[k], highest[k] = low + ((low ^ kept) & (period - 1)), cell
        most += max(((cell - lowest[k]) >> (period - 1)) + 1, 0)
    pieces, count = np.empty((4, most + 1), np.int64), 0
    for k in range(len(firsts)):
        cell = lowest[k]
        while cell <= highest[k]:
            first, end = firsts[k], firsts[k] + lengths[k]
            first = max(first, bounds[u(cell - 1)]) if cell else first
            end = min(end, bounds[u(cell)]) if cell < len(bounds) else end
            pieces[0, u(count)], pieces[1, u(count)] = k, cell
            pieces[2, u(count)], pieces[3, u(count)] = first, end - first
            count, cell = count + (end > first), cell + period
    return pieces[0][:count], pieces[1][:count], pieces[2][:count], pieces[3][:count]


@compiled
def _coalesce(firsts: Array, lengths: Array) -> tuple[Array, Array, bool]:
    """Join each interval to the one before if it begins in it or right after it. Says whether the result is sorted."""
    new_firsts, new_lengths, count, is_sorted = np.empty_like(firsts), np.empty_like(lengths), 0, True
    first, end = 0, -1
    for k in range(len(firsts)):
        if count and first <= firsts[k] <= end:
            end = max(end, firsts[k] + lengths[k])
        else:
            is_sorted &= count == 0 or firsts[k] > end
            first, end, count = firsts[k], firsts[k] + lengths[k], count + 1
        new_firsts[u(count - 1)], new_lengths[u(count - 1)] = first, end - first
    return new_firsts[:count], new_lengths[:count], is_sorted


@compiled
def _count_up(firsts: Array, lengths: Array, steps: Array, numbers: Array) -> None:
    place = u(0)
    for k in range(len(firsts)):
        first, step = firsts[k], steps[k]
        for i in range(lengths[k]):
            numbers[place + u(i)] = first + step * i
        place += u(lengths[k])

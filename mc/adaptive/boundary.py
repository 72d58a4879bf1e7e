"""The boundary of a solved truncation: where probability tries to leave, and how fast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mc.adaptive.exits import ExitJumps, Face, Flux
from mc.arrays import Array
from mc.chain import Chain
from mc.compiled import compiled, reordered
from mc.process import Process
from mc.states import LARGEST_COORDINATE, States, ranges_of, stored_table, table_of

_BLOCK = 1024


def faces_of(process: Process) -> list[Face]:
    names = process.names if process.unbounded is None else process.unbounded
    return [(name, sign) for name in names for sign in (+1, -1)]


def depths(process: Process, states: States, face: Face) -> Array:
    """How far from the start, towards a face, each state lies."""
    name, sign = face
    values, start = states[name], process.start[name]
    return start - values if sign < 0 else values - start if start else values


def limits_in_words(process: Process, reaches: Mapping[Face, int]) -> list[str]:
    """Such as ``n <= 40``, for each face."""
    start = process.start
    return [f"{n} {'<=' if sign > 0 else '>='} {start[n] + sign * reach}" for (n, sign), reach in reaches.items()]


@dataclass(frozen=True, eq=False)
class TruncationBoundary:
    """A truncated chain of any shape, with the probabilities of its states and their errors."""

    chain: Chain
    pi: Array
    noise: Array

    @property
    def process(self) -> Process:
        assert self.chain.origin is not None
        return self.chain.origin.process

    def depths(self, face: Face) -> Array:
        if face[0] not in self._open_names:
            return depths(self.process, self.chain.states, face)
        offsets = self._offsets[self._open_names.index(face[0])]
        return offsets if face[1] > 0 else -offsets

    @cached_property
    def reaches(self) -> dict[Face, int]:
        """The greatest depth towards each face that flows: some jump would pass it, or is cut on its way there."""
        passed, approached = self._openings
        return {face: extent for face, extent in self.extents.items() if face in passed | approached}

    @cached_property
    def extents(self) -> dict[Face, int]:
        """The greatest depth towards every face."""
        corners = States(self.process.names, np.column_stack(self.ranges))
        return {face: max(int(depths(self.process, corners, face).max()), 0) for face in faces_of(self.process)}

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        return ranges_of(stored_table(self.chain.states))

    @cached_property
    def jumps(self) -> ExitJumps:
        return ExitJumps(self.chain)

    @cached_property
    def exhausted(self) -> frozenset[Face]:
        """The open faces that no jump would pass: only a total holds their coordinates back."""
        return frozenset(self.reaches.keys() - self._openings[0])

    @cached_property
    def span(self) -> int:
        """The greatest total depth."""
        return int(np.max(sum((self.depths(face).clip(min=0) for face in self.reaches), np.zeros(1, np.int64))))

    @cached_property
    def weights(self) -> Array:
        """The probabilities, raised where a coordinate has left its start if it rarely does.

        ``tol`` is relative, so the tail of a queue that is nearly always empty must be followed further down.
        """
        probabilities = self.pi + self.noise
        weights = probabilities.copy()
        for offsets in self._offsets:
            _raise_moved(offsets, probabilities, weights)
        weights /= weights.sum()
        return weights

    @cached_property
    def fluxes(self) -> dict[Face, Flux]:
        return self.jumps.fluxes(self.reaches, self.weights, self.pi + self.noise)

    @property
    def exit_rates(self) -> Array:
        """The rate of each jump that would leave, in the long run."""
        assert self.chain.exits is not None
        jumps = self.chain.exits.rates
        return (self.pi[jumps.row] + self.noise[jumps.row]) * jumps.data

    @property
    def is_overshot(self) -> bool:
        """Whether some flow would land further out than just outside."""
        return any(flux.costs[0] > flux.flows[0] for flux in self.fluxes.values())

    def layers(self) -> Array:
        """Numbers the shells of the truncation, from 0 at the start to the longest reach at the boundary."""
        steps = {face: 1 / max(reach, 1) for face, reach in self.reaches.items()}
        scales = np.array([steps.get((name, sign), 0.0) for name in self._open_names for sign in (+1, -1)])
        count = min(max([self.span if self.exhausted else 0, *self.reaches.values()]), self.chain.size)
        return _shells(self._offsets, scales.reshape(-1, 2), count)

    @cached_property
    def is_birth_death(self) -> bool:
        """Whether one coordinate alone changes, by one at a time, and every state can return."""
        chain, (lows, highs) = self.chain, self.ranges
        if np.count_nonzero(lows != highs) > 1 or chain.rates.nnz != 2 * (chain.size - 1):
            return False
        steps, table, jumps = np.abs(self.jumps.steps), table_of(chain.states), chain.rates.tocoo()
        is_line = np.count_nonzero((lows != highs) | steps.any(axis=1)) == 1 and (steps.sum(axis=0) == 1).all()
        return bool(is_line and (np.abs(table[:, jumps.row] - table[:, jumps.col]).sum(axis=0) == 1).all())

    @cached_property
    def _openings(self) -> tuple[set[Face], set[Face]]:
        return self.jumps.openings(self.extents)

    @cached_property
    def _open_names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.reaches))

    @cached_property
    def _offsets(self) -> Array:
        """How far from the start each state lies: a row for each coordinate that has an open face."""
        is_far = max(self.extents.values(), default=0) > LARGEST_COORDINATE
        offsets = np.empty((len(self._open_names), self.chain.size), np.int64 if is_far else np.int32)
        for row, name in zip(offsets, self._open_names, strict=True):
            row[:] = depths(self.process, self.chain.states, (name, +1))
        return offsets


@reordered
def _raise_moved(offsets: Array, probabilities: Array, weights: Array) -> None:
    """Add the probabilities of the states, given that the offset is not zero."""
    moved = 0.0
    for i in range(len(offsets)):
        moved += probabilities[i] * (offsets[i] != 0)
    scale = 1 / max(moved, 1e-100)
    for i in range(len(offsets)):
        weights[i] += probabilities[i] * (offsets[i] != 0) * scale


@compiled
def _shells(offsets: Array, scales: Array, count: int) -> Array:
    shells, (deepest, totals, largest) = np.empty(offsets.shape[1], np.uint32), np.ones((3, _BLOCK))
    for first in range(0, len(shells), _BLOCK):
        _measure(offsets, scales, first, deepest, totals)
        for k in range(_BLOCK):
            largest[k] = max(largest[k], totals[k])
    scale = 1 / largest.max()
    for first in range(0, len(shells), _BLOCK):
        _measure(offsets, scales, first, deepest, totals)
        block = shells[first : first + _BLOCK]
        for k in range(len(block)):
            block[k] = np.int32(np.ceil(count * max(deepest[k], totals[k] * scale) - 1e-9))
    return shells


@compiled
def _measure(offsets: Array, scales: Array, first: int, deepest: Array, totals: Array) -> None:
    """The greatest and the sum of the depths, as shares of the reaches, for a block of states.

    A row of ``scales`` has the share of a step up, and of a step down.
    """
    for k in range(_BLOCK):
        deepest[k] = totals[k] = 0
    for c in range(len(offsets)):
        block, up, down = offsets[c, first : first + _BLOCK], scales[c, 0], scales[c, 1]
        for k in range(len(block)):
            share = max(block[k] * up, block[k] * -down)
            deepest[k], totals[k] = max(deepest[k], share), totals[k] + share

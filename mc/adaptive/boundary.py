"""The boundary of a solved truncation: where probability tries to leave, and how fast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mc.arrays import Array
from mc.chain import Chain
from mc.compiled import compiled, inlined, reordered
from mc.process import Process
from mc.states import LARGEST_COORDINATE, States, ranges_of, select, stored_table, table_of

Face: TypeAlias = tuple[str, int]
"""A coordinate, and +1 for its upper limit or -1 for its lower one."""

_OVERSHOOT_POWER = 3
"""A jump that lands far outside counts as it would in a third moment."""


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
        return _towards(face, self._offsets[self._open_names.index(face[0])])

    @cached_property
    def reaches(self) -> dict[Face, int]:
        """The greatest depth towards each face that flows: some jump would pass it, or is cut on its way there."""
        is_cut = ~np.logical_or.reduce([*self._passing.values(), np.zeros(len(self.sources), dtype=bool)])

        def is_open(face: Face) -> bool:
            if self._passing[face].any():
                return True
            sources, targets = self._jump_depths(face)
            return bool((is_cut & (targets > sources) & (targets > 0)).any())

        return {face: extent for face, extent in self.extents.items() if is_open(face)}

    @cached_property
    def extents(self) -> dict[Face, int]:
        """The greatest depth towards every face."""
        corners = States(self.process.names, np.column_stack(self.ranges))
        return {face: max(int(depths(self.process, corners, face).max()), 0) for face in faces_of(self.process)}

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        return ranges_of(stored_table(self.chain.states))

    @property
    def sources(self) -> States:
        """The state from which each jump would leave."""
        return self._jumps[0]

    @cached_property
    def exhausted(self) -> frozenset[Face]:
        """The open faces that no jump would pass: only a total holds their coordinates back."""
        return frozenset(face for face in self.reaches if not self._passing[face].any())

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
    def flows(self) -> Array:
        """For each jump that would leave: its rate in the long run, times its length. By ``weights``, and plainly."""
        assert self.chain.exits is not None
        jumps = self.chain.exits.rates
        rows, lengths = jumps.row.astype(np.int64), np.ones(jumps.nnz, np.int64)
        for name in self._open_names:
            np.maximum(lengths, np.abs(np.subtract(*self._jump_offsets[name])), out=lengths)
        return np.array([self.weights[rows], self.pi[rows] + self.noise[rows]]) * (jumps.data * lengths)

    @cached_property
    def shares(self) -> dict[Face, Array]:
        """How much of each such jump belongs to each face. One that leaves at a cut corner belongs to several."""
        return dict(zip(self.reaches, _shares(self._nearness), strict=True))

    def pushes(self, face: Face) -> Array:
        """How much each such jump counts for a face's own coordinate: not at all unless it moves that outwards."""
        sources, targets = self._jump_depths(face)
        return (targets > sources) * (targets / (self.reaches[face] + 1)).clip(0, 1) ** 2

    @cached_property
    def fluxes(self) -> dict[Face, float]:
        """The flow through each face."""
        return {face: float(self.flows[0] @ share) for face, share in self.shares.items()}

    @cached_property
    def overshoots(self) -> Array:
        """1 for a jump that lands just outside, and more for one that lands far beyond."""
        return self._nearness.max(axis=0, initial=1) ** _OVERSHOOT_POWER

    def pace(self, face: Face) -> float:
        """The rate of leaving, from a typical state that flows through a face."""
        flows = (self.flows[0] + 1e-300) * self.shares[face]
        return float(self._leaving @ flows / flows.sum())

    def layers(self) -> Array:
        """Numbers the shells of the truncation, from 0 at the start to the longest reach at the boundary."""
        steps = {face: 1 / max(reach, 1) for face, reach in self.reaches.items()}
        scales = np.array([steps.get((name, sign), 0.0) for name in self._open_names for sign in (+1, -1)])
        count = min(max([self.span if self.exhausted else 0, *self.reaches.values()]), self.chain.size)
        return _shells(self._offsets, scales.reshape(-1, 2), count)

    @cached_property
    def exit_steps(self) -> Array:
        """A column for each jump that would leave."""
        sources, targets = self._jumps
        return table_of(targets).astype(np.int64) - table_of(sources)

    @cached_property
    def is_birth_death(self) -> bool:
        """Whether one coordinate alone changes, by one at a time, and every state can return."""
        chain, (lows, highs) = self.chain, self.ranges
        if np.count_nonzero(lows != highs) > 1 or chain.rates.nnz != 2 * (chain.size - 1):
            return False
        steps, table, jumps = np.abs(self.exit_steps), table_of(chain.states), chain.rates.tocoo()
        is_line = np.count_nonzero((lows != highs) | steps.any(axis=1)) == 1 and (steps.sum(axis=0) == 1).all()
        return bool(is_line and (np.abs(table[:, jumps.row] - table[:, jumps.col]).sum(axis=0) == 1).all())

    @cached_property
    def _jumps(self) -> tuple[States, States]:
        assert self.chain.exits is not None
        jumps = self.chain.exits.rates
        sources = States(self.process.names, table_of(select(self.chain.states, jumps.row)))
        return sources, select(self.chain.exits.states, jumps.col)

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

    @cached_property
    def _jump_offsets(self) -> dict[str, list[Array]]:
        """The same for the sources and the targets of the jumps, in each coordinate that has a face."""
        names = [name for name, sign in faces_of(self.process) if sign > 0]
        return {name: [depths(self.process, states, (name, +1)) for states in self._jumps] for name in names}

    def _jump_depths(self, face: Face) -> list[Array]:
        return [_towards(face, offsets) for offsets in self._jump_offsets[face[0]]]

    @cached_property
    def _leaving(self) -> Array:
        """For each jump, the total rate of such jumps from its source."""
        assert self.chain.exits is not None
        return self.chain.exits.totals[self.chain.exits.rates.row]

    @cached_property
    def _passing(self) -> dict[Face, Array]:
        return {face: _towards(face, self._jump_offsets[face[0]][1]) > extent for face, extent in self.extents.items()}

    @cached_property
    def _nearness(self) -> Array:
        """A row for each face: the depth of each target, with 1 for the first step outside."""
        rows = [self._jump_depths(face)[1].clip(min=0) / (reach + 1) for face, reach in self.reaches.items()]
        return np.array(rows).reshape(len(rows), len(self.sources))


def _towards(face: Face, offsets: Array) -> Array:
    return offsets if face[1] > 0 else -offsets


@compiled
def _shares(nearness: Array) -> Array:
    """Equal among the faces that a jump passes. If it passes none, they go by the fourth power of the nearness."""
    shares = np.empty_like(nearness)
    for k in range(nearness.shape[1]):
        passes, total = False, 0.0
        for face in range(len(nearness)):
            passes |= nearness[face, k] >= 1
        for face in range(len(nearness)):
            shares[face, k] = nearness[face, k] >= 1 if passes else nearness[face, k] ** 4 + 1e-30
            total += shares[face, k]
        for face in range(len(nearness)):
            shares[face, k] /= total
    return shares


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
    shells, largest = np.empty(offsets.shape[1], np.uint32), 1.0
    for i in range(len(shells)):
        largest = max(largest, _deepest_and_total(offsets, scales, i)[1])
    for i in range(len(shells)):
        deepest, total = _deepest_and_total(offsets, scales, i)
        shells[i] = np.ceil(count * max(deepest, total / largest) - 1e-9)
    return shells


@inlined
def _deepest_and_total(offsets: Array, scales: Array, i: int) -> tuple[float, float]:
    """Of a state's depths as shares of the reaches. A row of ``scales`` has the share of a step up, and of one down."""
    deepest = total = 0.0
    for c in range(len(offsets)):
        share = max(offsets[c, i] * scales[c, 0], -offsets[c, i] * scales[c, 1])
        deepest, total = max(deepest, share), total + share
    return deepest, total

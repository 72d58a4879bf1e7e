"""The boundary of a solved truncation: where probability tries to leave, and how fast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mc.arrays import Array
from mc.chain import Chain
from mc.process import Process
from mc.states import States, ranges_of, select, stored_table, table_of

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
        return depths(self.process, self.chain.states, face)

    @cached_property
    def reaches(self) -> dict[Face, int]:
        """The greatest depth towards each face that flows: some jump would pass it, or is cut on its way there."""
        sources, targets = self._jumps
        is_cut = ~np.logical_or.reduce([*self._passing.values(), np.zeros(len(targets), dtype=bool)])
        sources, targets = (select(states, np.flatnonzero(is_cut)) for states in (sources, targets))

        def is_open(face: Face) -> bool:
            moves_out = depths(self.process, targets, face) > depths(self.process, sources, face).clip(min=0)
            return bool(self._passing[face].any() or moves_out.any())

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
        return int(np.max(sum(self.depths(face).clip(min=0) for face in self.reaches)))

    @cached_property
    def weights(self) -> Array:
        """The probabilities, raised where a coordinate has left its start if it rarely does.

        ``tol`` is relative, so the tail of a queue that is nearly always empty must be followed further down.
        """
        probabilities, importance = self.pi + self.noise, np.zeros(self.chain.size)
        for name in {name for name, _ in self.reaches}:
            has_moved = self.depths((name, +1)) != 0
            importance += has_moved / max(float(probabilities @ has_moved), 1e-100)
        weights = probabilities * (1 + importance)
        return weights / weights.sum()

    @cached_property
    def flows(self) -> Array:
        """For each jump that would leave: its rate in the long run, times its length. By ``weights``, and plainly."""
        assert self.chain.exits is not None
        jumps, (sources, targets) = self.chain.exits.rates, self._jumps
        lengths = np.ones(jumps.nnz)
        for name in {name for name, _ in self.reaches}:
            lengths = np.maximum(lengths, np.abs(targets[name] - sources[name]))
        return np.array([self.weights[jumps.row], self.pi[jumps.row] + self.noise[jumps.row]]) * (jumps.data * lengths)

    @cached_property
    def shares(self) -> dict[Face, Array]:
        """How much of each such jump belongs to each face. One that leaves at a cut corner belongs to several."""
        near = np.square(np.square(self._nearness.clip(max=1))) + 1e-30
        passes = self._nearness >= 1
        near = np.where(passes.any(axis=0), passes, near)
        return dict(zip(self.reaches, near / near.sum(axis=0), strict=True))

    def pushes(self, face: Face) -> Array:
        """How much each such jump counts for a face's own coordinate: not at all unless it moves that outwards."""
        sources, targets = (depths(self.process, states, face) for states in self._jumps)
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
        assert self.chain.exits is not None
        flows = (self.flows[0] + 1e-300) * self.shares[face]
        return float(self.chain.exits.totals[self.chain.exits.rates.row] @ flows / flows.sum())

    def layers(self) -> Array:
        """Numbers the shells of the truncation, from 0 at the start to the longest reach at the boundary."""
        deepest, total = np.zeros(self.chain.size), np.zeros(self.chain.size)
        for face, reach in self.reaches.items():
            near = self.depths(face).clip(min=0) / max(reach, 1)
            deepest, total = np.maximum(deepest, near), total + near
        count = min(max([self.span if self.exhausted else 0, *self.reaches.values()]), self.chain.size)
        return np.ceil(count * np.maximum(deepest, total / max(total.max(), 1)) - 1e-9).astype(np.int64)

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
        return select(self.chain.states, jumps.row), select(self.chain.exits.states, jumps.col)

    @cached_property
    def _passing(self) -> dict[Face, Array]:
        return {face: depths(self.process, self._jumps[1], face) > extent for face, extent in self.extents.items()}

    @cached_property
    def _nearness(self) -> Array:
        """A row for each face: the depth of each target, with 1 for the first step outside."""
        targets = self._jumps[1]
        rows = [depths(self.process, targets, face).clip(min=0) / (reach + 1) for face, reach in self.reaches.items()]
        return np.array(rows).reshape(len(rows), len(targets))

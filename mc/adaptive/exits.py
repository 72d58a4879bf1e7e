"""The jumps that would leave a truncation, and how much of them belongs to each of its faces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mc.arrays import Array, frozen
from mc.chain import Chain
from mc.compiled import compiled, inlined
from mc.compiled import unsigned as u
from mc.states import select, table_of

Face: TypeAlias = tuple[str, int]
"""A coordinate, and +1 for its upper limit or -1 for its lower one."""

_OVERSHOOT_POWER = 3
"""A jump that lands far outside counts as it would in a third moment."""
_COORDINATE, _SIGN, _START, _REACH = range(4)


@dataclass(frozen=True)
class Flux:
    """What would leave through one face. A flow is a rate in the long run, times the length of its jump."""

    flows: Array
    """Of the jumps that happen at the face, by the weights of their sources and by the probabilities; then the same
    two of the jumps that move its coordinate outwards."""
    costs: Array
    """The same, with more for a jump that lands far outside."""
    rate: float
    """The probability flux itself."""
    pace: float
    """The rate of leaving, from a typical state that flows through the face."""


class ExitJumps:
    """``sources`` has a column of coordinates for each jump."""

    def __init__(self, chain: Chain) -> None:
        assert chain.exits is not None and chain.origin is not None
        self._exits, self._process = chain.exits, chain.origin.process
        self.sources = table_of(select(chain.states, chain.exits.rates.row))
        self._targets = np.ascontiguousarray(table_of(chain.exits.states)), chain.exits.rates.col.astype(np.int32)

    @property
    def steps(self) -> Array:
        """A column for each jump."""
        return self._targets[0][:, self._targets[1]].astype(np.int64) - self.sources

    def openings(self, extents: Mapping[Face, int]) -> tuple[set[Face], set[Face]]:
        """The faces that some jump would pass; and those towards which a jump moves that is cut before any face."""
        marks = _openings(self._numbered(extents), self.sources, *self._targets)
        passed, approached = ({face for face, mark in zip(extents, row, strict=True) if mark} for row in marks)
        return passed, approached

    def fluxes(self, reaches: Mapping[Face, int], weights: Array, probabilities: Array) -> dict[Face, Flux]:
        """The last two have an entry for each state of the chain."""
        jumps, of_states = self._exits.rates, (frozen(weights), frozen(probabilities), self._exits.totals)
        given = self.sources, *self._targets, jumps.row.astype(np.int32), jumps.data, *of_states
        flows, costs, others = _fluxes(self._numbered(reaches), *given)
        return {
            face: Flux(flows[k], costs[k], float(others[k, 0]), float(others[k, 1] / others[k, 2]))
            for k, face in enumerate(reaches)
        }

    def _numbered(self, reaches: Mapping[Face, int]) -> Array:
        names, start = self._process.names, self._process.start
        faces = [(names.index(name), sign, start[name], reach) for (name, sign), reach in reaches.items()]
        return np.array(faces, np.int64).reshape(-1, 4)


@inlined
def _depth(faces: Array, face: int, table: Array, column: int) -> int:
    return faces[face, _SIGN] * (table[u(faces[face, _COORDINATE]), u(column)] - faces[face, _START])


@compiled
def _openings(faces: Array, sources: Array, targets: Array, columns: Array) -> Array:
    marks = np.zeros((2, len(faces)), np.bool_)
    for k in range(len(columns)):
        is_cut = True
        for face in range(len(faces)):
            if _depth(faces, face, targets, columns[k]) > faces[face, _REACH]:
                marks[0, face], is_cut = True, False
        for face in range(len(faces) if is_cut else 0):
            if not marks[1, face]:
                marks[1, face] = _depth(faces, face, targets, columns[k]) > max(_depth(faces, face, sources, k), 0)
    return marks


@compiled
def _fluxes(
    faces: Array,
    sources: Array,
    targets: Array,
    columns: Array,
    rows: Array,
    rates: Array,
    weights: Array,
    probabilities: Array,
    leaving: Array,
) -> Array:
    """A jump is shared equally among the faces that it passes. If it passes none, by the fourth power of its nearness.

    That is the depth of its target, with 1 for the first step outside.
    """
    sums, (nearness, shares, pushes) = np.zeros((3, len(faces), 4)), np.empty((3, len(faces)))
    for k in range(len(rows)):
        length, nearest, total = 1, 0.0, 0.0
        for face in range(len(faces)):
            source, target = _depth(faces, face, sources, k), _depth(faces, face, targets, columns[k])
            nearness[face] = max(target, 0) / (faces[face, _REACH] + 1)
            pushes[face] = (target > source) * min(nearness[face], 1.0) ** 2
            length, nearest = max(length, abs(target - source)), max(nearest, nearness[face])
        for face in range(len(faces)):
            shares[face] = nearness[face] >= 1 if nearest >= 1 else nearness[face] ** 4 + 1e-30
            total += shares[face]
        row, cost, scale = u(rows[k]), max(nearest, 1.0) ** _OVERSHOOT_POWER, 1 / total
        weighted, plain = weights[row] * rates[k] * length, probabilities[row] * rates[k] * length
        for face in range(len(faces)):
            share, push = shares[face] * scale, pushes[face]
            for part, flow in enumerate((weighted * share, plain * share, weighted * push, plain * push)):
                sums[0, face, part] += flow
                sums[1, face, part] += flow * cost
            sums[2, face, 0] += probabilities[row] * rates[k] * share
            sums[2, face, 1] += (weighted + 1e-250) * share * leaving[row]
            sums[2, face, 2] += (weighted + 1e-250) * share
    return sums

"""The states of a table that lie in a box, and Poisson's equation on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mc import memory
from mc.arrays import Array
from mc.building.ordering import sweep_order
from mc.certify.rounding import LATITUDE, UNDERFLOW, rounding
from mc.certify.table import Piecewise, Table
from mc.chain import Chain
from mc.errors import InputError
from mc.linear.base import BreakdownError, LinearSolver, in_total
from mc.linear.matrix import Subgenerator
from mc.matrices import renumbered, row_numbers
from mc.states import States

_LONG_CYCLE = 1e5


class Points(NamedTuple):
    phases: Array
    lengths: Array


def count_states(table: Table, sides: Array) -> float:
    return float(_extents(table, sides).prod(axis=1, dtype=float).sum())


def _extents(table: Table, sides: Array) -> Array:
    room = (sides + 1 - table.corners).clip(min=0)
    return np.where(table.is_open, room, room.clip(max=1))


def _states_within(table: Table, sides: Array) -> tuple[Array, Array]:
    """The class and the lengths of every state in a box."""
    extents = _extents(table, sides)
    counts = extents.prod(axis=1)
    classes = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    rest, lengths = np.arange(len(classes)) - (np.cumsum(counts) - counts)[classes], table.corners[classes]
    for axis in reversed(range(len(sides))):
        rest, distance = np.divmod(rest, extents[classes, axis])
        lengths[:, axis] += distance
    return classes, lengths


class Inside:
    """Every state of the table's classes with lengths up to ``sides``, whether or not a path inside leads to it."""

    def __init__(self, table: Table, sides: Array) -> None:
        wider, self.table, self.sides = sides + table.reaches, table, sides
        shape = (len(table.phase_states), *(wider + 1).tolist())
        size = count_states(table, wider)
        jumps = max(1.0, len(table.rates) / len(table.phases) / 7)
        memory.require(2 * size * jumps * memory.BYTES_PER_STATE + 4 * math.prod(shape), f"a box of {size:.3g} states")
        classes, lengths = _states_within(table, wider)
        is_inside = (lengths <= sides).all(axis=1)
        if not is_inside.any():
            raise InputError("the box holds no state of the process")
        inner, outer = np.flatnonzero(is_inside), np.flatnonzero(~is_inside)
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        spots = lengths @ strides[1:]
        numbers = np.full(math.prod(shape), -1, dtype=np.int32)
        listed = np.concatenate([inner, outer])
        numbers[(table.phases[classes] * strides[0] + spots)[listed]] = np.arange(len(listed))
        moves = table.next_phases * strides[0] + table.steps @ strides[1:]

        owners, jumps = table.jumps_of(classes[inner])
        starts = np.append(0, np.cumsum(np.bincount(owners, minlength=len(inner)))).astype(np.int32)
        entries = table.rates[jumps], numbers[spots[inner][owners] + moves[jumps]], starts
        assert entries[1].min(initial=0) >= 0, "no jump leaves the classes"
        rates = sparse.csr_array(entries, shape=(len(inner), len(listed)))
        coordinates = table.coordinates(table.phases[classes[inner]], lengths[inner])
        order = sweep_order(table.process, coordinates, rates[:, : len(inner)])
        places = np.arange(len(listed), dtype=np.int32)
        places[order] = np.arange(len(inner))

        self.size, self.coordinates = len(inner), coordinates.take(order, axis=1)
        self.classes, self.lengths = classes[inner[order]], lengths[inner[order]]
        self._jumps = renumbered(rates[order], places)
        self._sources = row_numbers(self._jumps)
        self.rates, self.exits = self._jumps[:, : self.size], self._jumps[:, self.size :]
        self.shell = Points(table.phases[classes[outer]], lengths[outer])
        """The states around the box: the columns of ``exits``."""

        owners, jumps = table.jumps_of(classes[outer])
        enters = (lengths[outer[owners]] + table.steps[jumps] <= sides).all(axis=1)
        self.entries = np.unique(places[numbers[(spots[outer[owners]] + moves[jumps])[enters]]])
        """The states that a jump from outside leads to."""
        self.entrances = Points(table.phases[self.classes[self.entries]], self.lengths[self.entries])

    def at_most(self, measure: Piecewise) -> Array:
        """Numbers that a measure on the classes provably does not exceed, one for each state."""
        doubt = LATITUDE + rounding(len(measure.monomials) + 2)
        coefficients = measure.coefficients + doubt * np.abs(measure.coefficients)
        powers = measure.monomials.at(self.lengths - self.table.corners[self.classes])
        return np.einsum("sm,sm->s", powers, coefficients[self.classes])

    def drift_at_most(self, measure: Array, inside: Array, shell: Array) -> Array:
        """Numbers that f + Qh provably does not exceed, from upper bounds on f and on h outside, and h inside."""
        values = np.concatenate([inside, shell])
        terms = self._jumps.data * (values[self._jumps.indices] - values[self._sources])
        drift = np.bincount(self._sources, terms, self.size)
        sizes = np.bincount(self._sources, np.abs(terms, out=terms), self.size)
        doubt = LATITUDE + rounding(np.diff(self.table.first_jumps).max() + 3)
        return measure + drift + (doubt * sizes + rounding(1) * np.abs(measure) + UNDERFLOW)


@dataclass(frozen=True)
class Response:
    """The h that is zero outside the box and at one likely state, with r + Qh = mean inside the box."""

    values: Array
    mean: float

    def plus(self, factor: float, other: Response) -> Response:
        return Response(self.values + factor * other.values, self.mean + factor * other.mean)

    def __neg__(self) -> Response:
        return Response(-self.values, -self.mean)


class Poisson:
    """Solves for responses. Its errors can widen a bound, but cannot make it wrong."""

    def __init__(self, inside: Inside, solver: LinearSolver, tol: float) -> None:
        self.inside, self._solver, self._tol = inside, solver, tol
        self.iterations, self.solver_name, self.choice = 0, solver.name, ""
        process = inside.table.process
        self._matrix = Subgenerator(inside.rates, inside.exits.sum(axis=1), inside.coordinates, 0, process.single_well)
        self._chain = Chain(inside.rates, states=States(process.names, inside.coordinates))
        self._traps = self._states_to_pin()
        try:
            self._pin(int(np.argmin(np.abs(inside.lengths).sum(axis=1))))
            is_rare = not 0 < self._times[self._anchor] * self._matrix.diagonal[self._anchor] < _LONG_CYCLE
        except BreakdownError:
            is_rare = True
        if is_rare:  # long times to reach the anchor would cancel in every response
            self._pin(self._likeliest())

    def response(self, reward: Array, tol: float | None = None) -> Response:
        totals = self._solved(reward, tol)
        mean = totals[self._anchor] / self._times[self._anchor]
        return Response(totals - mean * self._times, float(mean))

    def occupation(self) -> Array:
        """About the stationary law."""
        times = np.abs(self._prepared.left(np.eye(1, self.inside.size, self._anchor)[0], 1e-9).x)
        return times / times.sum()

    def _solved(self, reward: Array, tol: float | None = None) -> Array:
        if not reward.any():
            return np.zeros(len(reward))
        solved = self._prepared.right(reward, tol or self._tol)
        self.iterations, self.solver_name, self.choice = (
            self.iterations + solved.iterations,
            solved.solver,
            solved.choice,
        )
        return solved.x

    def _states_to_pin(self) -> list[int]:
        """One state of each closed class that has no way out of the box."""
        return [int(members[0]) for members in self._chain.closed_classes() if not self._matrix.exits[members].any()]

    def _likeliest(self) -> int:
        members = max(self._chain.closed_classes(), key=len)
        kept = np.isin(np.arange(self.inside.size), members)
        matrix = replace(self._matrix, exits=np.zeros(self.inside.size)).restricted(kept)
        return int(members[np.argmax(self._solver.prepare(matrix).stationary(in_total(1e-3)).x)])

    def _pin(self, anchor: int) -> None:
        classes, exits = self._chain.class_numbers, self._matrix.exits.copy()
        if self._traps and classes[anchor] not in classes[self._traps]:
            anchor = self._traps[0]
        for state in [anchor, *(trap for trap in self._traps if classes[trap] != classes[anchor])]:
            exits[state] += self._matrix.diagonal[state] or 1.0
        self._anchor, self._prepared = anchor, self._solver.prepare(replace(self._matrix, exits=exits, start=anchor))
        self._times = self._solved(np.ones(self.inside.size))

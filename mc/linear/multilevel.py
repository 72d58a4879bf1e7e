"""Multilevel aggregation, after Horton and Leutenegger, "A multi-level solution algorithm for steady-state Markov chains".

A few multiplicative cycles find the rough shape of the solution, over however many orders of magnitude. That shape
fixes the share of each state in its aggregate, and the cycle is then a linear iteration that GMRES accelerates, for
any right-hand side and from either side.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mc.arrays import Array, Sparse
from mc.compiled import compiled
from mc.linear import aggregation
from mc.linear.aggregation import Aggregates
from mc.linear.base import BreakdownError, Goal, LinearSolver, Prepared, Solved
from mc.linear.gth import GTHFactors
from mc.linear.iterative import Backwards, Iterated, backwards, has_weak_rates, one_sweep_from_start
from mc.linear.matrix import Side, Subgenerator
from mc.linear.refinement import Iteration
from mc.linear.sweeps import Sweeps

_COARSEST = 150
_MOST_SHAPING_CYCLES = 60
_RESHAPINGS = (0.2, 0.02, 0.002)
"""The change per multiplicative cycle at which the shares are fixed: on the first try, and after each stall."""
_OVERCORRECTION = 1.4
_TWICE_FROM = 3.0
"""A coarse level is visited twice if it is this many times smaller."""


@dataclass(frozen=True)
class Multilevel(LinearSolver):
    """For large chains near saturation, or with parts that are weakly coupled."""

    name = "multilevel"

    def prepare(self, matrix: Subgenerator) -> Prepared:
        return _Hierarchy(matrix)


class _Level:
    """A chain in the hierarchy. Once shaped, it has the shares of its states and a coarser level."""

    def __init__(self, incoming: Sparse, exits: Array, diagonal: Array | None = None) -> None:
        self.incoming, self.exits, self.size = incoming, exits, len(exits)
        self.diagonal = np.ones(self.size) @ incoming + exits if diagonal is None else diagonal

    @cached_property
    def sweeps(self) -> Sweeps:
        return Sweeps(self.incoming, self.diagonal)

    @cached_property
    def factors(self) -> GTHFactors:
        factors = GTHFactors(Subgenerator(self.incoming.T.tocsr(), self.exits))
        if not factors.matrix.is_singular:
            return factors
        return GTHFactors(replace(factors.matrix, start=int(factors.law().argmax())))  # pin a likely state

    def coarsen(self, aggregates: Aggregates, weights: Array) -> _Level:
        self.aggregates, self.shares = aggregates, aggregates.shares(weights)
        exits = aggregates.totals(self.exits * self.shares)
        self.coarser = _Level(aggregates.merged(self.incoming, self.shares), exits)
        return self.coarser


class _Hierarchy(Iterated):
    name = Multilevel.name

    def __init__(self, matrix: Subgenerator) -> None:
        super().__init__(matrix, patience=120)
        self._finest = _Level(matrix.incoming, matrix.exits, matrix.diagonal)
        self._coordinates = None if has_weak_rates(matrix) else matrix.coordinates
        self._aggregates: list[Aggregates] = []
        self._cycles: dict[Side, Iteration] = {}
        self._shape: Array | None = None
        self._shaping_cycles = 0

    def iteration(self, side: Side) -> Iteration:
        if side not in self._cycles:
            cycle = _cycle(self._finest, side)
            self._cycles[side] = cycle if side == "left" else Backwards(cycle)
        return self._cycles[side]

    def first_guess(self) -> Array:
        return one_sweep_from_start(self.matrix, self._finest.sweeps)

    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        is_law = self.matrix.is_singular
        for attempt, settled in enumerate(_RESHAPINGS):
            if attempt or self._shape is None:
                self._reshape(guess if is_law else self._shape, settled)
                guess = self._shape if is_law else guess
            try:
                solved = super().solve(b, side, goal, guess)
                return replace(solved, iterations=solved.iterations + self._shaping_cycles)
            except BreakdownError as stall:
                failure, self.patience = stall, 3 * self.patience
        raise failure

    def _reshape(self, x: Array | None, settled: float) -> None:
        size = self.matrix.size
        source = None if self.matrix.is_singular else np.ones(size)
        x = np.ones(size) if x is None else np.abs(x) + 1e-30 * np.abs(x).max()
        for _ in range(_MOST_SHAPING_CYCLES):
            before, x = x, self._shaped(self._finest, 0, x, source)
            if source is None:
                x /= x.sum()
            self._shaping_cycles += 1
            if np.abs(x - before).sum() <= settled * x.sum():
                break
        self._shape, self._cycles = x, {}

    def _shaped(self, level: _Level, depth: int, x: Array, source: Array | None) -> Array:
        """One multiplicative cycle for x A = source."""
        if level.size <= _COARSEST:
            return level.factors.law() if source is None else np.abs(level.factors.substitute(source, "left"))
        x = np.abs(level.sweeps.step(source, level.sweeps.feedback(x)))
        if depth == len(self._aggregates):
            coordinates = self._aggregates[-1].coordinates if depth else self._coordinates
            halved = None if coordinates is None else aggregation.by_halving(coordinates)
            self._aggregates.append(halved or aggregation.by_flow(level.incoming, x))
        aggregates = self._aggregates[depth]
        coarse_source = None if source is None else aggregates.totals(source)
        masses = self._shaped(level.coarsen(aggregates, x), depth + 1, aggregates.totals(x), coarse_source)
        return np.abs(level.sweeps.step(source, level.sweeps.feedback(level.shares * masses[aggregates.groups])))


def _cycle(level: _Level, side: Side) -> Iteration:
    return _Exact(level, side) if level.size <= _COARSEST else _Cycle(level, side)


class _Exact:
    """The coarsest level. From the right its states come in reverse order, as on every level."""

    def __init__(self, level: _Level, side: Side) -> None:
        self._factors, self._side = level.factors, side
        self._order = slice(None, None, 1 if side == "left" else -1)
        self._law = self._factors.law() if self._factors.matrix.is_singular else None

    def feedback(self, x: Array) -> Array:
        return x[:0]

    def step(self, b: Array | None, feedback: Array | None) -> Array:
        if b is None:
            return np.zeros(self._factors.matrix.size)
        b, law, is_left = b[self._order], self._law, self._side == "left"
        if law is None:
            return self._factors.substitute(b, self._side)[self._order]
        x = self._factors.substitute(b - (b.sum() * law if is_left else b @ law), self._side)
        return (x - (x.sum() * law if is_left else x @ law))[self._order]


class _Cycle:
    """A sweep, a correction from the coarser level, and a sweep. From the right it is the transpose of the left one."""

    def __init__(self, level: _Level, side: Side) -> None:
        self._coarser, self._coarse_size = _cycle(level.coarser, side), level.coarser.size
        self._twice = level.size >= _TWICE_FROM * level.coarser.size and level.coarser.size > _COARSEST
        ones = np.ones(level.size)
        if side == "left":
            self._sweeps, self._groups = level.sweeps, level.aggregates.groups
            restriction, self._prolongation = ones, _OVERCORRECTION * level.shares
        else:
            self._sweeps = Sweeps(backwards(level.incoming.T.tocsr()), level.diagonal[::-1].copy())
            self._groups = level.coarser.size - 1 - level.aggregates.groups[::-1]
            restriction, self._prolongation = level.shares[::-1], _OVERCORRECTION * ones
        rows = self._sweeps.rows
        self._row_groups, self._restriction = self._groups[rows], restriction[rows]

    def feedback(self, x: Array) -> Array:
        return self._sweeps.feedback(x)

    def step(self, b: Array | None, feedback: Array | None) -> Array:
        x = self._sweeps.step(b, feedback)
        residual = self.feedback(x) if feedback is None else self.feedback(x) - feedback
        coarse = np.zeros(self._coarse_size, x.dtype)
        _restrict(self._row_groups, self._restriction, residual, coarse)
        correction = self._coarser.step(coarse, None)
        if self._twice:
            correction = self._coarser.step(coarse, self._coarser.feedback(correction))
        _prolong(self._groups, self._prolongation, np.ascontiguousarray(correction), x)
        return self._sweeps.step(b, self.feedback(x))


@compiled
def _restrict(groups: Array, weights: Array, fine: Array, coarse: Array) -> None:
    for i in range(len(groups)):
        coarse[groups[i]] += weights[i] * fine[i]


@compiled
def _prolong(groups: Array, weights: Array, coarse: Array, fine: Array) -> None:
    for i in range(len(groups)):
        fine[i] += weights[i] * coarse[groups[i]]

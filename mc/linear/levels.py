"""A hierarchy of ever coarser chains, and the linear multigrid cycle through it."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from mc.arrays import Array, Sparse
from mc.bands import Bands, RowRuns, backwards, expanded, row_runs
from mc.compiled import compiled
from mc.linear.aggregation import Aggregates
from mc.linear.gth import GTHFactors
from mc.linear.matrix import Side, Subgenerator
from mc.linear.refinement import Iteration
from mc.linear.sweeps import Sweeps
from mc.linear.vectors import totals_by

_COARSEST = 200
_NEARLY_ALL = 0.9
_TWICE_FROM = 1000
_FAST_COARSENING = 3.0


class Level:
    """A chain in the hierarchy. Once coarsened, it has weights for its states and a coarser level."""

    stages: Array | None = None
    """As a sweep from the right meets them."""

    def __init__(self, incoming: RowRuns, exits: Array) -> None:
        self.incoming, self.exits, self.size = incoming, exits, len(exits)
        self.is_coarsest = self.size <= _COARSEST

    @classmethod
    def finest(cls, matrix: Subgenerator) -> Level:
        level = cls(matrix.incoming_runs, matrix.exits)
        level.outgoing, level.diagonal = matrix.stored_rates, matrix.diagonal
        level.sweeps, level.stages = matrix.sweeps, matrix.stages("right")
        return level

    @cached_property
    def outgoing(self) -> Sparse | Bands:
        return expanded(self.incoming, self.size).T.tocsr()

    @cached_property
    def diagonal(self) -> Array:
        """The finest level is given its own, and the runs of the others have one row each."""
        return totals_by(self.incoming.columns, self.incoming.values, self.size) + self.exits

    @cached_property
    def sweeps(self) -> Sweeps:
        return Sweeps(self.incoming, self.diagonal)

    @cached_property
    def factors(self) -> GTHFactors:
        return GTHFactors(Subgenerator(self.outgoing, self.exits))

    def coarsen(self, aggregates: Aggregates, weights: Array, acceleration: float) -> None:
        self.aggregates, self.weights, self.masses = aggregates, weights, aggregates.totals(weights)
        exits = aggregates.totals(self.exits * weights) / self.masses if self.exits.any() else np.zeros(aggregates.size)
        self.coarser = Level(aggregates.merged(self.incoming, weights, self.masses, acceleration / 2), exits)
        self.coarser.is_coarsest |= aggregates.is_thin

    @property
    def shares(self) -> Array:
        """The share of each state in the weight of its aggregate."""
        return self.aggregates.spread(1 / self.masses, self.weights)

    def pinned(self) -> Level:
        """With an exit at a state that holds nearly all the stationary probability, if there is one.

        Such an aggregate is left so rarely that a sweep would blow its rounding up. The correction to a stationary
        distribution is free to be zero there.
        """
        heaviest = int(self.weights.argmax())
        if self.exits.any() or self.weights[heaviest] < _NEARLY_ALL * self.weights.sum():
            return self
        level = copy(self)
        level.diagonal = self.diagonal + np.abs(self.diagonal).max() * np.eye(1, self.size, heaviest)[0]
        level.sweeps = Sweeps(self.incoming, level.diagonal)
        return level

    @property
    def coarse_visits(self) -> int:
        """Off a grid, two visits keep the convergence from fading with depth, where the coarser level is cheap."""
        is_cheap = self.size >= _FAST_COARSENING * self.coarser.size >= _FAST_COARSENING * _TWICE_FROM
        return 2 if is_cheap and self.aggregates.cells is None else 1

    @property
    def overcorrection(self) -> float:
        """Off a grid the doubled diffusion stays, so a coarse correction is about half of what it should be."""
        if self.aggregates.cells is not None:
            return 1.0
        return 1.8 if self.coarse_visits == 2 else 1.4 if self.size >= _FAST_COARSENING * self.coarser.size else 1.2


def cycle_of(level: Level, side: Side) -> Iteration:
    """From the right, the states of every level come in reverse order."""
    return _CoarsestSolve(level, side) if level.is_coarsest else _MultigridCycle(level, side)


class _CoarsestSolve:
    def __init__(self, level: Level, side: Side) -> None:
        self._factors, self._side, self._pi = level.factors, side, None
        self._order = slice(None, None, 1 if side == "left" else -1)
        if self._factors.matrix.is_singular:
            self._pi = self._factors.distribution()
            self._factors = GTHFactors(replace(self._factors.matrix, start=int(self._pi.argmax())))

    def feedback(self, x: Array) -> Array:
        return x[:0]

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        if b is None:
            return np.zeros(self._factors.matrix.size, self._factors.matrix.dtype)
        b, pi, is_left = b[self._order], self._pi, self._side == "left"
        if pi is None:
            return self._factors.substitute(b, self._side)[self._order]
        with np.errstate(invalid="ignore"):  # the solve reports an overflow
            x = self._factors.substitute(b - (b.sum() * pi if is_left else b @ pi), self._side)
            return (x - (x.sum() * pi if is_left else x @ pi))[self._order]


class _MultigridCycle:
    """A smoothing sweep, a coarse-grid correction, and another sweep."""

    def __init__(self, level: Level, side: Side) -> None:
        coarser = level.coarser if level.coarser.is_coarsest else level.coarser.pinned()
        self._coarser, self._coarse_size = cycle_of(coarser, side), coarser.size
        self._visits, ones = level.coarse_visits, np.ones(level.size)
        if side == "left":
            self._sweeps, self._groups = level.sweeps, level.aggregates.groups
            restriction, self._prolongation = ones, level.overcorrection * level.shares
        else:
            self._sweeps = Sweeps(row_runs(backwards(level.outgoing)), level.diagonal[::-1], level.stages)
            self._groups = level.coarser.size - 1 - level.aggregates.groups[::-1]
            restriction, self._prolongation = level.shares[::-1], level.overcorrection * ones
        rows = self._sweeps.rows
        self._row_groups, self._restriction = self._groups[rows], restriction[rows]

    def feedback(self, x: Array) -> Array:
        return self._sweeps.feedback(x)

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        x = self._sweeps.step(b, feedback, out)
        residual = self.feedback(x) if feedback is None else self.feedback(x) - feedback
        coarse = np.zeros(self._coarse_size, x.dtype)
        _restrict(self._row_groups, self._restriction, residual, coarse)
        correction = self._coarser.step(coarse, None)
        if self._visits == 2:
            correction = self._coarser.step(coarse, self._coarser.feedback(correction))
        _prolong(self._groups, self._prolongation, np.ascontiguousarray(correction), x)
        return self._sweeps.step(b, self.feedback(x), x)


@compiled
def _restrict(groups: Array, weights: Array, fine: Array, coarse: Array) -> None:
    for i in range(len(groups)):
        coarse[np.uint32(groups[i])] += weights[i] * fine[i]


@compiled
def _prolong(groups: Array, weights: Array, coarse: Array, fine: Array) -> None:
    for i in range(len(groups)):
        fine[i] += weights[i] * coarse[np.uint32(groups[i])]

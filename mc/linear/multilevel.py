"""Multilevel aggregation.

After Horton and Leutenegger, "A multi-level solution algorithm for steady-state Markov chains". A few multiplicative
cycles find the rough shape of the solution, over however many orders of magnitude. That shape fixes the share of each
state in its aggregate. The cycle is then a linear iteration that GMRES accelerates, for any right-hand side and from
either side.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mc import deadline
from mc.arrays import EPSILON, Array
from mc.linear import aggregation
from mc.linear.aggregation import Aggregates
from mc.linear.base import BreakdownError, Goal, LinearSolver, Prepared, Solved
from mc.linear.iterative import Backwards, Iterated
from mc.linear.levels import Level, cycle_of
from mc.linear.matrix import Side, Subgenerator
from mc.linear.probe import contrast, noise
from mc.linear.refinement import Iteration
from mc.linear.vectors import total_size

_SHAPING_SWEEPS = 2
_MOST_SHAPING_CYCLES = 40
_MOST_CYCLES, _MOST_WORK = 400, 1e7
_RESHAPINGS = (0.2, 0.01, 0.001)
"""The change per multiplicative cycle at which the shares are fixed: on the first try, and after each stall."""
_LARGEST_EXTRA_FACTOR = 300.0
_LEAST_MASS = 1e-200
_BYTES_ON_GRID, _BYTES_BY_FLOW = 16, 50
"""The measured memory that coarsening a level takes, for each of its rates."""


@dataclass(frozen=True)
class Multilevel(LinearSolver):
    """Multilevel aggregation under GMRES: for large chains near saturation, or with weakly coupled parts.

    Examples
    --------
    >>> import mc
    >>> from mc.linear import Multilevel
    >>> chain = mc.Chain.from_generator([[-1, 1], [3, -3]])
    >>> mc.solve(mc.Stationary(chain), Multilevel()).pi.round(6).tolist()
    [0.75, 0.25]
    """

    name = "multilevel"

    def prepare(self, matrix: Subgenerator) -> Prepared:
        return _Hierarchy(matrix)


class _Hierarchy(Iterated):
    name = Multilevel.name

    def __init__(self, matrix: Subgenerator) -> None:
        super().__init__(matrix, patience=80)
        self.reserve(matrix.stored_rates.nnz * _BYTES_ON_GRID)
        self._finest = Level.finest(matrix)
        self._coordinates = matrix.coordinates
        self._aggregates: list[Aggregates] = []
        self._level_bytes: list[float] = []
        self._cycles: dict[Side, Iteration] = {}
        self._shape: Array | None = None
        self._shaping_cycles = 0

    def iteration(self, side: Side) -> Iteration:
        if side not in self._cycles:
            cycle = cycle_of(self._finest, side)
            self._cycles[side] = cycle if side == "left" else Backwards(cycle)
        return self._cycles[side]

    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        is_stationary = self.matrix.is_singular
        for attempt, settled in enumerate(_RESHAPINGS):
            if attempt or self._shape is None:
                self._reshape(
                    guess if is_stationary else self._shape, settled, acceleration=0.0 if attempt == 2 else 1.0
                )
                guess = self._shape if is_stationary else guess
            try:
                solved = super().solve(b, side, goal, guess)
                return replace(solved, iterations=solved.iterations + self._shaping_cycles)
            except BreakdownError as stall:
                failure, self.patience = stall, 2 * self.patience
                if attempt or not self.matrix.single_well:  # the aggregates may hide a weak link
                    self._coordinates, self._aggregates = None, []
        raise failure

    def stationary(self, goal: Goal, guess: Array | None = None) -> Solved:
        try:
            solved = super().stationary(goal, guess)
        except BreakdownError:
            return self._by_multiplicative_cycles()
        if goal(solved.x, solved.error) <= 1 or solved.is_at_rounding:
            return solved
        return min(solved, self._by_multiplicative_cycles(), key=lambda candidate: candidate.error.sum())

    def _by_multiplicative_cycles(self) -> Solved:
        """Multiplicative cycles alone. They are slow, but never subtract, so no link is too weak for them.

        The error is the relative distance to where they settle after a disturbance, in the state where it is largest:
        a part of the chain that has not yet filled up is small, but wrong in all its digits.
        """
        iterates, self._coordinates, self._aggregates = [np.ones(self.matrix.size)], None, []
        most = int(np.clip(_MOST_WORK / self.matrix.size, _MOST_SHAPING_CYCLES, _MOST_CYCLES))
        for disturbance in (1.0, 1 + noise(self.matrix.size)):
            iterates.append(self._reshape(iterates[-1] * disturbance, 16 * EPSILON, acceleration=0.0, most=most))
        _, pi, again = iterates
        relative_error = 4 * np.max(np.abs(again - pi) / (pi + 1e20 * _LEAST_MASS)) + 1000 * EPSILON
        has_died_down = relative_error < contrast(len(pi)) / 1000
        return Solved(pi, relative_error * pi if has_died_down else np.ones(len(pi)), self.name, self._shaping_cycles)

    def _reshape(self, x: Array | None, settled: float, acceleration: float, most: int = _MOST_SHAPING_CYCLES) -> Array:
        """Approximate the stationary distribution or, with exits, the occupation times from the start state."""
        size, source, last_change = self.matrix.size, None, np.inf
        if not self.matrix.is_singular:
            source = np.eye(1, size, self.matrix.start)[0] + 1e-30
        if x is None:  # a uniform start gives sound shares in every aggregate, which a point mass does not
            x = np.ones(size) if source is None else self._finest.sweeps.step(source, None)
        x = _smoothed(self._finest, x, source)
        x /= x.sum() if source is None else 1.0
        for _ in range(most):
            deadline.check()
            before, x = x, self._shaped(self._finest, 0, x, source, acceleration)
            if source is None:
                x /= x.sum()
            self._shaping_cycles += 1
            change = total_size(np.subtract(x, before, out=before)) / x.sum()
            if change <= settled and change <= last_change < np.inf:
                break
            acceleration, last_change = acceleration * (0.8 if change > last_change else 1.0), change
        self._shape, self._cycles = x, {}
        return x

    def _shaped(self, level: Level, depth: int, x: Array, source: Array | None, acceleration: float) -> Array:
        """One multiplicative cycle for x A = source."""
        if level.is_coarsest:
            return (
                level.factors.distribution() * x.sum()
                if source is None
                else np.abs(level.factors.substitute(source, "left"))
            )
        x = _smoothed(level, x, source)
        if depth == len(self._aggregates):
            self._level_bytes[depth:] = [
                level.incoming.count * (_BYTES_BY_FLOW if self._coordinates is None else _BYTES_ON_GRID)
            ]
            self.reserve(sum(self._level_bytes))
            coordinates = self._aggregates[-1].coordinates if depth else self._coordinates
            halved = None if coordinates is None else aggregation.by_halving(level.incoming, coordinates)
            self._aggregates.append(halved or aggregation.by_flow(level.incoming, x))
        level.coarsen(aggregates := self._aggregates[depth], x, acceleration)
        before = masses = level.masses
        coarse_source = None if source is None else aggregates.totals(source)
        for _ in range(level.coarse_visits):
            masses = self._shaped(level.coarser, depth + 1, masses, coarse_source, acceleration)
        factors = masses / before * (before.sum() / masses.sum() if source is None else 1.0)
        if excess := acceleration * (level.overcorrection - 1):
            factors *= factors.clip(1 / _LARGEST_EXTRA_FACTOR, _LARGEST_EXTRA_FACTOR) ** excess
        scaled = aggregates.spread(factors, x)
        return _smoothed(level, scaled, source, scaled)


def _smoothed(level: Level, x: Array, source: Array | None, out: Array | None = None) -> Array:
    for _ in range(_SHAPING_SWEEPS):
        x = out = level.sweeps.step(source, level.sweeps.feedback(x), out)
    x = np.abs(x, out=x) if x.dtype.kind == "f" else np.abs(x)
    x += _LEAST_MASS * x.max()
    return x

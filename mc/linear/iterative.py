"""What the iterative solvers share: their memory, and solves from both sides."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mc import memory
from mc.arrays import Array
from mc.bands import Bands
from mc.linear.base import Goal, Prepared, Solved, clip_negatives
from mc.linear.matrix import Side, Subgenerator
from mc.linear.probe import condition_number
from mc.linear.refinement import Iteration, Repeats, RestartedSolve

_LEFT_SIDE, _BOTH_SIDES = (36, 200), (52, 230)
"""The measured bytes for each rate and each state, with the matrix itself and the smallest Krylov basis."""
_UNORDERED_BYTES_PER_STATE = 120
"""Unless the builder has ordered the states, GMRES carries vectors of full length."""
_VECTORS, _FEEDBACKS = 10, 18
"""From the left, a matrix of bands needs little but vectors: whole ones, and feedbacks, of which 12 are the basis."""
_BASIS_BYTES_PER_STATE, _AMPLE_BASIS_BYTES = 100, 2e8
_BASIS_BYTES_PER_RATE = 12
"""Each restart costs iterations, so the basis may grow by as much as a SciPy matrix takes."""


class Iterated(Prepared):
    name: str
    repeats = Repeats()

    def __init__(self, matrix: Subgenerator, patience: int) -> None:
        self.matrix, self.patience = matrix, patience
        self._condition = None if matrix.may_hide_errors else 0.0
        self.reserve(0)

    def reserve(self, extra: float) -> None:
        """Refuse unless the sweeps and ``extra`` bytes fit in memory. The Krylov basis gets half of what is left."""
        matrix = self.matrix
        least = matrix.bytes(0, _BASIS_BYTES_PER_STATE)
        most, what = max(least, _AMPLE_BASIS_BYTES), f"iterating on {matrix.size:,} states"
        if matrix.lacks_an_order:
            most = max(most, matrix.bytes(_BASIS_BYTES_PER_RATE, _BASIS_BYTES_PER_STATE))
        if isinstance(bands := matrix.stored_rates, Bands) and not extra:
            sides = 2 if matrix.may_hide_errors else 1
            needed = sides * memory.SOLVING_BYTES_PER_BAND * len(bands.data) + matrix.bytes(
                0, 8 * (_VECTORS + 4 * (sides - 1))
            )
            memory.require(needed, what)
            feedback = matrix.dtype.itemsize * (matrix.sweeps.fed if sides == 1 else matrix.size)
            needed, least = needed + _FEEDBACKS * feedback, 12 * feedback
        else:
            per_rate, per_state = _BOTH_SIDES if matrix.may_hide_errors else _LEFT_SIDE
            unordered = _UNORDERED_BYTES_PER_STATE if matrix.stored_coordinates is None else 0
            needed = matrix.bytes(per_rate, per_state + unordered) + extra
        memory.require(needed, what)
        self._basis_bytes = min(least + (memory.budget() - needed) / 2, most)

    @abstractmethod
    def iteration(self, side: Side) -> Iteration: ...

    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        solve = self._probed(side) if self._condition is None else self._restarted(side, self.patience)
        if guess is not None:
            return solve.run(b, guess, goal, is_rough=not self._condition)
        return solve.run(b, self._first_guess(b), goal, is_rough=True)

    def stationary(self, goal: Goal, guess: Array | None = None) -> Solved:
        if self.matrix.size == 1:
            return Solved(np.ones(1), np.zeros(1), self.name)
        solved = self.solve(np.zeros(self.matrix.size), "left", goal, guess)
        clip_negatives(solved.x, solved.error)
        return solved

    def _probed(self, side: Side) -> RestartedSolve:
        """The first solve, after the test for hidden errors. It may take over the basis of that test."""
        probe = self._restarted("right", 2 * self.patience, is_watched=True)
        self._condition = condition_number(probe)
        solve = self._restarted(side, self.patience)
        solve.gmres = probe.gmres
        return solve

    def _restarted(self, side: Side, patience: int, is_watched: bool = False) -> RestartedSolve:
        given = self.matrix, self.iteration(side), self.repeats, side, self.name
        return RestartedSolve(*given, patience, self._basis_bytes, self._condition or 0.0, is_watched)

    def _first_guess(self, b: Array) -> Array:
        """Without exits, one step from the start state: mass that began far out would take many sweeps to drain."""
        if not self.matrix.is_singular:
            return np.zeros(len(b), np.result_type(b, self.matrix.dtype))
        iteration = self.iteration("left") if self.matrix.lacks_an_order else self.matrix.sweeps
        guess = iteration.step(np.eye(1, len(b), self.matrix.start)[0], None)
        guess /= guess.sum()
        return guess


@dataclass(frozen=True)
class Backwards:
    """An iteration on the states in reverse order. From the right, information runs against the flow."""

    inner: Iteration

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        b, out = (None if vector is None else vector[::-1] for vector in (b, out))
        return self.inner.step(b, feedback, out)[::-1]

    def feedback(self, x: Array) -> Array:
        return self.inner.feedback(x[::-1])

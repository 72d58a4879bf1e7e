"""What the iterative solvers share: solves from both sides, and an estimate of the condition number."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mc import memory
from mc.arrays import EPSILON, Array
from mc.bands import Bands
from mc.linear.base import BreakdownError, Goal, Prepared, Solved, clip_negatives
from mc.linear.gmres import Gmres, length_of
from mc.linear.matrix import Side, Subgenerator
from mc.linear.refinement import Iteration, RestartedSolve

_NEAR_ZERO = 1e-3
_BAD_LUCK = 1e-4
"""About how likely it is, at most, that the means of the noise on two wells are too close for the probe to see."""
_SAFETY = 5.0
"""The worst ratio may fall between two looks at it."""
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
    repeats = 1
    """The steps that make one iteration of GMRES."""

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
        spent = None
        if self._condition is None:
            self._condition, spent = self._estimate_condition()
        solve = self._restarted(side, self.patience, condition=self._condition)
        solve.gmres, spent = spent, None  # it may take over the basis
        if guess is not None:
            return solve.run(b, guess, goal, is_rough=not self._condition)
        return solve.run(b, self._first_guess(b), goal, is_rough=True)

    def stationary(self, goal: Goal, guess: Array | None = None) -> Solved:
        if self.matrix.size == 1:
            return Solved(np.ones(1), np.zeros(1), self.name)
        solved = self.solve(np.zeros(self.matrix.size), "left", goal, guess)
        clip_negatives(solved.x, solved.error)
        return solved

    def _restarted(self, side: Side, patience: int, condition: float = 0.0, is_watched: bool = False) -> RestartedSolve:
        given = self.matrix, self.iteration(side), self.repeats, side, self.name
        return RestartedSolve(*given, patience, self._basis_bytes, condition, is_watched)

    def _first_guess(self, b: Array) -> Array:
        """Without exits, one step from the start state: mass that began far out would take many sweeps to drain."""
        if not self.matrix.is_singular:
            return np.zeros(len(b), np.result_type(b, self.matrix.dtype))
        iteration = self.iteration("left") if self.matrix.lacks_an_order else self.matrix.sweeps
        guess = iteration.step(np.eye(1, len(b), self.matrix.start)[0], None)
        guess /= guess.sum()
        return guess

    def _estimate_condition(self) -> tuple[float, Gmres | None]:
        """How far the error can exceed the residual. This is huge if the chain is nearly decomposable.

        Solve A v = 0. The answer is known (constant, or zero if there are exits), and every state counts alike however
        unlikely it is. Note how small the residual had to be before v came near that answer.

        With exits the slowest error is positive, so v starts near 1. Without, it starts as noise, since any pattern
        might have the same mean on two wells. Their means then differ only faintly, and v must come nearer than that.
        """
        size, is_singular = self.matrix.size, self.matrix.is_singular
        start, accuracy = (noise(size), _BAD_LUCK * contrast(size)) if is_singular else (1 + noise(size), _NEAR_ZERO)
        probe = self._restarted("right", 2 * self.patience, is_watched=True)
        scale, condition = length_of(probe.iteration.feedback(np.ones(size))) or 1.0, 1.0

        def distance(v: Array, error: Array) -> float:
            nonlocal condition
            largest = float(np.abs(v).max())
            left, rounding = (float(np.ptp(v.real)), EPSILON * largest) if is_singular else (largest, EPSILON)
            if probe.norms and left:
                condition = max(condition, left / max(probe.norms[-1] / scale, rounding))
            return min(left / accuracy, 10.0)  # small steps, so that the ratio is seen near its worst

        solved = probe.run(np.zeros(size), start.astype(self.matrix.dtype, copy=False), distance)
        if not distance(solved.x, solved.error) <= 1:
            raise BreakdownError(f"{self.name} cannot vouch for its answer: a part of the chain is nearly closed")
        return _SAFETY * condition, probe.gmres


def noise(size: int) -> Array:
    """Numbers between -1/2 and 1/2, the same in every run."""
    return np.random.default_rng(0).random(size) - 0.5


def contrast(size: int) -> float:
    """About how far the means of the noise on two parts differ, where that is least: on two even halves."""
    return 0.5 / math.sqrt(size)


@dataclass(frozen=True)
class Backwards:
    """An iteration on the states in reverse order. From the right, information runs against the flow."""

    inner: Iteration

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        b, out = (None if vector is None else vector[::-1] for vector in (b, out))
        return self.inner.step(b, feedback, out)[::-1]

    def feedback(self, x: Array) -> Array:
        return self.inner.feedback(x[::-1])

"""What the direct solvers share: iterative refinement, which both improves a solution and measures its error."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from mc.arrays import EPSILON, Array
from mc.linear.base import Goal, Prepared, Solved
from mc.linear.matrix import Side

_MOST_REFINEMENTS = 8
ROUNDING = 8 * EPSILON


class Factored(Prepared):
    name: str

    @abstractmethod
    def substitute(self, b: Array, side: Side) -> Array:
        """One solve with the factors."""

    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        return self.refined(self.substitute(b, side), b, side)

    def refined(self, x: Array, b: Array, side: Side) -> Solved:
        """Correct x until the corrections are rounding noise. The last of them is then the size of the error."""
        previous, rounds = np.inf, 0
        while True:
            residual = self.matrix.residual(x, b, side)
            correction = self.substitute(residual, side)
            if self.matrix.is_singular:
                correction -= correction.sum() * x
            x, size, rounds = x + correction, np.abs(correction).sum(), rounds + 1
            if size <= 100 * ROUNDING * np.abs(x).sum() or not size < previous / 4 or rounds == _MOST_REFINEMENTS:
                error = 4 * np.abs(correction) + ROUNDING * np.abs(x)
                return Solved(x, error, self.name, rounds, float(np.abs(residual).sum()))
            previous = size

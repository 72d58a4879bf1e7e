"""The interface of a linear solver: prepare a matrix once, then solve with it as often as needed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mc.arrays import Array
from mc.errors import AccuracyError
from mc.interface import Method
from mc.linear.matrix import Side, Subgenerator
from mc.linear.vectors import total_size
from mc.solution import Solution

Goal: TypeAlias = Callable[[Array, Array], float]
"""A stopping criterion. It maps a solution and its entries' errors to error / tolerance, so 1 or less is enough."""


@dataclass(frozen=True)
class Solved:
    """The solution ``x`` of a linear system, with a conservative estimate of the absolute error of each entry.

    The error may miss the goal. ``choice`` says why ``solver`` was chosen.
    """

    x: Array
    error: Array
    solver: str
    iterations: int = 0
    residual: float = 0.0
    choice: str = ""

    @property
    def is_at_rounding(self) -> bool:
        """Whether another solver would gain too little to be worth its time."""
        return bool(self.error.sum() <= 1e-11 * total_size(self.x))


class BreakdownError(AccuracyError):
    """This solver cannot give an answer with a known error. Another may."""


class Prepared(ABC):
    """A matrix on which the work that does not depend on the right-hand side is done once."""

    matrix: Subgenerator

    @abstractmethod
    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        """Solve x A = b or A x = b, for a nonsingular matrix and one right-hand side."""

    @abstractmethod
    def stationary(self, goal: Goal, guess: Array | None = None) -> Solved:
        """The stationary distribution: x A = 0 with sum 1, for a matrix without exits."""

    def left(self, b: Array, tol: float = 1e-10) -> Solved:
        """x A = b, with a total error of ``tol`` times the sum of |x|."""
        return self.solve(b, "left", in_total(tol))

    def right(self, b: Array, tol: float = 1e-10) -> Solved:
        """A x = b, with every error within ``tol`` times the largest |x|."""
        return self.solve(b, "right", everywhere(tol))


class LinearSolver(Method):
    """A solver of linear systems with a generator or a sub-generator. A subclass defines ``name`` and ``prepare``.

    It is also a ``Method`` for any problem that has ``solve_with(solver, tol)``, so one solver serves them all.

    Examples
    --------
    The mean times to absorption of a chain that passes through two states at rates 1 and 2:

    >>> import numpy as np
    >>> from scipy import sparse
    >>> from mc.linear import GTH
    >>> from mc.linear.matrix import Subgenerator
    >>> matrix = Subgenerator(sparse.csr_array([[0, 1.0], [0, 0]]), exits=np.array([0, 2.0]))
    >>> GTH().prepare(matrix).right(np.ones(2)).x.tolist()
    [1.5, 0.5]
    """

    automatic = False

    @abstractmethod
    def prepare(self, matrix: Subgenerator) -> Prepared:
        """Do the work that does not depend on the right-hand side, such as a factorisation.

        Parameters
        ----------
        matrix : Subgenerator
            The negated generator or sub-generator.

        Returns
        -------
        Prepared
            It solves from the left or the right, and estimates the error of each entry.

        Raises
        ------
        AccuracyError
            The solver broke down on this matrix, or would need more memory than the limit allows.
        """

    def objection(self, problem: Any) -> str | None:
        return None if hasattr(problem, "solve_with") else "it is a linear solver, and this is not a linear problem"

    def solve(self, problem: Any, tol: float) -> Solution:
        return problem.solve_with(self, tol)


def in_total(tol: float) -> Goal:
    return lambda x, error: _ratio(error.sum(), tol * total_size(x))


def everywhere(tol: float) -> Goal:
    return lambda x, error: _ratio(error.max(), tol * np.abs(x).max())


def _ratio(error: float, allowed: float) -> float:
    return float(error / allowed) if allowed > 0 else (np.inf if error > 0 else 0.0)


def clip_negatives(pi: Array, error: Array) -> None:
    """In place, set negative probabilities to zero, renormalise, and add the change to the errors."""
    if pi.min() < 0:
        np.maximum(pi, 0, out=pi)
        total = pi.sum()
        pi /= total
        error += abs(total - 1) * pi

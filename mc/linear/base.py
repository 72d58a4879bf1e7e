"""What every linear solver offers."""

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
from mc.solution import Solution

Goal: TypeAlias = Callable[[Array, Array], float]
"""From a solution and the error of each entry, the error of what is wanted over its tolerance: 1 or less is enough."""


@dataclass(frozen=True)
class Solved:
    x: Array
    error: Array
    """An estimate of the absolute error of each entry, on the safe side. It may miss the goal."""
    solver: str
    iterations: int = 0
    residual: float = 0.0
    choice: str = ""

    @property
    def is_at_rounding(self) -> bool:
        """Whether another solver would gain too little to be worth its time."""
        return bool(self.error.sum() <= 1e-11 * np.abs(self.x).sum())


class BreakdownError(AccuracyError):
    """This solver cannot give an answer with a known error. Another may."""


class Prepared(ABC):
    """A matrix on which the work that does not depend on the right-hand side is done once."""

    matrix: Subgenerator

    @abstractmethod
    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        """x A = b or A x = b, for a matrix with exits and one right-hand side."""

    @abstractmethod
    def stationary(self, goal: Goal, guess: Array | None = None) -> Solved:
        """x A = 0 with sum 1, for a matrix without exits."""

    def left(self, b: Array, tol: float = 1e-10) -> Solved:
        """x A = b, with a total error of ``tol`` times the sum of |x|."""
        return self.solve(b, "left", in_total(tol))

    def right(self, b: Array, tol: float = 1e-10) -> Solved:
        """A x = b, with every error within ``tol`` times the largest |x|."""
        return self.solve(b, "right", everywhere(tol))


class LinearSolver(Method):
    """As a method it takes any problem with ``solve_with(solver, tol)``, so one solver serves them all."""

    automatic = False

    @abstractmethod
    def prepare(self, matrix: Subgenerator) -> Prepared: ...

    def objection(self, problem: Any) -> str | None:
        return None if hasattr(problem, "solve_with") else "it is a linear solver, and this is not a linear problem"

    def solve(self, problem: Any, tol: float) -> Solution:
        return problem.solve_with(self, tol)


def in_total(tol: float) -> Goal:
    return lambda x, error: _ratio(error.sum(), tol * np.abs(x).sum())


def everywhere(tol: float) -> Goal:
    return lambda x, error: _ratio(error.max(), tol * np.abs(x).max())


def _ratio(error: float, allowed: float) -> float:
    return float(error / allowed) if allowed > 0 else (np.inf if error > 0 else 0.0)


def clip_law(law: Array, error: Array) -> None:
    """In place: a probability is never negative, and the errors of a law must sum to 0."""
    if law.min() < 0:
        np.maximum(law, 0, out=law)
        total = law.sum()
        law /= total
        error += abs(total - 1) * law

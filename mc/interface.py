"""The one interface: a problem lists its methods, and ``solve`` runs the first that applies."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Generic, TypeVar

from mc.errors import AccuracyError, InputError, NoMethodError, suggest
from mc.solution import Solution

S = TypeVar("S", bound=Solution)


class Method(ABC):
    """A way to solve a problem. Subclass it, and pass an instance to ``solve``."""

    name: str
    automatic: bool = True
    """Whether ``method="auto"`` may choose it."""

    def objection(self, problem: Any) -> str | None:
        """Why this method does not apply to the problem; None if it does."""
        return None

    def require(self, problem: Any) -> None:
        """Raise the objection, if there is one."""
        if objection := self.objection(problem):
            raise NoMethodError(objection)

    @abstractmethod
    def solve(self, problem: Any, tol: float) -> Solution:
        """The solution, with honest errors. Whether they meet ``tol`` is checked by the caller."""


class Problem(ABC, Generic[S]):
    """What is wanted."""

    @abstractmethod
    def methods(self) -> Sequence[Method]:
        """The methods that this problem knows, best first."""

    def posed(self) -> Problem[S]:
        """The problem as its methods receive it. Raises if it has no answer by any method."""
        return self


def solve(problem: Problem[S], method: str | Method = "auto", tol: float = 1e-6) -> S:
    """Solve a problem to the relative error ``tol``.

    ``method`` is a name, a ``Method``, or ``"auto"``: the first of the problem's methods that applies, and the
    next if that one misses ``tol``.

    Raises
    ------
    InputError
        A ``ValueError``: the input is bad, the model is unstable, or no method applies.
    AccuracyError
        ``tol`` was not reached. It carries the best solution.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a problem, such as Stationary(chain), not a {type(problem).__name__}")
    if not isinstance(tol, Real) or not tol > 0:
        raise InputError(f"tol must be a positive number, not {tol!r}")
    started = time.perf_counter()
    problem = problem.posed()
    objections: dict[str, str] = {}
    misses: list[AccuracyError] = []
    for candidate in _candidates(problem, method):
        if objection := candidate.objection(problem):
            objections[candidate.name] = objection
            continue
        try:
            return _timed(_checked(candidate, problem, tol), started)
        except AccuracyError as miss:
            misses.append(miss)
    if not misses:
        reasons = "".join(f"\n  {name}: {objection}" for name, objection in objections.items())
        raise NoMethodError(("no method applies:" if method == "auto" else "this method does not apply:") + reasons)
    nearest = min(misses, key=lambda miss: (miss.best is None, miss.best and miss.best.worst_error))
    nearest.best = nearest.best and _timed(nearest.best, started)
    raise nearest


def _candidates(problem: Problem[S], method: str | Method) -> Sequence[Method]:
    if not isinstance(method, str):
        return [method]
    known = {candidate.name: candidate for candidate in problem.methods()}
    if method == "auto":
        return [candidate for candidate in known.values() if candidate.automatic]
    if method not in known:
        raise NoMethodError(f"unknown method {method!r}: {suggest(method, ['auto', *known])}")
    return [known[method]]


def _checked(method: Method, problem: Problem[S], tol: float) -> Solution:
    solution = method.solve(problem, tol)
    if not solution.worst_error <= tol:
        raise AccuracyError(f"{method.name} reached an error of {solution.worst_error:.1e}, not {tol:g}", solution)
    return solution


def _timed(solution: Any, started: float) -> Any:
    return replace(solution, diagnostics=replace(solution.diagnostics, seconds=time.perf_counter() - started))

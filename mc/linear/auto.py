"""Choosing a solver from the size, the dimension and the convergence observed."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from mc import memory
from mc.arrays import Array
from mc.errors import TooLargeError
from mc.linear import fill
from mc.linear.base import BreakdownError, Goal, LinearSolver, Prepared, Solved
from mc.linear.gth import GTH
from mc.linear.krylov import Krylov, OverRelaxedKrylov
from mc.linear.lu import SparseLU
from mc.linear.matrix import Side, Subgenerator
from mc.linear.multilevel import Multilevel

_SMALL = 500
_LARGE_BAND, _LARGE_BAND_IN_STAGE = 6e5, 4e5
"""In states times width. Below it, iterating saves too little to repay loading its compiled code."""
_NARROW, _NARROW_IF_EASY = 200, 60
_NARROW_FOR_MANY = 1500
_LONG_SIDE = 200
_WIDEST_FOR_LU = 8000
_WIDEST_FOR_GTH = 3000
_SHORT_SECONDS, _LONG_SECONDS = 1.0, 10.0
_DIRECT_ERROR = 1e-14
_PATIENCE_IF_BOLD = 30
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Auto(LinearSolver):
    """Choose a solver from the size and width of the chain, and move on if it stalls or cannot bound its error.

    ``plan`` gives the order in which the solvers will be tried.

    Parameters
    ----------
    solves : int, default 1
        About how many right-hand sides will come. Many repay the factorisation of a wider chain.

    Examples
    --------
    >>> import mc
    >>> from mc.linear import Auto
    >>> chain = mc.Chain.from_generator([[-1, 1], [3, -3]])
    >>> mc.solve(mc.Stationary(chain), Auto()).pi.round(6).tolist()
    [0.75, 0.25]
    """

    name = "auto"
    automatic = True

    solves: int = 1

    def plan(self, matrix: Subgenerator) -> tuple[str, list[LinearSolver]]:
        """The reason for the first choice, and the solvers in the order in which they will be tried."""
        if matrix.size <= _SMALL:
            return "a small chain", [GTH()]
        width = matrix.width
        direct = [solver for solver, most in ((SparseLU(), _WIDEST_FOR_LU), (GTH(), _WIDEST_FOR_GTH)) if width <= most]
        iterative = [Krylov(_patience(matrix)), Multilevel()]
        if self._is_narrow(matrix):
            return "a narrow chain", [*direct, *iterative]
        if width <= _NARROW_FOR_MANY and not matrix.single_well and matrix.has_weak_rates:
            return "rates of very different sizes", [*direct, *iterative]
        last = [Krylov(), *direct] if fill.elimination_seconds(matrix) > _LONG_SECONDS else [*direct, Krylov()]
        if matrix.is_singular and matrix.size >= _LONG_SIDE * width and matrix.may_hide_errors:
            # The test for hidden errors must reach every state, and a sweep carries it only a few steps.
            return "a long chain", [*iterative[::-1], *last]
        if matrix.lacks_an_order and matrix.may_hide_errors:  # the test for those guards against a bold step too
            iterative.insert(0, OverRelaxedKrylov(_PATIENCE_IF_BOLD))
        return "a wide chain", [*iterative, *last]

    def prepare(self, matrix: Subgenerator) -> Prepared:
        return _FallbackSequence(matrix, *self.plan(matrix))

    def _is_narrow(self, matrix: Subgenerator) -> bool:
        is_easy = matrix.size * matrix.width >= _LARGE_BAND and not matrix.may_hide_errors
        return matrix.width <= (_NARROW_FOR_MANY if self.solves >= 20 else _NARROW_IF_EASY if is_easy else _NARROW)


@dataclass(frozen=True)
class _NextStage(Auto):
    last: str = ""

    def plan(self, matrix: Subgenerator) -> tuple[str, list[LinearSolver]]:
        reason, solvers = super().plan(matrix)
        if self.last == Multilevel.name and isinstance(solvers[0], Krylov):  # sweeps only get slower
            return "a smaller truncation needed aggregation", sorted(solvers, key=lambda each: each != Multilevel())
        return reason, solvers

    def _is_narrow(self, matrix: Subgenerator) -> bool:
        """A short chain is soon iterated, and the truncation's error outweighs the digits that elimination adds."""
        is_short = matrix.size * matrix.width >= _LARGE_BAND_IN_STAGE and matrix.size <= _LONG_SIDE * matrix.width
        return super()._is_narrow(matrix) and (matrix.may_hide_errors or not is_short)


def going_on_from(name: str, solver: LinearSolver) -> LinearSolver:
    """The solver for a larger truncation, once the named one has solved the last."""
    return _NextStage(solver.solves, name) if type(solver) is Auto else solver


def _patience(matrix: Subgenerator) -> int:
    """The Krylov iterations that aggregation is worth. It gains most on long sides, which few dimensions allow."""
    if matrix.stored_coordinates is None:
        return 100
    return 23 if matrix.is_planar else 120 if matrix.size > 10 * matrix.width else 300


class _FallbackSequence(Prepared):
    def __init__(self, matrix: Subgenerator, reason: str, solvers: list[LinearSolver]) -> None:
        self.matrix, self._reason, self._solvers = matrix, reason, solvers
        self._current: Prepared | None = None

    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        return self._first_success(lambda prepared: prepared.solve(b, side, goal, guess), goal)

    def stationary(self, goal: Goal, guess: Array | None = None) -> Solved:
        return self._first_success(lambda prepared: prepared.stationary(goal, guess), goal)

    def _announce(self, solver: LinearSolver) -> None:
        seconds = fill.elimination_seconds(self.matrix) if self.matrix.size > _SMALL else 0.0
        if seconds > _LONG_SECONDS and fill.peak_bytes(self.matrix) <= memory.budget():  # or it is refused at once
            _log.warning(
                "eliminating %s states by %s (%s), which may take %s",
                f"{self.matrix.size:,}",
                solver.name,
                self._reason,
                "a minute" if seconds < 120 else f"{seconds / 60:.0f} minutes",
            )

    def _worth_eliminating(self, solved: Solved, goal: Goal) -> list[LinearSolver]:
        """The direct solvers that are left, if they are quick and only the digits of tiny probabilities are lacking."""
        direct: list[LinearSolver] = [solver for solver in self._solvers[1:] if isinstance(solver, SparseLU | GTH)]
        is_quick = direct and self.matrix.is_singular and fill.elimination_seconds(self.matrix) <= _SHORT_SECONDS
        return direct if is_quick and goal(solved.x, _DIRECT_ERROR * abs(solved.x)) <= 1 else []

    def _first_success(self, attempt: Callable[[Prepared], Solved], goal: Goal) -> Solved:
        best: Solved | None = None
        while True:
            solver, is_last = self._solvers[0], len(self._solvers) == 1
            if self._current is None and isinstance(solver, SparseLU | GTH):
                self._announce(solver)
            try:
                self._current = self._current or solver.prepare(self.matrix)
                solved = replace(attempt(self._current), choice=self._reason)
            except (BreakdownError, TooLargeError) as failure:
                if is_last and best is None:
                    raise
                self._reason = str(failure)
            else:
                if goal(solved.x, solved.error) <= 1:
                    return solved
                if solved.is_at_rounding:
                    if not (exact := self._worth_eliminating(solved, goal)):
                        return solved
                    self._solvers = [solver, *exact]
                best = solved if best is None or solved.error.sum() < best.error.sum() else best
                self._reason = f"{solver.name} could not reach the accuracy asked"
            if is_last and best is not None:
                return best
            self._solvers, self._current = self._solvers[1:], None

"""GMRES, preconditioned by line Gauss-Seidel sweeps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mc.arrays import Array, Sparse
from mc.bands import Bands, backwards, row_runs
from mc.linear.base import BreakdownError, Goal, LinearSolver, Prepared, Solved
from mc.linear.iterative import Backwards, Iterated
from mc.linear.matrix import Side, Subgenerator
from mc.linear.refinement import Iteration, Repeats
from mc.linear.relaxation import Relaxation, far_and_near
from mc.linear.sweeps import Sweeps

_PLAIN_SWEEPS = Repeats(4)
"""For each iteration, since GMRES then pays for whole vectors."""
_PAIRED_SWEEPS = Repeats(2, last=0.9)
_LONG_FEEDBACK, _LARGE_SHARE = 150_000, 0.15
"""A costly basis outgrows the cache, and its vectors hold such a share of the states."""


@dataclass(frozen=True)
class Krylov(LinearSolver):
    """GMRES with a Gauss-Seidel preconditioner: the fastest solver at moderate load, in any dimension.

    Near saturation it needs many iterations.

    Parameters
    ----------
    patience : int, default 3000
        It gives up as soon as the rate of convergence promises more further iterations than this.

    Examples
    --------
    >>> import mc
    >>> from mc.linear import Krylov
    >>> chain = mc.Chain.from_generator([[-1, 1], [3, -3]])
    >>> mc.solve(mc.Stationary(chain), Krylov()).pi.round(6).tolist()
    [0.75, 0.25]
    """

    name = "krylov"

    patience: int = 3000

    def prepare(self, matrix: Subgenerator) -> Prepared:
        return _GaussSeidelGmres(matrix, self.patience)


class OverRelaxedKrylov(Krylov):
    """For a chain that lacks an order. It saves up to a third of the sweeps, but stalls if the flow goes round."""

    def prepare(self, matrix: Subgenerator) -> Prepared:
        return _OverRelaxedGmres(matrix, self.patience)


class _GaussSeidelGmres(Iterated):
    name = Krylov.name
    factor = 0.97
    """Of plain sweeps. Undamped, they can be periodic, as on a ring of queues, and several have false fixed points."""

    def __init__(self, matrix: Subgenerator, patience: int) -> None:
        super().__init__(matrix, patience)
        self._iterations: dict[Side, Iteration] = {}
        if matrix.lacks_an_order:
            self.repeats = _PLAIN_SWEEPS
        elif _has_costly_basis(matrix):
            self.repeats, self.patience = _PAIRED_SWEEPS, patience // _PAIRED_SWEEPS.steps

    def iteration(self, side: Side) -> Iteration:
        if side not in self._iterations:
            self._iterations[side] = self._from_left() if side == "left" else Backwards(self._from_right())
        return self._iterations[side]

    @cached_property
    def _far_and_near(self) -> tuple[Bands, Sparse]:
        return far_and_near(self.matrix.rates)

    def _from_left(self) -> Iteration:
        if not (matrix := self.matrix).lacks_an_order:
            return matrix.sweeps
        far, near = self._far_and_near
        return Relaxation(far.T, near.T, matrix.diagonal, self.factor)

    def _from_right(self) -> Iteration:
        if not (matrix := self.matrix).lacks_an_order:
            return Sweeps(row_runs(backwards(matrix.stored_rates)), matrix.diagonal[::-1], matrix.stages("right"))
        far, near = self._far_and_near
        return Relaxation(backwards(far), backwards(near), matrix.diagonal[::-1], self.factor)


def _has_costly_basis(matrix: Subgenerator) -> bool:
    """Whether orthogonalising would take about as long as sweeping. In a plane, aggregation is the better remedy."""
    if matrix.may_hide_errors or matrix.stored_coordinates is None or matrix.is_planar:
        return False
    return matrix.sweeps.fed >= max(_LONG_FEEDBACK, _LARGE_SHARE * matrix.size)


class _OverRelaxedGmres(_GaussSeidelGmres):
    factor = 1.15

    def solve(self, b: Array, side: Side, goal: Goal, guess: Array | None = None) -> Solved:
        """These sweeps subtract, and can lose tiny entries that damped ones find. So a miss hands over."""
        solved = super().solve(b, side, goal, guess)
        x, error = solved.x, solved.error
        if self.matrix.is_singular and x.min() <= 0:  # a mean that is lost must not pass for one that is zero
            x, error = np.maximum(x, error), error.copy()
        if not goal(x, error) <= 1:
            raise BreakdownError("over-relaxed sweeps could not reach the accuracy asked")
        return solved

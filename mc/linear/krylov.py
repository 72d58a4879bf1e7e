"""GMRES, preconditioned by line Gauss-Seidel sweeps."""

from __future__ import annotations

from dataclasses import dataclass

from mc.bands import backwards, row_runs
from mc.linear.base import LinearSolver, Prepared
from mc.linear.iterative import Backwards, Iterated
from mc.linear.matrix import Side, Subgenerator
from mc.linear.refinement import Iteration
from mc.linear.relaxation import Relaxation
from mc.linear.sweeps import Sweeps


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


class _GaussSeidelGmres(Iterated):
    name = Krylov.name

    def __init__(self, matrix: Subgenerator, patience: int) -> None:
        super().__init__(matrix, patience)
        self._iterations: dict[Side, Iteration] = {}

    def iteration(self, side: Side) -> Iteration:
        if side not in self._iterations:
            self._iterations[side] = self._from_left() if side == "left" else Backwards(self._from_right())
        return self._iterations[side]

    def _from_left(self) -> Iteration:
        matrix = self.matrix
        return Relaxation(matrix.incoming, matrix.diagonal) if matrix.lacks_an_order else matrix.sweeps

    def _from_right(self) -> Iteration:
        matrix = self.matrix
        if matrix.lacks_an_order:
            return Relaxation(matrix.rates, matrix.diagonal, is_backward=True)
        return Sweeps(row_runs(backwards(matrix.stored_rates)), matrix.diagonal[::-1], matrix.stages("right"))

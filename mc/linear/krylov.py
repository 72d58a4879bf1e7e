"""GMRES on Gauss-Seidel sweeps."""

from __future__ import annotations

from dataclasses import dataclass

from mc.linear.base import LinearSolver, Prepared
from mc.linear.iterative import Backwards, Iterated, backwards
from mc.linear.matrix import Side, Subgenerator
from mc.linear.refinement import Iteration
from mc.linear.sweeps import Sweeps


@dataclass(frozen=True)
class Krylov(LinearSolver):
    """The fastest solver at moderate load, in any dimension. Near saturation it needs many sweeps."""

    name = "krylov"

    patience: int = 3000

    def prepare(self, matrix: Subgenerator) -> Prepared:
        return _Swept(matrix, self.patience)


class _Swept(Iterated):
    name = Krylov.name

    def __init__(self, matrix: Subgenerator, patience: int) -> None:
        super().__init__(matrix, patience)
        self._iterations: dict[Side, Iteration] = {}

    def iteration(self, side: Side) -> Iteration:
        if side not in self._iterations:
            matrix = self.matrix
            self._iterations[side] = (
                matrix.sweeps
                if side == "left"
                else Backwards(Sweeps(backwards(matrix.rates), matrix.diagonal[::-1], matrix.stages(side)))
            )
        return self._iterations[side]

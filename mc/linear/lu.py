"""Sparse LU, by SuperLU."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.linalg import splu

from mc import deadline, memory
from mc.arrays import Array
from mc.linear import fill
from mc.linear.base import BreakdownError, Goal, LinearSolver, Prepared, Solved
from mc.linear.direct import Factored
from mc.linear.matrix import Side, Subgenerator

_LARGEST_DEFECT = 1e-3
_NARROW_PANEL = 4
"""The columns that SuperLU takes at once. On a narrow chain its default takes up to twice as long."""


@dataclass(frozen=True)
class SparseLU(LinearSolver):
    """Sparse LU factorisation with iterative refinement: for one or two dimensions, and many right-hand sides.

    Examples
    --------
    >>> import mc
    >>> from mc.linear import SparseLU
    >>> chain = mc.Chain.from_generator([[-1, 1], [3, -3]])
    >>> mc.solve(mc.Stationary(chain), SparseLU()).pi.round(6).tolist()
    [0.75, 0.25]
    """

    name = "lu"

    def prepare(self, matrix: Subgenerator) -> Prepared:
        return LUFactors(matrix)


class LUFactors(Factored):
    name = SparseLU.name

    def __init__(self, matrix: Subgenerator) -> None:
        memory.require(fill.peak_bytes(matrix), f"factorising {matrix.size:,} states")
        self.matrix = matrix
        self._order = fill.minimum_degree(matrix) if fill.hubs(matrix).any() else fill.nested_dissection(matrix)
        self._regular = matrix.pinned(matrix.start) if matrix.is_singular else matrix
        assembled = self._regular.assembled().tocsr()
        if self._order is not None:
            assembled = assembled[self._order][:, self._order]
        panel = _NARROW_PANEL if self._order is None else None
        try:
            factorise = partial(
                splu,
                assembled.tocsc(),
                permc_spec="MMD_AT_PLUS_A" if self._order is None else "NATURAL",
                diag_pivot_thresh=0,
                panel_size=panel,
                relax=panel,
                options={"SymmetricMode": True},
            )
            self._factors = deadline.watched(factorise, fill.takes_long(matrix))
        except RuntimeError as error:
            raise BreakdownError(f"sparse LU lost a pivot to rounding ({error}); try gth") from None
        # A 1 = exits, exactly. Factors that miss this have lost a small rate in a pivot, and refinement cannot tell.
        defect = np.abs(self.substitute(self._regular.exits, "right") - 1).max()
        if not defect < _LARGEST_DEFECT:
            raise BreakdownError("sparse LU lost a pivot to rounding: some states are left very rarely; try gth")

    def substitute(self, b: Array, side: Side) -> Array:
        if b.dtype.kind == "c" and self.matrix.dtype.kind != "c":
            return self.substitute(b.real, side) + 1j * self.substitute(b.imag, side)
        b, transpose = b.astype(self.matrix.dtype), "T" if side == "left" else "N"
        if self._order is None:
            return self._factors.solve(b, transpose)
        x = np.empty_like(b)
        x[self._order] = self._factors.solve(b[self._order], transpose)
        return x

    def stationary(self, goal: Goal, guess: Array | None = None) -> Solved:
        weights = self.substitute(self._regular.exits, "left")
        return self.refined(weights / weights.sum(), np.zeros(len(weights)), "left")

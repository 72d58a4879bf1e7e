"""Plain Gauss-Seidel sweeps, in place, for a chain in which no order of the states follows the flow.

A feedback would then be nearly a whole vector, and would cost a second pass over the matrix. So the iteration carries x
itself, and takes several sweeps in each step, since GMRES pays for whole vectors at every step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mc.arrays import Array, Sparse
from mc.compiled import fused
from mc.compiled import unsigned as u
from mc.linear.matrix import Side

_SWEEPS = 2
"""Over-relaxation would save a quarter of them on some chains, but diverges on others."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Row i of ``gathered`` holds what flows into equation i. From the right, the sweeps run backwards."""

    gathered: Sparse
    diagonal: Array
    side: Side

    def feedback(self, x: Array) -> Array:
        return x

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        gathered = self.gathered
        dtype = np.result_type(gathered.dtype, self.diagonal, *(part for part in (b, feedback) if part is not None))
        x = out if out is not None and out.dtype == dtype else np.empty(len(self.diagonal), dtype)
        x[:] = 0 if feedback is None else feedback
        b = x[:0] if b is None else np.ascontiguousarray(b, dtype)
        for _ in range(_SWEEPS):
            _relax(gathered.indptr, gathered.indices, gathered.data, self.diagonal, self.side == "right", b, x)
        return x


@fused
def _relax(starts: Array, columns: Array, rates: Array, diagonal: Array, is_backward: bool, b: Array, x: Array) -> None:
    for k in range(len(x)):
        i = u(len(x) - 1 - k if is_backward else k)
        total, scale = b[i] if len(b) else x.dtype.type(0), 1 / diagonal[i]
        for p in range(u(starts[i]), u(starts[i + u(1)])):
            total += rates[p] * x[u(columns[p])]
        x[i] = scale * total

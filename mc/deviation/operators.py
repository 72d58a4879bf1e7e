"""Matrices that are known only by their products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from mc.arrays import Array
from mc.errors import InputError

_LARGEST_ARRAY = 25_000_000


class Operator(LinearOperator):
    """``x @ operator`` and ``operator @ f``, for vectors or for tables of them."""

    def __init__(self, shape: tuple[int, int], left: Callable[[Array], Array], right: Callable[[Array], Array]) -> None:
        super().__init__(float, shape)
        self._left, self._right = left, right

    def toarray(self) -> Array:
        """The dense matrix, for a small chain."""
        rows, columns = self.shape
        if rows * columns > _LARGEST_ARRAY:
            raise InputError(
                f"a dense {rows:,} by {columns:,} matrix is past the limit: multiply vectors by it instead"
            )
        if rows < columns:
            return np.array([self._left(unit) for unit in np.eye(rows)])
        return np.array([self._right(unit) for unit in np.eye(columns)]).T

    def _matvec(self, f: Array) -> Array:
        return _product(self._right, np.ravel(f))

    def _rmatvec(self, x: Array) -> Array:
        return _product(self._left, np.ravel(x))


def _product(multiply: Callable[[Array], Array], vector: Array) -> Array:
    if vector.dtype.kind == "c":
        return _product(multiply, vector.real) + 1j * _product(multiply, vector.imag)
    if not np.isfinite(vector).all():
        raise InputError("every entry of the vector must be finite")
    return multiply(vector.astype(float))

"""GMRES that can show any of its past iterates, since the change between two of them measures the error."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import norm

from mc.arrays import Array
from mc.linear.vectors import add_combination, projections


def length_of(vector: Array) -> float:
    """The Euclidean norm, without overflow."""
    if vector.dtype == float and 1e-200 < (squares := np.einsum("i,i", vector, vector)) < np.inf:  # far faster
        return float(np.sqrt(squares))
    return float(norm(vector, check_finite=False))


class Gmres:
    """Saad and Schultz, "GMRES: a generalized minimal residual algorithm", for z - step(z) = b, without restarts."""

    def __init__(self, step: Callable[[Array], Array], b: Array, room: int, spent: Gmres | None = None) -> None:
        """It takes over the memory of a ``spent`` one of the same size, since fresh memory is slow to touch."""
        self._step = step
        self.room = min(room, len(b))
        self.norms = [length_of(b)]
        """The norm of the residual after each iteration."""
        shape = self.room + 1, len(b)
        is_alike = spent and (spent._basis.shape, spent._basis.dtype) == (shape, b.dtype)
        self._basis: Array = spent._basis if spent and is_alike else np.empty(shape, b.dtype)
        self._triangle = np.zeros((self.room, self.room), b.dtype)
        self._rotation = np.eye(self.room + 1, dtype=b.dtype)
        self.is_spent = not 0 < self.norms[0] < np.inf
        np.divide(b, 1 if self.is_spent else self.norms[0], out=self._basis[0])

    @property
    def count(self) -> int:
        return len(self.norms) - 1

    def advance(self) -> None:
        k, basis = self.count, self._basis[: self.count + 1]
        vector = np.ascontiguousarray(self._step(basis[k]), basis.dtype)
        column = np.zeros(k + 1, vector.dtype)
        for _ in range(2):  # Gram-Schmidt, repeated if it cancelled much
            projection = projections(basis, vector)
            rest = add_combination(basis, -projection, vector)
            column -= projection
            length = np.hypot(rest, length_of(column))
            if rest > 0.01 * length:
                break
        column[k] += 1
        column = self._rotation[: k + 1, : k + 1] @ column
        radius = np.hypot(abs(column[k]), rest)
        if not 1e-15 < radius < np.inf:  # the space has met the null vector of a singular matrix, or overflowed
            self.is_spent = True
            return
        givens = np.array([[column[k].conjugate(), -rest], [rest, column[k]]]) / radius
        self._rotation[k : k + 2] = givens @ self._rotation[k : k + 2]
        self._triangle[:k, k], self._triangle[k, k] = column[:k], radius
        self.norms.append(self.norms[0] * float(abs(self._rotation[k + 1, 0])))
        self.is_spent = k + 1 == self.room or rest <= 1e-14 * length
        np.multiply(vector, 1 / rest if rest > 1e-300 else 0, out=self._basis[k + 1])

    def iterate(self, count: int, minus: int = 0) -> Array:
        """The iterate after ``count`` iterations, less that after ``minus``."""
        weights = self._weights(count)
        weights[:minus] -= self._weights(minus)
        return self._combination(weights)

    def residual(self) -> Array:
        """To about three digits, for which the early vectors of the basis mostly count too little."""
        last = self._rotation[self.count, : self.count + 1]
        first = int(np.argmax(np.abs(last) > 1e-3))
        return self._combination(self.norms[0] * last[0] * last[first:].conj(), first)

    def amplifications(self) -> Array:
        """For each past iterate, its distance from the present one over its residual. A plateau makes this large."""
        if not (count := self.count):
            return np.zeros(0)
        # An iterate lacks the last terms of the right-hand side, as the triangle is the same.
        parts = np.tril(np.tile(self._rotation[:count, :1], count))
        changes = self._substituted(parts)
        return np.linalg.norm(changes, axis=0) / (np.array(self.norms[:count]) / self.norms[0])

    def _combination(self, weights: Array, first: int = 0) -> Array:
        combination = np.zeros(self._basis.shape[1], self._basis.dtype)
        add_combination(self._basis[first : first + len(weights)], weights, combination)
        return combination

    def _weights(self, count: int) -> Array:
        return self._substituted(self.norms[0] * self._rotation[:count, 0])

    def _substituted(self, b: Array) -> Array:
        """SciPy's triangular solve would wake the threads of BLAS, however small it is."""
        return np.linalg.solve(self._triangle[: len(b), : len(b)], b)

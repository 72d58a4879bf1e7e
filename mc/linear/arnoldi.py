"""The step that Arnoldi's process shares wherever the whole Hessenberg matrix is wanted."""

from __future__ import annotations

from mc.arrays import Array


def orthogonalised(vector: Array, basis: Array, column: Array) -> Array:
    """What is left of a real vector beside orthonormal rows. Its parts along them are added to ``column``.

    Gram-Schmidt runs twice, since once can leave much of what it cancelled.
    """
    for _ in range(2):
        projection = basis @ vector
        vector = vector - projection @ basis
        column += projection
    return vector

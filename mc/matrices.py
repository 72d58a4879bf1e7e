"""Small operations on sparse matrices, and the checks that a user's matrix must pass."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.errors import InputError

_ROUNDING = 1e-8


def row_numbers(matrix: Sparse) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def without_diagonal(matrix: Sparse) -> Sparse:
    """The matrix itself, with its diagonal and its stored zeros removed."""
    matrix.data[matrix.indices == row_numbers(matrix)] = 0
    matrix.eliminate_zeros()
    return matrix


def renumbered(matrix: Sparse, places: Array) -> Sparse:
    """The matrix with column j moved to ``places[j]``."""
    return sparse.csr_array((matrix.data, places[matrix.indices], matrix.indptr), shape=matrix.shape)


def square_matrix(given: Any) -> tuple[Sparse, float]:
    """A checked sparse copy of a user's matrix, and how far its row sums may be off by rounding."""
    try:
        matrix = given if sparse.issparse(given) else np.asarray(given)
        if matrix.dtype.kind == "O":
            matrix = matrix.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the matrix must be a square table of numbers ({error})") from None
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"the matrix must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"the matrix must be square and not empty, but its shape is {matrix.shape}")
    rounding = max(_ROUNDING, 8 * float(np.finfo(matrix.dtype).eps)) if matrix.dtype.kind == "f" else _ROUNDING
    matrix = sparse.csr_array(matrix.astype(float), copy=True)
    matrix.sum_duplicates()
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    require_entries(matrix, np.isfinite(matrix.data), "every entry must be finite")
    return matrix, rounding


def require_entries(matrix: Sparse, is_valid: Array, rule: str) -> None:
    if not is_valid.all():
        k = int(np.argmin(is_valid))
        raise InputError(f"entry ({row_numbers(matrix)[k]}, {matrix.indices[k]}) is {matrix.data[k]:g}, but {rule}")


def require_row_sums(matrix: Sparse, total: int, rounding: float, kind: str, otherwise: str) -> None:
    """Rows must sum to ``total``. If they do not, say whether the matrix is transposed or of the other kind."""

    def fits(axis: int, target: int) -> Array:
        return np.abs(matrix.sum(axis=axis) - target) <= rounding * abs(matrix).sum(axis=axis)

    if (rows := fits(1, total)).all():
        return
    row = int(np.argmin(rows))
    message = f"the rows of {kind} must sum to {total}, but row {row} sums to {matrix[[row]].sum():.12g}"
    if fits(0, total).all():
        message += f"; the columns sum to {total}, so transpose the matrix"
    elif fits(1, 1 - total).all():
        message += f"; every row sums to {1 - total}, so this looks like {otherwise}"
    raise InputError(message)

"""Fill-reducing orderings, and the memory that the factors will need."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from mc.arrays import Array, Sparse
from mc.linear.matrix import Subgenerator

_DISSECT_FROM_WIDTH = 300
_ALWAYS_QUICK = 2000
_OPERATIONS_A_SECOND = 2e9


def factor_bytes(matrix: Subgenerator) -> float:
    """Roughly the memory of the factors: that of a band, or of nested dissection if it is less."""
    band = 2 * matrix.size * matrix.width
    dissected = 30 * matrix.width**2 + 6 * matrix.size * math.log2(matrix.width + 1)
    return 16 * min(band, dissected, matrix.size**2)


def peak_bytes(matrix: Subgenerator) -> float:
    """With the copies of the matrix, and the work arrays that SuperLU needs even to find an ordering."""
    return factor_bytes(matrix) + matrix.bytes(per_rate=50, per_state=420)


def takes_long(matrix: Subgenerator) -> bool:
    """Whether elimination may take a second."""
    return matrix.size > _ALWAYS_QUICK and matrix.size * matrix.width > 3e6


def elimination_seconds(matrix: Subgenerator) -> float:
    """Very roughly: the operations on a band, or in nested dissection if they are fewer."""
    size, width = matrix.size, matrix.width
    return min(size * width**2, 10 * width**3 + 30 * size * width, size**3 / 3) / _OPERATIONS_A_SECOND


def nested_dissection(matrix: Subgenerator) -> Array | None:
    """The METIS order, from scikit-sparse; None without it, or on a chain too narrow to repay it."""
    if matrix.width < _DISSECT_FROM_WIDTH:
        return None
    try:
        from sksparse.cholmod import CholmodError, analyze
    except ImportError:
        return None
    try:
        return analyze(sparse.csc_matrix(_pattern(matrix)), mode="simplicial", ordering_method="metis").P()
    except CholmodError:  # SuiteSparse may be built without METIS
        return None


def minimum_degree(matrix: Subgenerator) -> Array:
    """SuperLU's minimum-degree order. SciPy gives it only with a factorisation, so ask for one that drops all."""
    pattern, is_hub = _pattern(matrix), hubs(matrix)
    pattern = pattern[~is_hub][:, ~is_hub] if is_hub.any() else pattern
    rough = spilu(pattern, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    return np.append(np.flatnonzero(~is_hub)[np.argsort(rough.perm_c)], np.flatnonzero(is_hub))


def hubs(matrix: Subgenerator) -> Array:
    """The few states that very many jumps reach, as after a catastrophe. They go last, or ordering takes size^2."""
    degrees = np.diff(matrix.rates.indptr) + np.bincount(matrix.rates.indices, minlength=matrix.size)
    is_hub = degrees > max(10 * math.sqrt(matrix.size), 1000)
    return is_hub & (2 * is_hub.sum() < matrix.size)


def _pattern(matrix: Subgenerator) -> Sparse:
    linked = (matrix.rates != 0).astype(float)
    return (linked + linked.T + 4 * matrix.size * sparse.eye_array(matrix.size)).tocsc()

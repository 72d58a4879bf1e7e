"""Products of a few long vectors with one more.

BLAS does this as well, but its threads keep spinning afterwards, on the cores that the next sweep needs.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from mc import threads
from mc.arrays import Array
from mc.compiled import reordered

_BLOCK = 2048
"""This much of the one vector stays in the nearest cache while the others pass."""
_FEWEST_SHARED_ENTRIES = 500_000


def projections(rows: Array, vector: Array) -> Array:
    """conj(rows) @ vector."""
    return np.sum(threads.together([partial(_project, rows, vector, *ends) for ends in _parts(rows)]), axis=0)


def add_combination(rows: Array, weights: Array, vector: Array) -> float:
    """vector += weights @ rows. Returns the Euclidean norm of the result."""
    return float(np.sqrt(sum(threads.together([partial(_add, rows, weights, vector, *ends) for ends in _parts(rows)]))))


def _parts(rows: Array) -> list[tuple[int, int]]:
    count = max(1, min(threads.count(), rows.size // _FEWEST_SHARED_ENTRIES))
    return list(pairwise(rows.shape[1] * k // count for k in range(count + 1)))


@reordered
def _project(rows: Array, vector: Array, first: int, last: int) -> Array:
    totals = np.zeros(len(rows), vector.dtype)
    for start in range(first, last, _BLOCK):
        block = vector[start : min(start + _BLOCK, last)]
        for k in range(len(rows)):
            row, total = rows[k, start:], 0 * totals[k]
            for i in range(len(block)):
                total += np.conj(row[i]) * block[i]
            totals[k] += total
    return totals


@reordered
def _add(rows: Array, weights: Array, vector: Array, first: int, last: int) -> float:
    squares = 0.0
    for start in range(first, last, _BLOCK):
        block = vector[start : min(start + _BLOCK, last)]
        for k in range(len(rows)):
            row, weight = rows[k, start:], weights[k]
            for i in range(len(block)):
                block[i] += weight * row[i]
        for i in range(len(block)):
            squares += (np.conj(block[i]) * block[i]).real
    return squares
